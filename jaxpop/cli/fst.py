"""`jaxpop fst`."""

from typing import Annotated, Any

from cyclopts import Parameter

from jaxpop.analysis.fstats import FstOptions, FstTask
from jaxpop.analysis.info import InfoTask
from jaxpop.analysis.result import Combined, Result
from jaxpop.analysis.runtime import Runtime
from jaxpop.analysis.stream import Task, run_tasks
from jaxpop.cli.filter_options import FilterOptions
from jaxpop.cli.input_options import InputOptions, Inputs
from jaxpop.cli.run_options import RunOptions
from jaxpop.cli.values import comma_list
from jaxpop.io.output import OutputFolder


def fst(
    inputs: Inputs,
    /,
    *,
    options: Annotated[FstOptions, Parameter(name="*")] = FstOptions(),
    levels: str | None = None,
    diversity: bool = False,
    reading: InputOptions = InputOptions(),
    filters: FilterOptions = FilterOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Weir and Cockerham's F-statistics, with errors and 95% intervals.

    Example: `jaxpop fst calls.vcf.gz --pops pops.tsv --pairwise --window 100000`

    Parameters
    ----------
    levels
        Nested label columns, outermost first, such as region,site. The last is the population.
    diversity
        Add each population's heterozygosity and number of alleles.
    """

    def compute(runtime: Runtime, output: OutputFolder) -> Result:
        data = filters.apply(reading.read(inputs, comma_list(levels)))
        tasks: list[Task[Any]] = [InfoTask()] if diversity else []
        tasks.append(FstTask.plan(data, options, run.seed))
        return Combined.of(run_tasks(data, tasks, runtime, output))

    given = {"inputs": inputs, "reading": reading, "filters": filters, "options": options}
    run.execute("fst", given | {"levels": levels, "diversity": diversity}, compute)
