"""`jaxpop simulate`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from cyclopts import App, Parameter

from jaxpop.analysis.result import printable
from jaxpop.analysis.runtime import Runtime
from jaxpop.analysis.simulate.drift import drift_dataset
from jaxpop.analysis.simulate.inbred import inbred_dataset
from jaxpop.analysis.simulate.progeny import progeny_dataset
from jaxpop.analysis.simulate.source import Markers
from jaxpop.cli.run_options import RunOptions
from jaxpop.cli.values import numbers
from jaxpop.data.calls import MAX_ALLELES
from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError, require_range
from jaxpop.io.families import read_families, write_families
from jaxpop.io.write import Written, choose_format, write
from jaxpop.io.writers.variants import stand_in_bases

RARE = "rare"

simulate = App(
    name="simulate",
    help="Write simulated genotypes.",
    help_epilogue="Example: `jaxpop simulate inbred --f 0.2 --individuals 50 --out inbred.gen`",
)


@Parameter(name="*", group="Loci and their scoring")
@dataclass(frozen=True, kw_only=True)
class MarkerOptions:
    loci: int = 10
    """The number of loci."""
    freqs: str | None = None
    """The allele frequencies at every locus, joined by commas; 1/3 is understood."""
    alleles: int | None = None
    """In place of --freqs, a number of equally frequent alleles. The default is 2."""
    null_freq: float = 0.0
    """The frequency of a further, null allele at every locus."""
    error_rate: float = 0.0
    """The chance that a call is wrong."""
    missing_rate: float = 0.0
    """The chance that a call is missing."""

    def markers(self, format: str, allow_rare: bool = False) -> Markers:
        alleles = 2 if self.alleles is None else self.alleles
        require_range("--alleles", alleles, 1, MAX_ALLELES)
        if self.freqs is None:
            freqs = [1 / alleles] * alleles
        else:
            freqs = (
                [0.5, 0.5] if allow_rare and self.freqs == RARE else numbers("--freqs", self.freqs)
            )
        if self.alleles not in (None, len(freqs)):
            raise InputError(
                f"--freqs has {len(freqs)} alleles, not {alleles}", "Leave out --alleles"
            )
        if format == "plink" and len(freqs) > 2:
            raise InputError(f"PLINK files hold 2 alleles, not {len(freqs)}", "Write a VCF instead")
        numerals = [str(number + 1) for number in range(len(freqs))]
        return Markers(
            loci=self.loci,
            freqs=tuple(freqs),
            allele_names=stand_in_bases(len(freqs)) if format in ("vcf", "plink") else numerals,
            null_freq=self.null_freq,
            error_rate=self.error_rate,
            missing_rate=self.missing_rate,
        )


@Parameter(name="*", group="Running and output")
@dataclass(frozen=True, kw_only=True)
class FileOptions:
    out: Path
    """The file to write, ending in .gen, .dat, .str, .vcf, .vcf.gz, .bed, .csv or .tsv."""
    format: str | None = None
    """The format, if the ending does not tell: genepop, fstat, structure, vcf, plink or table."""
    seed: int = 0
    """The seed of all random draws."""
    device: Literal["cpu", "gpu"] | None = None
    """Where to compute. The default is a GPU if there is one."""
    quiet: bool = False
    """Print no summary and no progress."""

    @contextmanager
    def running(self) -> Iterator[tuple[str, Runtime]]:
        """The format to write, and the runtime."""
        with RunOptions(device=self.device, quiet=self.quiet).runtime() as runtime:
            yield choose_format(self.out, self.format), runtime

    def announce(self, data: Dataset, loci: int, written: Written, *notes: str) -> None:
        if not self.quiet:
            names = printable(", ".join(map(str, written.files)))
            print(f"Wrote {len(data.samples):,} individuals at {loci:,} loci to {names}")
            for note in (*notes, *written.notes):
                print(f"  - {printable(note)}")


@simulate.command(sort_key=0)
def inbred(
    *,
    individuals: str,
    f: str = "0",
    f_ij: str | None = None,
    populations: int = 1,
    theta: float = 0.0,
    sibs: Literal["full", "half"] | None = None,
    family_size: int | None = None,
    loci: MarkerOptions = MarkerOptions(),
    file: FileOptions,
) -> None:
    """Samples from inbred populations, or families of sibs.

    Example: `jaxpop simulate inbred --freqs 0.5,0.3,0.2 --f 0.2 --individuals 50 --out f.gen`

    `--freqs rare` gives SNPs whose frequencies vary and are mostly low, as in a sequenced panel.

    Parameters
    ----------
    individuals
        The sample from each population, or a size for each, joined by commas.
    f
        The inbreeding coefficient; it is negative for an excess of heterozygotes.
    f_ij
        In place of --f, one value for each heterozygote, in the order f12,f13,f23,f14,...
    populations
        The number of populations.
    theta
        F_ST among the populations, under the model of Balding and Nichols.
    sibs
        Sample families of full or half sibs.
    family_size
        The number of sibs in a family.
    """
    if (sibs is None) != (family_size is None):
        raise InputError("only one of --sibs and --family-size is given", "Give both or neither")
    with file.running() as (format, runtime):
        markers = loci.markers(format, allow_rare=True)
        data = inbred_dataset(
            markers,
            individuals=_sizes(individuals),
            populations=populations,
            f=numbers("--f", f, count=1)[0],
            f_ij=None if f_ij is None else _lower_triangle(f_ij, len(markers.freqs)),
            theta=theta,
            rare=loci.freqs == RARE,
            sibs=sibs,
            family_size=1 if family_size is None else family_size,
            seed=file.seed,
            runtime=runtime,
        )
        written = write(data, file.out, format=format)
    file.announce(data, loci.loci, written)


@simulate.command(sort_key=1)
def drift(
    *,
    populations: int,
    size: int,
    generations: int,
    individuals: str | None = None,
    recombination: float = 0.5,
    selfing: float = 0.0,
    migration: float = 0.0,
    demes: int = 1,
    deme_generations: int | None = None,
    deme_migration: float = 0.0,
    pool: int = 1,
    loci: MarkerOptions = MarkerOptions(),
    file: FileOptions,
) -> None:
    """Samples from monoecious populations that have drifted apart.

    Example: `jaxpop simulate drift --populations 30 --size 40 --generations 20 --out drift.gen`

    Parameters
    ----------
    populations
        The number of populations.
    size
        Breeding individuals in each population, or in each deme.
    generations
        Generations since the founders.
    individuals
        The sample from each population or deme, or a size for each. The default is --size.
    recombination
        The chance of recombination between adjacent loci.
    selfing
        The chance of self-fertilisation, beyond that of random mating.
    migration
        The chance that an individual was born in another population.
    demes
        Split each population into this many demes.
    deme_generations
        The last generations, which the demes spend apart. The default is half.
    deme_migration
        The chance that an individual was born in another deme of its population.
    pool
        Label each run of this many samples as one, for the Wahlund effect.
    """
    require_range("size", size, 1)
    with file.running() as (format, runtime):
        data = drift_dataset(
            loci.markers(format),
            populations=populations,
            size=size,
            generations=generations,
            individuals=[size] if individuals is None else _sizes(individuals),
            recombination=recombination,
            selfing=selfing,
            migration=migration,
            demes=demes,
            deme_generations=deme_generations,
            deme_migration=deme_migration,
            pool=pool,
            seed=file.seed,
            runtime=runtime,
        )
        written = write(data, file.out, format=format)
    file.announce(data, loci.loci, written)


@simulate.command(sort_key=2)
def progeny(
    *,
    families: int,
    family_size: int,
    t: float,
    pollen_freqs: str | None = None,
    maternal_f: float | None = None,
    homozygote_fitness: float = 1.0,
    assortment: float = 1.0,
    affected_loci: int | None = None,
    unknown_mothers: bool = False,
    loci: MarkerOptions = MarkerOptions(),
    file: FileOptions,
) -> None:
    """Progeny arrays under mixed mating, which `jaxpop mating` reads.

    Example: `jaxpop simulate progeny --families 30 --family-size 12 --t 0.7 --out seeds.csv`

    A .csv file has the layout of BORICE and MLTR, unless you give `--format table`.

    Parameters
    ----------
    families
        The number of mothers.
    family_size
        Offspring of each mother.
    t
        The outcrossing rate.
    pollen_freqs
        Allele frequencies in the pollen, if they differ from the mothers'.
    maternal_f
        The mothers' inbreeding. The default is the equilibrium, (1 - t) / (1 + t).
    homozygote_fitness
        Survival of homozygous offspring relative to heterozygous ones, at each locus.
    assortment
        The weight that a homozygous mother gives to foreign pollen with her own allele.
    affected_loci
        Selection and assortment act at only this many loci, the first. The default is all.
    unknown_mothers
        Leave out the mothers' genotypes.
    """
    with file.running() as (format, runtime):
        data, outcrossed = progeny_dataset(
            loci.markers(format),
            families=families,
            family_size=family_size,
            t=t,
            pollen_freqs=None if pollen_freqs is None else numbers("--pollen-freqs", pollen_freqs),
            maternal_f=maternal_f,
            homozygote_fitness=homozygote_fitness,
            assortment=assortment,
            affected_loci=affected_loci,
            unknown_mothers=unknown_mothers,
            seed=file.seed,
            runtime=runtime,
        )
        if file.format is None and file.out.suffix.lower() == ".csv":
            write_families(read_families(data), file.out)
            written = Written((file.out,), ())
        else:
            written = write(data, file.out, format=format)
    file.announce(data, loci.loci, written, f"Of the offspring, {outcrossed:.2%} are outcrossed.")


def _sizes(text: str) -> Sequence[int]:
    sizes = numbers("--individuals", text)
    if any(size % 1 for size in sizes):
        raise InputError(f"--individuals holds {text!r}", "Give whole numbers")
    return [int(size) for size in sizes]


def _lower_triangle(text: str, alleles: int) -> np.ndarray:
    matrix = np.zeros((alleles, alleles))
    matrix[np.tril_indices(alleles, -1)] = numbers("--f-ij", text, alleles * (alleles - 1) // 2)
    return matrix
