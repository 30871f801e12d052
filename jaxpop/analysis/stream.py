"""One pass over a data set that serves any number of analyses.

An analysis is a `Task`. It summarises each counted block, on any thread or Dask worker. The pass
writes the summaries' rows and adds up their sums, in the order of the loci.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from os import PathLike
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.doubts import Doubts, Signs
from jaxpop.analysis.reading import Reading, settle_reading
from jaxpop.analysis.result import MemorySink, Result, SharedSink, Sink, store
from jaxpop.data.block import Block, Chunk, Detail, with_detail
from jaxpop.data.counting import BlockCounter, CountedBlock
from jaxpop.data.dataset import ALL, Dataset
from jaxpop.data.evidence import field_of, with_reads
from jaxpop.data.tally import Tally
from jaxpop.engine.batching import floor_power_of_two
from jaxpop.engine.devices import device_size
from jaxpop.engine.kernels import long_run
from jaxpop.engine.runtime import (
    Runtime,
    computing,
    map_in_order,
    report_progress,
    side_by_side,
    thread_count,
)
from jaxpop.engine.sums import merge, sum_rows
from jaxpop.errors import InputError
from jaxpop.io.columns import Columns, as_frame

Outcome = TypeVar("Outcome", bound=Result, covariant=True)

Input = Dataset | str | PathLike[str] | Sequence[str | PathLike[str]]
"""A data set, or files to read with the default options."""

_SAMPLES_PER_BLOCK = 1 << 18  # loci x populations
_LOCI_PER_BLOCK = 1 << 17
_READ_CALLS_PER_BLOCK = 1 << 22
_LOCI_IN_A_SHORT_RUN = 1 << 10
_MOST_SAMPLES_SIDE_BY_SIDE = 10_000  # with more, each task needs much memory to finish


class Summary(NamedTuple):
    """What a task makes of one block."""

    sums: Any = None
    """Added to those of the earlier blocks by `engine.sums.merge`."""
    rows: Mapping[str, pl.DataFrame | Callable[[], pl.DataFrame]] = {}
    """By the name of their table. A function gives rows that travel in a smaller form, as
    `Columns` do."""


class Task(Generic[Outcome]):
    """Holds options and labels only, so that it pickles."""

    needs_calls = True
    """Whether a file without a single call is an error."""
    from_reads = False
    """Whether its blocks are `ReadBlock`s. If one task of a pass asks for them, all get them."""
    can_use_reads = True
    """Whether its command takes `--genotypes reads`."""

    @property
    def detail(self) -> Detail:
        """How much of the table of loci it reads."""
        return Detail.PLACES

    @property
    def gives_named_rows(self) -> bool:
        """Without a table of them to hold, blocks can be longer."""
        return self.detail > Detail.PLACES

    @property
    def max_loci(self) -> int | None:
        """In a block, if its summaries are large for each locus."""
        return None

    def start(self) -> Any:
        """The sums over no loci. They are needed only to hold an `Accumulator`."""
        return None

    def summarise(self, block: CountedBlock) -> Summary:
        """Never called on a block without loci."""
        raise NotImplementedError

    def finish(self, sums: Any, context: "Context") -> Outcome:
        """The result, with its own notes only; the pass adds those about the data."""
        raise NotImplementedError


class Census(NamedTuple):
    """What the pass saw."""

    calls: NDArray[np.int64]
    """In each population, diploid or haploid."""
    n_loci: int
    touched: Counter[str]
    """How many calls or loci each rule touched."""


@dataclass(frozen=True)
class Context:
    """What a task may use to finish."""

    data: Dataset
    runtime: Runtime
    census: Census
    doubts: Doubts
    reading: Reading | None
    """Set if the counts are from reads."""
    _sink: Sink
    _streamed: dict[str, None]

    def append(self, name: str, rows: pl.DataFrame) -> None:
        """More rows of a table that may be long."""
        self._streamed[name] = None
        self._sink.append(name, rows)

    def tables(self, **small: pl.DataFrame) -> dict[str, pl.LazyFrame]:
        """These tables and all that the task gave rows for, as its result holds them."""
        return store(self._sink, **small) | {name: self._sink.scan(name) for name in self._streamed}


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
    runtime, shared_sink = runtime or Runtime(), SharedSink(sink or MemorySink())
    calls, n_loci, tally = np.zeros(len(data.populations), np.int64), 0, Tally()
    signs: Any = None
    from_reads, reading = any(task.from_reads for task in tasks), None
    data = with_reads(data) if from_reads else data
    with computing(runtime):
        jobs = [_Job(task, task.start()) for task in tasks]
        chunks, is_long, n_blocks = _chunks(data, tasks, runtime)
        if from_reads:
            reading, chunks = settle_reading(data, chunks)
        counter = reading.counter(data) if reading else data.counter
        threads = runtime.threads if len(data.samples) <= _MOST_SAMPLES_SIDE_BY_SIDE else 1
        is_apart = not (is_long or runtime.dask) and min(len(tasks), thread_count(threads)) > 1
        encode = (None if runtime.dask else shared_sink.encoder(n_blocks)) or as_frame
        work, held = _Work(counter, None if is_apart else tuple(tasks), is_long, encode), []
        for done, seen, found in map_in_order(work, chunks, runtime):
            calls, n_loci, signs = merge((calls, n_loci, signs), seen[:3])
            tally.add(seen.tally)
            if is_apart:
                held += found
            else:
                _write([*chain.from_iterable(map(_Job.add, jobs, found))], shared_sink, done)
            del found  # or it would be held while the next is awaited
            report_progress(runtime, "Analysing loci", done)
        if not n_loci:
            raise data.no_loci()
        census = Census(calls, n_loci, tally.touched)
        _require_calls(data, census, tasks)
        missing = 1 - calls / (n_loci * np.bincount(data.sample_pops))
        doubts = Doubts.of(signs, data, missing, all(task.can_use_reads for task in tasks))

        def finish(job: _Job) -> Any:
            for block in held:
                _write(job.add(job.task.summarise(block)), shared_sink, None)
            context = Context(data, runtime, census, doubts, reading, shared_sink, job.streamed)
            return job.task.finish(job.sums, context)

        results = side_by_side([partial(finish, job) for job in jobs], threads)
    first = [*doubts.warnings, *([reading.note] if reading else [])]
    notes = tuple(dict.fromkeys([*first, *data.notes, *tally.notes(data.locus_filter)]))
    shared = {"doubt": doubts.reason, "reading": reading.figures() if reading else {}}
    return [replace(one, notes=notes + one.notes, **shared) for one in results]


@dataclass
class _Job:
    """A task, and what it has gathered."""

    task: Task[Any]
    sums: Any
    streamed: dict[str, None] = field(default_factory=dict)

    def add(self, summary: Summary) -> list[tuple[str, pl.DataFrame]]:
        """Gives the rows to write."""
        self.sums = merge(self.sums, summary.sums)
        self.streamed |= dict.fromkeys(summary.rows)
        return [(name, rows() if callable(rows) else rows) for name, rows in summary.rows.items()]


def _write(tables: list[tuple[str, pl.DataFrame]], sink: SharedSink, done: float | None) -> None:
    sink.foresee([rows for _, rows in tables], done)
    while tables:
        sink.append(*tables.pop(0))


def _require_calls(data: Dataset, census: Census, tasks: Sequence[Task[Any]]) -> None:
    if census.calls.any():
        return
    if count := census.touched["polyploid"]:
        cause = f"all {count:,} calls are polyploid"
        raise InputError(cause, "jaxpop analyses only diploid and haploid calls", data.origin)
    if evidence := data.locus_filter.evidence:
        cause = (
            f"no diploid call has two reads or more ({evidence}), so none can show a heterozygote"
        )
        remedy = "Check the filters, and the depth of the samples"
        if evidence == "AD" and not data.fields.isdisjoint(["PL", "GL"]):
            remedy += ". If AD is empty, `bcftools annotate -x FORMAT/AD` leaves the likelihoods"
        raise InputError(cause, remedy, data.origin)
    if data.format != "arrays" and any(task.needs_calls for task in tasks):
        if census.touched["no_gt"] >= census.n_loci:
            has = ", ".join(sorted(data.fields)) or "nothing"
            remedy = (
                "Use --genotypes reads"
                if field_of(data)
                else "Give a file with GT; dosages (DS) cannot tell a heterozygote from doubt"
            )
            raise InputError(
                f"GT is absent, so there are no calls: the samples have only {has}",
                remedy,
                data.origin,
            )
        if count := census.touched["no_reads"]:
            cause = f"there are no calls: {count:,} have DP or AD of 0, so they rest on no reads"
            remedy = "If those fields are placeholders, strip them with `bcftools annotate -x`"
            raise InputError(cause, remedy, data.origin)
        remedy = "Check the filters, and that genotypes were called (in a VCF, the field GT)"
        raise InputError("there are no calls: every genotype is missing", remedy, data.origin)


class _Seen(NamedTuple):
    calls: NDArray[np.int64]
    """In each population."""
    n_loci: int
    signs: Signs
    tally: Tally


@dataclass(frozen=True)
class _Work:
    counter: BlockCounter
    tasks: tuple[Task[Any], ...] | None
    """With None it gives the block itself, in place of their summaries. In a short run the tasks
    mostly compile, so each then goes through the blocks and finishes without waiting for the rest.
    """
    is_long: bool
    encode: Callable[[pl.DataFrame | Columns], Any]
    """Readies rows for the sink, which leaves less to the one thread that writes."""

    def __call__(self, chunk: Chunk) -> tuple[float | None, _Seen, list[Any]]:
        with long_run(self.is_long):
            loaded = _apart_from_totals(chunk.load())
            block = self.counter(loaded)
            found: list[Any] = [block] if len(block.loci) else []
            if found and self.tasks is not None:
                found = [self._encoded(task.summarise(block)) for task in self.tasks]
        return chunk.done, self._seen(loaded, block), found

    def _encoded(self, summary: Summary) -> Summary:
        rows = {
            name: self.encode(own) if isinstance(own, pl.DataFrame | Columns) else own
            for name, own in summary.rows.items()
        }
        return summary._replace(rows=rows)

    def _seen(self, loaded: Block, block: CountedBlock) -> _Seen:
        calls = np.zeros(self.counter.n_pops, np.int64)
        tally = Tally.of(loaded, block.block, self.counter.locus_filter)
        for group in block.groups:
            calls += _sum_by_population(group.counts.alleles) // 2
            if group.haploid is not None:
                calls += (haploid := _sum_by_population(group.haploid))
                tally.touched["haploid"] += int(haploid.sum())
        return _Seen(calls, len(block.loci), Signs.of(block, len(calls)), tally)


def _sum_by_population(copies: Any) -> NDArray[np.int64]:
    return sum_rows(np.asarray(copies)).sum(-1).round().astype(np.int64)


def _apart_from_totals(block: Block) -> Block:
    """In tables, ALL stands for every locus."""
    if "locus" not in block.loci.columns or not (block.loci["locus"] == ALL).any():
        return block
    names = block.loci["locus"].replace(ALL, f"{ALL} (locus)")
    return replace(block, loci=block.loci.with_columns(names))


def _chunks(
    data: Dataset, tasks: Sequence[Task[Any]], runtime: Runtime
) -> tuple[Iterator[Chunk], bool, float]:
    """The data's chunks, whether they make a long run, and about how many there are (1 if that
    is unknown)."""
    detail = max(task.detail for task in tasks)
    samples = device_size(_SAMPLES_PER_BLOCK, "memory")
    samples *= 1 if any(task.gives_named_rows for task in tasks) else 2
    most = min(device_size(_LOCI_PER_BLOCK, "memory"), samples // len(data.populations))
    if data.locus_filter.evidence:
        most = min(most, _READ_CALLS_PER_BLOCK // len(data.pop_index))
    most = min(most, *(task.max_loci or most for task in tasks))
    size = runtime.block_size or floor_power_of_two(most)
    chunks, few = with_detail(data.source, detail).chunks(size), -(-_LOCI_IN_A_SHORT_RUN // size)
    first = list(islice(chunks, few + 1))
    n_blocks = len(first) / first[-1].done if first and first[-1].done else 1
    return chain(first, chunks), len(first) > few, n_blocks
