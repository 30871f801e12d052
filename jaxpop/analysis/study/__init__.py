"""Simulation studies: simulate, estimate, and summarise over replicates and a grid."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from jax import Array

from jaxpop.analysis.result import MemorySink, Result, Section, store
from jaxpop.analysis.study.grid import Grid, Point, label_columns, points_of, split, truths_of
from jaxpop.analysis.study.keys import Keys
from jaxpop.analysis.study.program import FIELDS, Batch, Program, plan
from jaxpop.analysis.study.progress import text_bar
from jaxpop.analysis.study.summary import COLUMNS, Summary
from jaxpop.engine.runtime import Runtime, map_in_order, report_progress
from jaxpop.errors import InputError, require_range

_LAST_REPLICATE = 2**31


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StudyResult(Result):
    """What `jaxpop.study` returns."""

    @property
    def table(self) -> pl.DataFrame:
        """A row for each point of the grid and each estimator. `x_se` is the error of `x`."""
        return self._table("study")

    @property
    def replicates(self) -> pl.DataFrame:
        """What each estimator gave in each replicate."""
        return self._table("study_replicates", "keep_replicates=True")

    def sections(self) -> list[Section]:
        table = self.table
        shown = ["mean", "bias", "bias_se", "variance", "mse", "coverage", "rejection", "note"]
        hidden = [name for name in COLUMNS if name not in shown or table[name].is_null().all()]
        text = "The table holds the Monte Carlo error of every figure."
        return [Section("Simulation study", text, table.drop(hidden))]


def study(
    simulate: Callable[..., Any],
    estimators: Mapping[str, Callable[[Any], Any]],
    grid: Grid | None = None,
    *,
    replicates: int = 1000,
    truth: str | float | Callable[..., float] | None = None,
    alpha: float = 0.05,
    static: Sequence[str] = (),
    keep_replicates: bool = False,
    memory_mb: float = 1024,
    batch_size: int | None = None,
    seed: int | Array = 0,
    runtime: Runtime | None = None,
    key: Array | None = None,
) -> StudyResult:
    """Run `simulate(key, **point)` and each estimator, `replicates` times at each point.

    Write both for one replicate: they are compiled and vmapped here, in 64 bits. An estimator
    takes what `simulate` gave. It returns a number, or a dict or named tuple with some of
    `estimate` (or `f`), `se`, `ci_low`, `ci_high`, `p` and `truth`.

    `grid` maps names to values, and gives every combination; or it is a list of points. Numbers
    and arrays are traced, so one compilation serves them all. Name in `static` those that set a
    shape. `truth` is a number, the name of a parameter, or a function of the point's parameters.
    A test rejects when p <= `alpha`.

    Replicate r has the key `jax.random.key(seed * 2**32 + r)` at every point, so neither the rest
    of the grid nor `memory_mb`, `batch_size` or `runtime` changes what is drawn. Given a JAX key,
    as `key` or in place of the seed, it has `jax.random.fold_in(key, r)`.
    """
    runtime = runtime or Runtime()
    runtime = replace(runtime, progress=runtime.progress or text_bar())
    _check(estimators, replicates, alpha, memory_mb, batch_size)
    keys = Keys.of(seed, key)
    columns = ["estimator", *COLUMNS, *(["replicate", *FIELDS] if keep_replicates else [])]
    points = points_of(grid, static, reserved=columns)
    truths = truths_of(truth, points)

    summaries = [Summary(list(estimators), value, alpha, keep_replicates) for value in truths]

    report_progress(runtime, "Compiling", None)
    programs: dict[Hashable, Program] = {}
    work = []
    for point in points:
        fixed, traced, signature = split(point, static)
        if signature not in programs:
            program = Program(simulate, dict(estimators), fixed, traced, keys)
            programs[signature] = plan(
                program, replicates, len(points), memory_mb, batch_size, runtime
            )
        work.append((programs[signature], traced))
    batches = (
        Batch(program, traced, index, start, min(start + program.batch_size, replicates))
        for index, (program, traced) in enumerate(work)
        for start in range(0, replicates, program.batch_size)
    )

    report_progress(runtime, "Simulating", 0)
    for index, fields in map_in_order(Batch.run, batches, runtime):
        summaries[index].add(fields)
        done = index + summaries[index].added / replicates
        report_progress(runtime, "Simulating", done / len(points))
    return _result(points, summaries, keep_replicates)


def _check(
    estimators: object, replicates: int, alpha: float, memory_mb: float, batch_size: int | None
) -> None:
    if not isinstance(estimators, Mapping) or not estimators:
        raise InputError("there are no named estimators", "Give a dict of names and functions")
    if not isinstance(replicates, int | np.integer):
        raise InputError(f"replicates is {replicates!r}", "Give a whole number")
    require_range("replicates", replicates, 2, _LAST_REPLICATE)
    require_range("alpha", alpha, 0, 1)
    require_range("memory_mb", memory_mb, 0)
    require_range("batch_size", 1 if batch_size is None else batch_size, 1)


def _result(points: list[Point], summaries: list[Summary], keep_replicates: bool) -> StudyResult:
    labels = label_columns(points)

    def labelled(parts: list[pl.DataFrame]) -> pl.DataFrame:
        rows = np.repeat(np.arange(len(points)), len(parts[0]))
        return pl.DataFrame([*(column.gather(rows) for column in labels), *pl.concat(parts)])

    tables = {"study": labelled([summary.table() for summary in summaries])}
    if keep_replicates:
        tables["study_replicates"] = labelled([summary.replicates() for summary in summaries])
    return StudyResult(tables=store(MemorySink(), **tables))
