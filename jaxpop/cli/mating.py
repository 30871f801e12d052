"""`jaxpop mating`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from jaxpop.analysis.mating.options import MatingOptions, number_or_word
from jaxpop.analysis.mating.result import MatingResult
from jaxpop.analysis.mating.run import run_mating
from jaxpop.analysis.runtime import Runtime
from jaxpop.cli.filter_options import FilterOptions
from jaxpop.cli.input_options import InputOptions, Inputs
from jaxpop.cli.run_options import RunOptions, write_report
from jaxpop.cli.values import comma_list
from jaxpop.errors import InputError
from jaxpop.io.families.reading import read_filtered
from jaxpop.io.output import OutputFolder

_FAMILIES = Parameter(group="Families")
_MARKERS = Parameter(group="Markers")


def mating(
    inputs: Inputs,
    /,
    *,
    error_rate: float | None = None,
    pollen: Literal["separate", "shared"] = "separate",
    maternal_f: Annotated[str, Parameter(allow_leading_hyphen=True)] = "free",
    pool: bool = False,
    bootstrap: int = 0,
    per_locus: bool = False,
    goodness_of_fit: int = 0,
    t_by: str | None = None,
    algorithm: Literal["joint", "two_step", "likeliest"] = "joint",
    method: Literal["auto", "mothers", "labels", "belief"] = "auto",
    mothers: Annotated[Path | None, _FAMILIES] = None,
    mother_column: Annotated[str | None, _FAMILIES] = None,
    mother_genotypes: Annotated[Path | None, _FAMILIES] = None,
    bulked: Annotated[bool, _FAMILIES] = False,
    recessive: Annotated[str | None, _MARKERS] = None,
    endosperm: Annotated[str | None, _MARKERS] = None,
    mothers_codominant: Annotated[bool, _MARKERS] = False,
    thin: Annotated[int | None, _MARKERS] = None,
    max_loci: Annotated[int | None, _MARKERS] = None,
    reading: InputOptions = InputOptions(),
    filters: FilterOptions = FilterOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Estimate the outcrossing rate t from progeny arrays, with its 95% interval.

    The input is in BORICE's and MLTR's layout, or is any genotype file with a column or a table of
    mothers.

    Example: `jaxpop mating seeds.csv --bootstrap 1000`

    Parameters
    ----------
    error_rate
        The share of wrong calls. By default it is estimated, or is 0.001 if the data cannot tell.
    pollen
        Whether pollen has allele frequencies of its own, or those of the mothers.
    maternal_f
        The mothers' inbreeding coefficient: free, equilibrium, or a number.
    pool
        Give one result for all populations.
    bootstrap
        Resample the families this many times, for the errors and intervals.
    per_locus
        Estimate t from each locus alone too.
    goodness_of_fit
        Test the model against this many simulated data sets, and by chi-square.
    t_by
        A locus, to let t differ by the mothers' genotype at it; or `group`, with --pool.
    algorithm
        Maximum likelihood, Ritland and Jain's two-step EM, or that with the likeliest mothers only.
    method
        How unknown mothers are summed out: exactly, or by belief propagation.
    mothers
        A table of offspring and their mothers. If the input has a column of mothers, this may be
        the file of their genotypes.
    mother_column
        The column that names mothers, if it is not titled mother, dam or family.
    mother_genotypes
        A file of the mothers' genotypes, if they are not in the input.
    bulked
        Each family is a lot of seed from several mothers of one genotype.
    recessive
        The recessive allele of dominant loci: ALLELE for all, or LOCUS=ALLELE split by commas.
    endosperm
        Loci scored in triploid endosperm, with the doubled allele first; or `all`.
    mothers_codominant
        The mothers' calls are genotypes even at dominant loci.
    thin
        Keep loci at least this many base pairs apart.
    max_loci
        Keep at most this many loci, evenly spread over the file.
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
        recessive=_recessive(recessive),
        endosperm=comma_list(endosperm),
        mothers_codominant=mothers_codominant,
        thin=thin,
        max_loci=max_loci,
        seed=run.seed,
    )

    def compute(runtime: Runtime, output: OutputFolder) -> MatingResult:
        lists = {name: comma_list(getattr(reading, name)) for name in ("missing", "label_columns")}
        keywords = asdict(reading) | lists
        families = read_filtered(
            inputs, filters.apply, mothers, mother_column, mother_genotypes, keywords
        )
        result = run_mating(families, options, runtime, output)
        write_report(result, runtime, output)
        return result

    files = {
        "mothers": mothers,
        "mother_column": mother_column,
        "mother_genotypes": mother_genotypes,
    }
    record = {"inputs": inputs, "reading": reading, "filters": filters, "options": options}
    run.execute("mating", record | files, compute)


def _recessive(text: str | None) -> str | dict[str, str] | None:
    if text is None or "=" not in text:
        return text
    pairs = [item.rpartition("=") for item in comma_list(text)]
    if not all(locus and allele for locus, _, allele in pairs):
        raise InputError(f"--recessive is {text!r}", "Write it as LOCUS=ALLELE,LOCUS=ALLELE")
    return {locus: allele for locus, _, allele in pairs}
