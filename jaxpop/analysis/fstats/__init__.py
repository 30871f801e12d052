"""F-statistics of a data set."""

from jaxpop.analysis.fstats.options import FstOptions
from jaxpop.analysis.fstats.result import FstResult
from jaxpop.analysis.fstats.task import FstTask
from jaxpop.analysis.stream import Input, as_dataset, run_task
from jaxpop.options import takes

__all__ = ["FstOptions", "FstResult", "FstTask", "fstats"]


@takes(FstOptions)
def fstats(data: Input, options: FstOptions) -> FstResult:
    """Weir and Cockerham's (1984) F_IT, F_ST and F_IS, with errors and 95% intervals.

    `data` is a data set, or a file to read.
    """
    dataset, levels = as_dataset(data), options.levels
    if levels:
        dataset = dataset.group_by(*([levels] if isinstance(levels, str) else levels))
    return run_task(dataset, FstTask(dataset, options), options.runtime)
