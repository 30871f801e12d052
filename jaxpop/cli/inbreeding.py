"""`jaxpop inbreeding`."""

from typing import Literal

from jaxpop.analysis.inbreeding import InbreedingTask
from jaxpop.analysis.inbreeding.options import DEFAULT_ESTIMATORS, family_sizes, names
from jaxpop.analysis.stream import run_task
from jaxpop.cli.filter_options import FilterOptions
from jaxpop.cli.input_options import InputOptions, Inputs
from jaxpop.cli.run_options import RunOptions


def inbreeding(
    inputs: Inputs,
    /,
    *,
    per_locus: bool = False,
    estimator: str = ",".join(DEFAULT_ESTIMATORS),
    test: str | None = None,
    information: Literal["observed", "expected"] = "observed",
    pool_below: float = 0.0,
    sib_families: str | None = None,
    null_alleles: bool = False,
    failure_rate: float | None = None,
    reading: InputOptions = InputOptions(),
    filters: FilterOptions = FilterOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Estimate the inbreeding coefficient f of each population, with its 95% interval.

    Example: `jaxpop inbreeding cats.gen --per-locus --null-alleles`

    Parameters
    ----------
    per_locus
        Give a row for each locus too.
    estimator
        Any of weir_cockerham, robertson_hill, ml, ml_fixed_p, heterozygosity, homozygosity and
        chi_square, joined by commas.
    test
        Large-sample tests, joined by commas: robertson_hill and likelihood_ratio test f = 0;
        homogeneity and residual test whether one f fits every genotype.
    information
        The Fisher information behind the standard errors of ml.
    pool_below
        Merge the alleles whose frequency in a sample is below this.
    sib_families
        The sizes of the full-sib families in a sample, such as 4,4,2,1. They widen its errors.
    null_alleles
        Also fit f jointly with a null allele at each locus.
    failure_rate
        With --null-alleles, the known share of calls that fail for other reasons. By default it
        is estimated, and only loci with significant signs get a null allele.
    """
    task = InbreedingTask(
        per_locus=per_locus,
        estimators=names(estimator),
        tests=names(test or ()),
        information=information,
        pool_below=pool_below,
        sib_families=family_sizes(sib_families or ()),
        null_alleles=null_alleles,
        failure_rate=failure_rate,
    )
    run.execute(
        "inbreeding",
        {"inputs": inputs, "reading": reading, "filters": filters, "task": task},
        lambda runtime, output: run_task(
            filters.apply(reading.read(inputs)), task, runtime, output
        ),
    )
