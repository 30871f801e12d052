"""The Hardy-Weinberg tests as one pass over the loci."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxpop.analysis.hwe.options import MOST_LOCI_UNASKED, HweOptions
from jaxpop.analysis.hwe.pools import Pools, distinct
from jaxpop.analysis.hwe.result import LEVEL, HweResult
from jaxpop.analysis.hwe.rows import (
    UNRESOLVED,
    multisample_rows,
    multisample_tests,
    plain,
    pool_rows,
    sample_rows,
    with_adjusted,
)
from jaxpop.analysis.hwe.samples import Samples
from jaxpop.analysis.linkage import Linkage
from jaxpop.analysis.stream import Context, Summary, Task
from jaxpop.data.block import Detail
from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import ALL, Dataset
from jaxpop.engine.memo import Memo
from jaxpop.engine.runtime import map_all
from jaxpop.engine.sums import Accumulator
from jaxpop.exact import chain
from jaxpop.exact.levene import Ints
from jaxpop.exact.multisample import Pool, null_variance
from jaxpop.exact.settings import statistic_of

_STRONGEST = 5
_MOST_THINNED = 20_000
_SMALL_SAMPLE = 100
"""Chains of so few individuals take such short steps that threads only wait for each other."""


class _Sums(NamedTuple):
    by_locus: Any
    """`_LocusPools`, or a block's part of them."""
    thinned: Any
    """`_Thinned`, or a block's part of it."""
    by_pop: Pools | None = None
    linkage: Any = None
    """By whether its scores are weighted as U's are."""
    rejections: Any = None
    """(populations, 1 + tests)."""
    unresolved: int = 0
    strongest: Any = None
    """A few rows of each block."""
    held: Any = None
    """By table, all its rows, if they are to be adjusted: an adjusted P depends on all others."""


