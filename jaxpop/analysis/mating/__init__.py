"""Outcrossing rates from progeny arrays, under Ritland and Jain's (1981) mixed-mating model."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Literal

from jaxpop.analysis.mating.options import MatingOptions, number_or_word
from jaxpop.analysis.mating.result import MatingResult
from jaxpop.analysis.mating.run import run_mating
from jaxpop.analysis.runtime import Runtime
from jaxpop.analysis.sink import MemorySink
from jaxpop.data.dataset import Dataset
from jaxpop.data.families import Families

__all__ = ["MatingResult", "mating"]


def mating(
    data: Families | Dataset | str | PathLike[str],
    *,
    error_rate: float | None = None,
    pollen: Literal["separate", "shared"] = "separate",
    maternal_f: Literal["free", "equilibrium"] | float = "free",
    pool: bool = False,
    bootstrap: int = 0,
    per_locus: bool = False,
    goodness_of_fit: int = 0,
    t_by: str | None = None,
    algorithm: Literal["joint", "two_step", "likeliest"] = "joint",
    method: Literal["auto", "mothers", "labels", "belief"] = "auto",
    bulked: bool = False,
    recessive: str | Mapping[str, str] | None = None,
    endosperm: str | Sequence[str] = (),
    mothers_codominant: bool = False,
    thin: int | None = None,
    max_loci: int | None = None,
    seed: int = 0,
    runtime: Runtime | None = None,
) -> MatingResult:
    """Estimate the outcrossing rate t of each group of families, with its 95% interval.

    Args:
        data: Progeny arrays, or what `jaxpop.read_families` can read without options.
        error_rate: The share of wrong calls. None estimates it where the data can tell.
        pollen: Whether pollen has allele frequencies of its own, or those of the mothers.
        maternal_f: The mothers' inbreeding: estimated, (1 - t)/(1 + t), or a number.
        pool: Give one result for all groups.
        bootstrap: Resample the families this many times, for the errors and intervals.
        per_locus: Estimate t from each locus alone too.
        goodness_of_fit: Test the model against this many simulated data sets, and by chi-square.
        t_by: A locus, to let t differ by the mothers' genotype at it; or "group", with `pool`.
        algorithm: Maximum likelihood, the paper's two-step EM, or that with the likeliest mothers.
        method: How unknown mothers are summed out; see `jaxpop.stats.mating.log_likelihood`.
        bulked: Each family is a lot of seed from several mothers of one genotype.
        recessive: The recessive allele of every locus that has it, or a mapping of locus to allele.
        endosperm: Loci scored in triploid endosperm, with the doubled allele first; or "all".
        mothers_codominant: The mothers' calls are genotypes even at dominant loci.
        thin: Keep loci at least this many base pairs apart.
        max_loci: Keep at most this many loci, evenly spread over the file.
    """
    options = MatingOptions(
        error_rate=error_rate,
        pollen=pollen,
        maternal_f=number_or_word(maternal_f),
        pool=pool,
        bootstrap=bootstrap,
        per_locus=per_locus,
        goodness_of_fit=goodness_of_fit,
        t_by=t_by,
        algorithm=algorithm,
        method=method,
        bulked=bulked,
        recessive=recessive,
        endosperm=endosperm,
        mothers_codominant=mothers_codominant,
        thin=thin,
        max_loci=max_loci,
        seed=seed,
    )
    if not isinstance(data, Families):
        from jaxpop.io.families import read_families

        data = read_families(data)
    return run_mating(data, options, runtime or Runtime(), MemorySink())
