"""One pass over a data set that serves any number of analyses.

An analysis is a `Task`. Its `map` turns a counted block into a small summary, on any thread or
Dask worker; its `Collector` adds those up, in the order of the loci, in the caller's thread.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from os import PathLike
from typing import Any, Protocol, TypeVar

from jaxpop.analysis.census import Census
from jaxpop.analysis.result import Result
from jaxpop.analysis.runtime import Runtime, computing, map_in_order, report_progress
from jaxpop.analysis.sink import MemorySink, Sink
from jaxpop.data.batching import floor_power_of_two
from jaxpop.data.block import Block, Chunk, Detail, with_detail
from jaxpop.data.counting import CountedBlock, Tally
from jaxpop.data.dataset import ALL, Dataset
from jaxpop.data.kernels import device_kind, long_run
from jaxpop.errors import InputError
from jaxpop.io.text.words import listed

Outcome = TypeVar("Outcome", bound=Result, covariant=True)

Input = Dataset | str | PathLike[str] | Sequence[str | PathLike[str]]
"""A data set, or files to read with the default options."""

_SAMPLES_PER_BLOCK = {"cpu": 1 << 18, "gpu": 1 << 22}  # loci x populations
_LOCI_IN_A_SHORT_RUN = 1 << 10
_LOCI_PER_BLOCK = {"cpu": 1 << 17, "gpu": 1 << 19}


@dataclass(frozen=True)
class Context:
    """What a collector may use."""

    data: Dataset
    sink: Sink
    runtime: Runtime


class Collector(Protocol[Outcome]):
    def add(self, summary: Any) -> None: ...

    def finish(self, census: Census) -> Outcome:
        """The result, with its own notes only; `run_tasks` adds those about the data."""
        ...


class Task(Protocol[Outcome]):
    """Holds options and labels only, so that it pickles.

    A task whose summaries are large for each locus may limit blocks by an attribute `max_loci`.
    One that needs less than the whole table of loci may say so by an attribute `detail`.
    """

    def map(self, block: CountedBlock) -> Any:
        """Never called on a block without loci."""
        ...

    def collector(self, context: Context) -> Collector[Outcome]: ...


def as_dataset(data: Input) -> Dataset:
    if isinstance(data, Dataset):
        return data
    paths = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(path, str | PathLike) for path in paths):
        raise InputError(
            f"expected a Dataset or a path, not {type(data).__name__}",
            "For an array of genotypes, use jaxpop.Dataset.from_arrays",
        )
    from jaxpop.io.read import read

    return read(data)


def run_task(
    data: Dataset, task: Task[Outcome], runtime: Runtime | None = None, sink: Sink | None = None
) -> Outcome:
    return run_tasks(data, [task], runtime, sink)[0]


def run_tasks(
    data: Dataset,
    tasks: Sequence[Task[Any]],
    runtime: Runtime | None = None,
    sink: Sink | None = None,
) -> list[Any]:
    """Read and count the data once, and return each task's result."""
    runtime = runtime or Runtime()
    context = Context(data, sink or MemorySink(), runtime)
    census = Census.empty(len(data.populations))
    with computing(runtime):
        collectors = [task.collector(context) for task in tasks]
        chunks, is_long = _chunks(data, tasks, runtime)
        work = _Work(data.tally, tuple(tasks), is_long)
        for done, seen, summaries in map_in_order(work, chunks, runtime):
            census.add(seen)
            for collector, summary in zip(collectors, summaries, strict=False):
                collector.add(summary)
            report_progress(runtime, "Analysing loci", done)
        if census.n_loci == 0:
            raise data.no_loci()
        results = [collector.finish(census) for collector in collectors]
    notes = *data.notes, *_empty_regions(data, census), *census.notes
    return [replace(one, notes=notes + one.notes) for one in results]


def _empty_regions(data: Dataset, census: Census) -> list[str]:
    asked = dict.fromkeys(region.text for group in data.locus_filter.regions for region in group)
    empty = [text for text in asked if text not in census.regions_met]
    note = f"Regions that hold no locus: {listed(empty)}. Check the spelling of chromosome names."
    return [note] if empty else []


@dataclass(frozen=True)
class _Work:
    tally: Tally
    tasks: tuple[Task[Any], ...]
    is_long: bool

    def __call__(self, chunk: Chunk) -> tuple[float | None, Census, list[Any]]:
        with long_run(self.is_long):
            loaded = _apart_from_totals(chunk.load())
            block = self.tally(loaded)
            summaries = [task.map(block) for task in self.tasks] if len(block.loci) else []
        census = Census.of(block, self.tally.n_pops)
        if self.tally.locus_filter.regions:
            census.regions_met = self.tally.locus_filter.regions_met(loaded.loci)
        return chunk.done, census, summaries


def _apart_from_totals(block: Block) -> Block:
    """In tables, ALL stands for every locus."""
    if "locus" not in block.loci.columns or not (block.loci["locus"] == ALL).any():
        return block
    names = block.loci["locus"].replace(ALL, f"{ALL} (locus)")
    return replace(block, loci=block.loci.with_columns(names))


def _chunks(
    data: Dataset, tasks: Sequence[Task[Any]], runtime: Runtime
) -> tuple[Iterator[Chunk], bool]:
    """The data's chunks, and whether they make a long run."""
    source = with_detail(data.source, _detail(tasks))
    size = runtime.block_size or _block_size(data, tasks)
    chunks, few = source.chunks(size), -(-_LOCI_IN_A_SHORT_RUN // size)
    first = list(islice(chunks, few + 1))
    return chain(first, chunks), len(first) > few


def _detail(tasks: Sequence[Task[Any]]) -> Detail:
    return max(getattr(task, "detail", Detail.ALLELES) for task in tasks)


def _block_size(data: Dataset, tasks: Sequence[Task[Any]]) -> int:
    kind = device_kind()
    samples = _SAMPLES_PER_BLOCK[kind]
    samples *= 2 if _detail(tasks) == Detail.PLACES else 1  # no table of named rows to hold
    most = min(_LOCI_PER_BLOCK[kind], samples // len(data.populations))
    return floor_power_of_two(min(most, *(getattr(task, "max_loci", most) for task in tasks)))
