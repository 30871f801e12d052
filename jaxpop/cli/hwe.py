"""`jaxpop hwe`."""

from jaxpop.analysis.hwe import HweTask
from jaxpop.analysis.hwe.options import DEFAULT_PRECISION, DEFAULT_TESTS
from jaxpop.analysis.result import Result
from jaxpop.analysis.runtime import Runtime
from jaxpop.analysis.stream import run_task
from jaxpop.cli.filter_options import FilterOptions
from jaxpop.cli.input_options import InputOptions, Inputs
from jaxpop.cli.run_options import RunOptions
from jaxpop.io.output import OutputFolder


def hwe(
    inputs: Inputs,
    /,
    *,
    test: str = ",".join(DEFAULT_TESTS),
    mid_p: bool = False,
    precision: float = DEFAULT_PRECISION,
    adjust: str = "",
    per_locus: bool = False,
    reading: InputOptions = InputOptions(),
    filters: FilterOptions = FilterOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Exact tests of Hardy-Weinberg proportions, for each sample and over loci and populations.

    Example: `jaxpop hwe genotypes.gen --test probability,deficit --adjust holm`

    Parameters
    ----------
    test
        Any of probability, chi_square, g, deficit and excess (by the score U), n_het_deficit,
        n_het_excess, f_a_deficit, f_a_excess, f_ml_deficit, f_ml_excess and chi_square_asymptotic,
        joined by commas; or all.
    mid_p
        Count tables that tie with the observed one by half.
    precision
        The most standard error of a Monte Carlo P. U, N_Het and f_A tests get a third of it.
    adjust
        Add P values adjusted for the number of samples: holm, bh (Benjamini-Hochberg) or holm,bh.
    per_locus
        Make each locus's multisample test even when there are over 5,000 loci.
    """
    task = HweTask(
        test, mid_p=mid_p, precision=precision, adjust=adjust, per_locus=per_locus, seed=run.seed
    )

    def compute(runtime: Runtime, output: OutputFolder) -> Result:
        return run_task(filters.apply(reading.read(inputs)), task, runtime, output)

    given = {"inputs": inputs, "reading": reading, "filters": filters, "test": task.options.tests}
    own = {"mid_p": mid_p, "precision": precision, "adjust": task.adjust, "per_locus": per_locus}
    run.execute("hwe", given | own, compute)
