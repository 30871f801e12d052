"""The Hardy-Weinberg tests as one pass over the loci."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxpop.analysis.census import Census
from jaxpop.analysis.hwe import chain
from jaxpop.analysis.hwe.adjust import ADJUSTMENTS, with_adjusted
from jaxpop.analysis.hwe.levene import Ints
from jaxpop.analysis.hwe.multisample import Row, multisample_tests, pool_rows
from jaxpop.analysis.hwe.options import (
    DEFAULT_PRECISION,
    DEFAULT_TESTS,
    TESTS,
    UNRESOLVED,
    Options,
    names,
)
from jaxpop.analysis.hwe.pools import Pool, Tally
from jaxpop.analysis.hwe.result import LEVEL, HweResult
from jaxpop.analysis.hwe.rows import multisample_rows, plain, sample_rows, with_pops
from jaxpop.analysis.hwe.samples import Samples
from jaxpop.analysis.memo import Memo
from jaxpop.analysis.runtime import map_in_order, report_progress
from jaxpop.analysis.stream import Context
from jaxpop.data.block import Detail
from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import ALL

MOST_LOCI_UNASKED = 5_000
"""Beyond so many loci, their multisample tests are made only on request."""
_STRONGEST = 5
_MOST_THINNED = 20_000
_SMALL_SAMPLE = 100
"""Chains of so few individuals take such short steps that threads only wait for each other."""


class _Summary(NamedTuple):
    loci: pl.Series
    rows: pl.DataFrame
    sizes: Ints
    """Those of `Samples`."""
    rejections: Ints
    """(populations, 1 + tests)."""
    strongest: Ints
    """Places in `rows`."""
    by_pop: Tally | None
    by_locus: Tally | None
    locus_rows: list[list[Row]] | None


class HweTask:
    detail = Detail.NAMES

    def __init__(
        self,
        tests: str | Iterable[str] = DEFAULT_TESTS,
        *,
        mid_p: bool = False,
        precision: float = DEFAULT_PRECISION,
        adjust: str | Iterable[str] = (),
        per_locus: bool = False,
        seed: int = 0,
    ) -> None:
        self.options = Options(names("test", tests, TESTS), mid_p, precision, seed)
        self.adjust = names("adjustment", adjust, ADJUSTMENTS)
        self.per_locus = per_locus
        self._memo = Memo(len(self.options.tests))

    def map(self, block: CountedBlock) -> _Summary:
        samples, loci = Samples.of(block), block.loci["locus"]
        outcomes = samples.test(self.options, self._memo)
        by_pop = by_locus = locus_rows = None
        if multisample_tests(self.options):
            by_pop = Tally.of(samples, by_locus=False)
            if samples.n_pops > 1 and (self.per_locus or len(loci) <= MOST_LOCI_UNASKED):
                by_locus = Tally.of(samples, by_locus=True)
            if by_locus is not None and self.per_locus:
                pools, places = _distinct(by_locus.pools(len(loci)))
                found = [pool_rows(pool, self.options) for pool in pools]
                by_locus, locus_rows = None, [found[place] for place in places]
        log_p = outcomes.log_p.reshape(len(loci), samples.n_pops, -1)
        marks = [~np.isnan(log_p[..., 0]), *np.moveaxis(log_p < math.log(LEVEL), -1, 0)]
        return _Summary(
            loci=loci,
            rows=sample_rows(loci, samples, outcomes, self.options.tests),
            sizes=samples.sizes,
            rejections=np.stack([np.count_nonzero(marked, axis=0) for marked in marks], axis=1),
            strongest=_smallest(log_p.ravel()),
            by_pop=by_pop,
            by_locus=by_locus,
            locus_rows=locus_rows,
        )

    def collector(self, context: Context) -> "_Collector":
        return _Collector(self, context)


def _smallest(log_p: np.ndarray) -> Ints:
    # The smallest of a part bound those of the whole.
    part = np.sort(log_p[:: 1 + len(log_p) // 1024])[:_STRONGEST]
    bound = part[-1] if len(part) == _STRONGEST and part[-1] < 0 else 0
    places = np.flatnonzero((log_p <= bound) & (log_p < math.log(LEVEL)))
    if len(places) > _STRONGEST:
        places = places[log_p[places] <= np.partition(log_p[places], _STRONGEST)[_STRONGEST]]
    return places


def _distinct(pools: Iterable[Pool]) -> tuple[list[Pool], list[int]]:
    seen: dict[object, tuple[int, Pool]] = {}
    places = [seen.setdefault(pool.key, (len(seen), pool))[0] for pool in pools]
    return [pool for _, pool in seen.values()], places


class _Collector:
    def __init__(self, task: HweTask, context: Context) -> None:
        self._task, self._context, self._tests = task, context, task.options.tests
        self._pops = pl.Series("pop", context.data.populations)
        self._rows_per_locus = len(self._pops) * len(self._tests)
        self._n_loci = self._unresolved = 0
        self._rejections = np.zeros((len(self._pops), 1 + len(self._tests)), np.int64)
        self._strongest: list[pl.DataFrame] = []
        self._thinned: list[pl.DataFrame] = []
        self._stride = 1
        self._by_pop = Tally()
        self._waiting: list[tuple[str, Pool]] = []
        self._held: dict[str, list[pl.DataFrame]] = {}

    def add(self, summary: _Summary) -> None:
        rows = with_pops(summary.rows, self._context.data.populations, len(self._tests))
        self._append("hwe", rows)
        self._rejections += summary.rejections
        self._unresolved += int((rows["note"] == UNRESOLVED).sum())
        self._strongest.append(rows[summary.strongest])
        self._thin(rows, summary)
        self._n_loci += len(summary.loci)
        if summary.by_pop is not None:
            self._by_pop.add(summary.by_pop)
        if summary.locus_rows is not None:
            self._append_multisample([(ALL, locus) for locus in summary.loci], summary.locus_rows)
        if self._n_loci > MOST_LOCI_UNASKED:
            self._waiting.clear()
        elif summary.by_locus is not None:
            pools = summary.by_locus.pools(len(summary.loci))
            self._waiting += zip(summary.loci, pools, strict=True)

    def finish(self, census: Census) -> HweResult:
        over_loci, notes = None, []
        if self._unresolved:
            notes.append(
                f"Monte Carlo P values that may be far smaller than shown: {self._unresolved:,}. "
                "To resolve them, as adjusting for many tests may need, lower --precision."
            )
        if multisample_tests(self._task.options):
            over_loci = self._finish_multisample()
            if (
                self._n_loci > MOST_LOCI_UNASKED
                and len(self._pops) > 1
                and not self._task.per_locus
            ):
                notes.append(
                    f"With over {MOST_LOCI_UNASKED:,} loci, each locus's multisample test over "
                    "populations is made only on request: jaxpop hwe --per-locus."
                )
        chain.forget()
        family = [pl.col("test"), pl.col("pop").cast(pl.String) == ALL, pl.col("locus") == ALL]
        for name, pieces in self._held.items():
            adjusted = with_adjusted(pl.concat(pieces), self._task.adjust, family)
            self._context.sink.append(name, adjusted)
        tables = ["hwe"] if over_loci is None else ["hwe", "hwe_multisample"]
        rejections = pl.DataFrame(self._rejections, ["polymorphic", *self._tests], orient="row")
        strongest = pl.concat(self._strongest).sort("log10_p", maintain_order=True)
        return HweResult(
            tables={name: plain(self._context.sink.scan(name)) for name in tables},
            notes=tuple(notes),
            rejections=rejections.insert_column(0, self._pops),
            strongest=plain(strongest.head(_STRONGEST)),
            thinned=plain(pl.concat(self._thinned).drop("number")),
            over_loci=over_loci,
        )

    def _finish_multisample(self) -> pl.DataFrame:
        """Returns the rows over all loci."""
        labels = [(ALL, locus) for locus, _ in self._waiting]
        labels += [(pop, ALL) for pop in (*self._pops, ALL)]
        by_pop = [*self._by_pop.pools(len(self._pops)), self._by_pop.everything()]
        pools, places = _distinct([*(pool for _, pool in self._waiting), *by_pop])
        work, runtime = partial(pool_rows, options=self._task.options), self._context.runtime
        if 0 < max((sum(kind) // 2 for kind in by_pop[-1].rich), default=0) <= _SMALL_SAMPLE:
            runtime = replace(runtime, threads=1)
        found = []
        for rows in map_in_order(work, reversed(pools), runtime):  # the largest first
            found.append(rows)
            report_progress(runtime, "Multisample tests", len(found) / len(pools))
        table = self._append_multisample(labels, [found[-1 - place] for place in places])
        return table.tail(len(by_pop) * len(found[0]))

    def _append_multisample(
        self, labels: Sequence[tuple[str, str]], rows: Sequence[list[Row]]
    ) -> pl.DataFrame:
        table = multisample_rows(labels, rows)
        self._append("hwe_multisample", table)
        return table

    def _append(self, name: str, rows: pl.DataFrame) -> None:
        if self._task.adjust:  # an adjusted P depends on all the others
            self._held.setdefault(name, []).append(rows)
        else:
            self._context.sink.append(name, rows)

    def _thin(self, rows: pl.DataFrame, summary: _Summary) -> None:
        """Keep the loci whose number is a multiple of a stride, which doubles as they mount up."""
        total, stride = self._n_loci + len(rows) // self._rows_per_locus, self._stride
        while self._stride < total and -(-total // self._stride) * len(self._pops) > _MOST_THINNED:
            self._stride *= 2
        if self._stride > stride:
            self._thinned = [
                old.filter(pl.col("number") % self._stride == 0) for old in self._thinned
            ]
        loci = np.arange(-self._n_loci % self._stride, total - self._n_loci, self._stride)
        places = np.add.outer(loci * self._rows_per_locus, np.arange(self._rows_per_locus)).ravel()
        numbers = self._n_loci + places // self._rows_per_locus
        n, _, n_het, major = summary.sizes[:, places // len(self._tests)]
        major_freq = major / np.where(n > 0, 2 * n, np.nan)
        more = pl.DataFrame({"n_het": n_het, "major_freq": major_freq, "number": numbers})
        self._thinned.append(rows[places].hstack(more))
