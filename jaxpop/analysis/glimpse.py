"""Some rows of the per-locus tables, for the summary and the report of a run that writes none."""

from dataclasses import replace
from typing import Any

from jaxpop.analysis.locus_sample import LocusSample, Sampler
from jaxpop.analysis.result import Result
from jaxpop.analysis.stream import Context, Summary, Task
from jaxpop.data.block import Detail
from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import Dataset

LOCI_GLIMPSED = 100


class Glimpsed(Task[Result]):
    """A task, with the rows that another, `by_locus`, would give for a few loci."""

    detail, gives_named_rows = Detail.NAMES, False

    def __init__(self, data: Dataset, task: Task[Any], by_locus: Task[Any]) -> None:
        self._task, self._by_locus, self.from_reads = task, by_locus, task.from_reads
        self._sampler = Sampler(data, 0, LOCI_GLIMPSED, self.from_reads, never_more=True)

    @property
    def max_loci(self) -> int | None:
        return self._task.max_loci

    def start(self) -> Any:
        return self._task.start(), LocusSample(self._sampler)

    def summarise(self, block: CountedBlock) -> Summary:
        sums, rows = self._task.summarise(block)
        return Summary((sums, self._sampler.draw(block)), rows)

    def finish(self, sums: Any, context: Context) -> Result:
        loci = sums[1].counted()
        rows = self._by_locus.summarise(context.reading.counted(loci) if context.reading else loci)
        glimpse = {name: own() if callable(own) else own for name, own in rows.rows.items()}
        glimpse = {name: table.fill_nan(None) for name, table in glimpse.items()}
        return replace(self._task.finish(sums[0], context), glimpse=glimpse)