class HweTask(Task[HweResult]):
    detail = Detail.NAMES

    def __init__(self, data: Dataset, options: HweOptions) -> None:
        self.options, self._settings, self._pops = options, options.settings, data.populations
        self._linkage = Linkage(data)
        self._memo = Memo(len(options.test))

    def start(self) -> _Sums:
        return _Sums(_LocusPools(), _Thinned(len(self._pops), len(self.options.test)))

    def summarise(self, block: CountedBlock) -> Summary:
        settings, samples, loci = self._settings, Samples.of(block), block.loci["locus"]
        outcomes = samples.test(settings, self._memo)
        rows = sample_rows(loci, self._pops, samples, outcomes, settings.tests)
        tables, by_pop, by_locus = {"hwe": rows}, None, None
        if multisample_tests(settings):
            by_pop = Pools.of(samples, by_locus=False)
            if samples.n_pops > 1 and self.options.per_locus:
                pools, places = distinct(Pools.of(samples, by_locus=True).each(len(loci)))
                found = [pool_rows(pool, settings) for pool in pools]
                labels = [(ALL, locus) for locus in loci]
                tables["hwe_multisample"] = multisample_rows(labels, [found[i] for i in places])
            elif samples.n_pops > 1 and len(loci) <= MOST_LOCI_UNASKED:
                by_locus = Pools.of(samples, by_locus=True)
        log_p = outcomes.log_p.reshape(len(loci), samples.n_pops, -1)
        marks = [~np.isnan(log_p[..., 0]), *np.moveaxis(log_p < math.log(LEVEL), -1, 0)]
        sums = _Sums(
            by_locus=(loci, by_locus),
            thinned=(rows, samples.sizes),
            by_pop=by_pop,
            linkage={
                w: self._linkage.sums(block, w)
                for w in set(map(_is_weighted, multisample_tests(settings)))
            },
            rejections=np.stack([np.count_nonzero(marked, axis=0) for marked in marks], axis=1),
            unresolved=int((rows["note"] == UNRESOLVED).sum()),
            strongest=[rows[_smallest(log_p.ravel())]],
        )
        if self.options.adjust:
            return Summary(sums._replace(held={name: [table] for name, table in tables.items()}))
        return Summary(sums, tables)

    def finish(self, sums: _Sums, context: Context) -> HweResult:
        over_loci, notes, held = None, [], sums.held or {}
        if sums.unresolved:
            notes.append(
                f"Monte Carlo P values that may be far smaller than shown: {sums.unresolved:,}. "
                "To resolve them, as adjusting for many tests may need, lower --precision."
            )
        if sums.by_pop is not None:
            table = self._multisample(sums.by_locus.pools, sums.by_pop, sums.linkage, context)
            held.setdefault("hwe_multisample", []).append(table)
            over_loci = table.filter(locus=ALL)
            many = context.census.n_loci > MOST_LOCI_UNASKED
            if many and len(self._pops) > 1 and not self.options.per_locus:
                notes.append(
                    f"With over {MOST_LOCI_UNASKED:,} loci, each locus's multisample test over "
                    "populations is made only on request: jaxpop hwe --per-locus."
                )
        chain.forget()
        for name, pieces in held.items():
            context.append(name, with_adjusted(pl.concat(pieces), self.options.adjust))
        titles = ["polymorphic", *self.options.test]
        rejections = pl.DataFrame(sums.rejections, titles, orient="row")
        strongest = pl.concat(sums.strongest).sort("log10_p", maintain_order=True)
        return HweResult(
            tables={name: plain(table) for name, table in context.tables().items()},
            notes=tuple(notes),
            rejections=rejections.insert_column(0, pl.Series("pop", self._pops)),
            strongest=plain(strongest.head(_STRONGEST)),
            thinned=plain(pl.concat(sums.thinned.pieces).drop("number")),
            over_loci=over_loci,
        )

    def _multisample(
        self, by_locus: Sequence[tuple[str, Pool]], by_pop: Pools, linkage: Any, context: Context
    ) -> pl.DataFrame:
        labels = [(ALL, locus) for locus, _ in by_locus]
        labels += [(pop, ALL) for pop in (*self._pops, ALL)]
        whole, runtime = by_pop.everything(), context.runtime
        of_pops = list(by_pop.each(len(self._pops)))
        every = [*(pool for _, pool in by_locus), *of_pops, whole]
        pools, places = distinct(every)
        if 0 < max((sum(kind) // 2 for kind in whole.multiallelic), default=0) <= _SMALL_SAMPLE:
            runtime = replace(runtime, threads=1)
        work = partial(pool_rows, settings=self._settings)
        found = map_all(work, pools[::-1], runtime, "Multisample tests")[::-1]  # the largest first
        factors = {w: self._inflations(own, of_pops, w) for w, own in linkage.items()}
        by_test = [factors[_is_weighted(test)] for test in multisample_tests(self._settings)]
        inflations = np.vstack([np.ones((len(by_locus), len(by_test))), np.transpose(by_test)])
        return multisample_rows(labels, [found[place] for place in places], inflations.ravel())

    def _inflations(self, sums: Any, pools: list[Pool], weighted: bool) -> Any:
        """Of each population, and of their sum: the mean, weighted by their variances."""
        each = self._linkage.inflation(sums)
        variances = np.array([null_variance(pool, "u" if weighted else "n_het") for pool in pools])
        known = ~np.isnan(each)
        overall = np.average(each[known], weights=variances[known]) if known.any() else np.nan
        return np.append(each, overall)


def _is_weighted(test: str) -> bool:
    return statistic_of(test) != "n_het"


def _smallest(log_p: np.ndarray) -> Ints:
    # The smallest of a part bound those of the whole.
    part = np.sort(log_p[:: 1 + len(log_p) // 1024])[:_STRONGEST]
    bound = part[-1] if len(part) == _STRONGEST and part[-1] < 0 else 0
    places = np.flatnonzero((log_p <= bound) & (log_p < math.log(LEVEL)))
    if len(places) > _STRONGEST:
        places = places[log_p[places] <= np.partition(log_p[places], _STRONGEST)[_STRONGEST]]
    return places


class _LocusPools(Accumulator):
    """Each locus's pool, for as long as the loci are few enough to be tested unasked."""

    def __init__(self) -> None:
        self.pools: list[tuple[str, Pool]] = []
        self._n_loci = 0

    def add(self, part: tuple[pl.Series, Pools | None]) -> None:
        loci, pools = part
        self._n_loci += len(loci)
        if self._n_loci > MOST_LOCI_UNASKED:
            self.pools.clear()
        elif pools is not None:
            self.pools += zip(loci, pools.each(len(loci)), strict=True)


class _Thinned(Accumulator):
    """The rows of loci whose number is a multiple of a stride, which doubles as they mount up."""

    def __init__(self, n_pops: int, n_tests: int) -> None:
        self.pieces: list[pl.DataFrame] = []
        self._n_pops, self._n_tests, self._n_loci, self._stride = n_pops, n_tests, 0, 1

    def add(self, part: tuple[pl.DataFrame, Ints]) -> None:
        """A block's rows, and the `Samples.sizes`."""
        (rows, sizes), per_locus = part, self._n_pops * self._n_tests
        first, stride = self._n_loci, self._stride
        total = first + len(rows) // per_locus
        while stride < total and -(-total // stride) * self._n_pops > _MOST_THINNED:
            stride *= 2
        if stride > self._stride:
            self.pieces = [old.filter(pl.col("number") % stride == 0) for old in self.pieces]
        self._n_loci, self._stride = total, stride
        loci = np.arange(-first % stride, total - first, stride)
        places = np.add.outer(loci * per_locus, np.arange(per_locus)).ravel()
        n, _, n_het, major = sizes[:, places // self._n_tests]
        major_freq = major / np.where(n > 0, 2 * n, np.nan)
        more = {"n_het": n_het, "major_freq": major_freq, "number": first + places // per_locus}
        self.pieces.append(rows[places].hstack(pl.DataFrame(more)))
