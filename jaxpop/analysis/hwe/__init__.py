"""Exact tests of Hardy-Weinberg proportions, for every locus in every population."""

from typing import Any

from jaxpop.analysis.hwe.options import HweOptions
from jaxpop.analysis.hwe.result import HweResult
from jaxpop.analysis.hwe.task import HweTask
from jaxpop.analysis.stream import Input, Task, as_dataset, run_tasks
from jaxpop.data.dataset import Dataset
from jaxpop.options import takes

__all__ = ["HweOptions", "HweResult", "HweTask", "hwe", "hwe_task", "hwe_tasks"]


def hwe_task(data: Dataset, options: HweOptions, brief: bool = False) -> Task[HweResult]:
    if options.genotypes == "reads":
        from jaxpop.analysis.hwe.from_reads import ReadHweTask  # it imports all of `inbreeding`

        return ReadHweTask(data, options, brief)
    return HweTask(data, options, brief)


@takes(HweOptions)
def hwe(data: Input, options: HweOptions) -> HweResult:
    """Test each sample, and each locus and population over its samples.

    The tests are those of Rousset and Raymond (1995).
    """
    dataset = as_dataset(data)
    result, *others = run_tasks(dataset, hwe_tasks(dataset, options), options.runtime)
    return result.with_parts(others)


def hwe_tasks(data: Dataset, options: HweOptions) -> list[Task[Any]]:
    tasks: list[Task[Any]] = [hwe_task(data, options)]
    if options.count_males:
        from jaxpop.analysis.hwe.x_linked import XLinkedTask

        tasks.append(XLinkedTask(data, options))
    return tasks
