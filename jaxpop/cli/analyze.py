"""`jaxpop analyze`."""

from jaxpop.analysis.analyze import run_analysis
from jaxpop.analysis.result import Result
from jaxpop.analysis.runtime import Runtime
from jaxpop.cli.filter_options import FilterOptions
from jaxpop.cli.input_options import InputOptions, Inputs
from jaxpop.cli.run_options import RunOptions, write_report
from jaxpop.cli.values import comma_list
from jaxpop.io.output import OutputFolder


def analyze(
    inputs: Inputs,
    /,
    *,
    levels: str | None = None,
    require_all_pops: bool = False,
    reading: InputOptions = InputOptions(),
    filters: FilterOptions = FilterOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """The main job: F-statistics, inbreeding and exact Hardy-Weinberg tests, with a report.

    Example: `jaxpop analyze genotypes.gen --out results`

    Parameters
    ----------
    levels
        Nested label columns, outermost first, such as region,site. The last is the population.
    require_all_pops
        For F-statistics, use only loci that are called in every population, as vcftools does.
    """

    def compute(runtime: Runtime, output: OutputFolder) -> Result:
        data = filters.apply(reading.read(inputs, comma_list(levels)))
        result = run_analysis(data, require_all_pops, run.seed, runtime, output)
        write_report(result, runtime, output)
        return result

    given = {"inputs": inputs, "reading": reading, "filters": filters}
    run.execute(
        "analyze", given | {"levels": levels, "require_all_pops": require_all_pops}, compute
    )
