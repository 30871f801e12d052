"""`jaxpop power`."""

from jaxpop.analysis import power as analysis
from jaxpop.analysis.result import Result
from jaxpop.analysis.runtime import Runtime
from jaxpop.cli.run_options import RunOptions
from jaxpop.cli.values import numbers
from jaxpop.io.output import OutputFolder


def power(
    *,
    freqs: str,
    f: str | None = None,
    f_ij: str | None = None,
    individuals: int | None = None,
    power: float | None = None,
    loci: int = 1,
    test: str | None = None,
    alpha: float = 0.05,
    mid_p: bool = False,
    replicates: int | None = None,
    run: RunOptions = RunOptions(),
) -> None:
    """The power of the Hardy-Weinberg tests, or the sample size for a wanted power.

    Example: `jaxpop power --freqs 0.5,0.3,0.2 --f 0.25 --individuals 50`

    Parameters
    ----------
    freqs
        The allele frequencies, joined by commas. Fractions such as 1/3 are understood.
    f
        The inbreeding coefficient; it is negative for an excess of heterozygotes.
    f_ij
        In place of --f, one value for each heterozygote, in the order f12,f13,f23,f14,...
    individuals
        The sample size whose power is wanted.
    power
        In place of --individuals, the power whose sample size is wanted, such as 0.9.
    loci
        The number of such loci. With more than one, the tests are the multisample ones.
    test
        Tests of `jaxpop hwe`, and bound for the Neyman-Pearson bound, joined by commas. The
        default is every test in the direction of f, or the U test alone with --power.
    alpha
        The level of the tests.
    mid_p
        Count tables that tie with the observed one by half.
    replicates
        Simulated samples, where power is not exact. The default is 4,000, or fewer with many loci.
    """
    frequencies = numbers("--freqs", freqs)
    options = {
        "f": None if f is None else numbers("--f", f, count=1)[0],
        "f_ij": None if f_ij is None else numbers("--f-ij", f_ij),
        "individuals": individuals,
        "power": power,
        "loci": loci,
        "test": test,
        "alpha": alpha,
        "mid_p": mid_p,
        "replicates": replicates,
    }

    def compute(runtime: Runtime, output: OutputFolder) -> Result:
        result = analysis.power(frequencies, **options, seed=run.seed, runtime=runtime)  # type: ignore[arg-type]
        output.append("power", result.table)
        return result

    run.execute("power", {"freqs": frequencies, **options}, compute)
