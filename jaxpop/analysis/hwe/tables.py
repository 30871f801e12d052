"""From each sample's P values to the tables and the result, whichever tests gave them."""

import math
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxpop.analysis.hwe.options import MOST_LOCI_UNASKED, HweOptions
from jaxpop.analysis.hwe.result import LEVEL, HweResult
from jaxpop.analysis.hwe.rows import plain, sample_rows, unresolved, with_adjusted
from jaxpop.analysis.hwe.samples import Outcomes
from jaxpop.analysis.stream import Context, Summary, Task
from jaxpop.data.block import Detail
from jaxpop.data.dataset import ALL, Dataset
from jaxpop.engine.sums import Accumulator, sum_rows
from jaxpop.exact.levene import Ints
from jaxpop.io.columns import as_frame

_STRONGEST = 5
_MOST_THINNED = 20_000


class _Sums(NamedTuple):
    by_locus: Any
    """`_WhileFew`, or a block's part of it."""
    thinned: Any
    """`_Thinned`, or a block's part of it."""
    over_loci: Any = None
    rejections: Any = None
    """(populations, 1 + tests)."""
    unresolved: int = 0
    strongest: Any = None
    """A few loci of each block."""
    held: Any = None
    """By table, all its rows, if they are to be adjusted: an adjusted P depends on all others."""


class _Tested(NamedTuple):
    """What `sample_rows` takes, for a block."""

    loci: pl.Series
    pops: tuple[str, ...]
    sizes: Any
    outcomes: Outcomes
    tests: tuple[str, ...]

    @classmethod
    def joined(cls, parts: list["_Tested"]) -> "_Tested":
        loci, _, sizes, outcomes, _ = zip(*parts, strict=True)
        whole = Outcomes(*map(np.concatenate, zip(*outcomes, strict=True)))
        return parts[0]._replace(loci=pl.concat(loci), sizes=np.hstack(sizes), outcomes=whole)

    def take(self, loci: Ints) -> "_Tested":
        samples = np.add.outer(loci * len(self.pops), np.arange(len(self.pops))).ravel()
        outcomes = Outcomes._make(array[samples] for array in self.outcomes)
        return self._replace(loci=self.loci[loci], sizes=self.sizes[:, samples], outcomes=outcomes)

    def strongest(self) -> "_Tested":
        """The loci that have the few smallest P, and at least one."""
        places = _smallest(self.outcomes.log_p.ravel())
        return self.take(np.unique(np.append(places // (len(self.pops) * len(self.tests)), 0)))


class TestingTask(Task[HweResult]):
    """A subclass tests a block's samples, and gives the outcomes to `summary`."""

    detail = Detail.NAMES

    def __init__(
        self, data: Dataset, options: HweOptions, tests: tuple[str, ...], brief: bool = False
    ) -> None:
        """If it is `brief`, no table has rows for single loci."""
        self.options, self.pops, self.tests, self.brief = options, data.populations, tests, brief

    @property
    def gives_named_rows(self) -> bool:
        return not self.brief

    def locus_rows(self, loci: pl.Series, by_locus: Any) -> pl.DataFrame:
        """The multisample tests of a block's loci."""
        raise NotImplementedError

    def last_rows(
        self, waiting: list[tuple[pl.Series, Any]], over_loci: Any, context: Context
    ) -> pl.DataFrame:
        """The multisample tests of the blocks that waited, of each population and of all."""
        raise NotImplementedError

    def tests_loci(self, loci: pl.Series) -> bool:
        """Whether `summary` may have a use for `by_locus`."""
        is_asked = self.options.per_locus or len(loci) <= MOST_LOCI_UNASKED
        return len(self.pops) > 1 and is_asked and not self.brief

    def start(self) -> _Sums:
        return _Sums(_WhileFew(), _Thinned())

    def summary(
        self, loci: pl.Series, sizes: Any, outcomes: Outcomes, by_locus: Any, over_loci: Any
    ) -> Summary:
        """`sizes` are as `Samples.sizes`. `over_loci` are sums, or None for no multisample test."""
        tested = _Tested(loci, self.pops, sizes, outcomes, self.tests)
        tables: dict[str, Any] = {} if self.brief else {"hwe": sample_rows(*tested)}
        if by_locus is not None and self.options.per_locus:
            tables["hwe_multisample"], by_locus = self.locus_rows(loci, by_locus), None
        untested, rejected = (
            sum_rows(marks.reshape(len(loci), -1)).reshape(len(self.pops), -1)
            for marks in (np.isnan(outcomes.log_p), outcomes.log_p < math.log(LEVEL))
        )
        sums = _Sums(
            by_locus=(loci, by_locus),
            thinned=tested,
            over_loci=over_loci,
            rejections=np.hstack([len(loci) - untested[:, :1], rejected]),
            unresolved=len(unresolved(outcomes)),
            strongest=[tested.strongest()],
        )
        if self.options.adjust:
            return Summary(
                sums._replace(held={name: [as_frame(table)] for name, table in tables.items()})
            )
        return Summary(sums, tables)

    def finish(self, sums: _Sums, context: Context) -> HweResult:
        over_loci, notes, held = None, [], sums.held or {}
        if sums.unresolved:
            notes.append(
                f"Monte Carlo P values that may be far smaller than shown: {sums.unresolved:,}. "
                "To resolve them, as adjusting for many tests may need, lower --precision."
            )
        if sums.over_loci is not None:
            table = self.last_rows(sums.by_locus.blocks, sums.over_loci, context)
            held.setdefault("hwe_multisample", []).append(table)
            over_loci = table.filter(locus=ALL)
            many = context.census.n_loci > MOST_LOCI_UNASKED
            if many and len(self.pops) > 1 and not (self.options.per_locus or self.brief):
                notes.append(
                    f"With over {MOST_LOCI_UNASKED:,} loci, each locus's multisample test over "
                    "populations is made only on request: jaxpop hwe --per-locus."
                )
        for name, pieces in held.items():
            context.append(name, with_adjusted(pl.concat(pieces), self.options.adjust))
        titles = ["polymorphic", *self.tests]
        rejections = pl.DataFrame(sums.rejections, titles, orient="row")
        strongest = as_frame(sample_rows(*_Tested.joined(sums.strongest).strongest()))
        strongest = strongest.filter(pl.col("p") < LEVEL).sort("log10_p", maintain_order=True)
        return HweResult(
            tables={name: plain(table) for name, table in context.tables().items()},
            notes=tuple(notes),
            rejections=rejections.insert_column(0, pl.Series("pop", self.pops)),
            strongest=plain(strongest.head(_STRONGEST)),
            thinned=plain(sums.thinned.rows()),
            over_loci=over_loci,
        )


def _smallest(log_p: np.ndarray) -> Ints:
    # The smallest of a part bound those of the whole.
    part = np.sort(log_p[:: 1 + len(log_p) // 1024])[:_STRONGEST]
    bound = part[-1] if len(part) == _STRONGEST and part[-1] < 0 else 0
    places = np.flatnonzero((log_p <= bound) & (log_p < math.log(LEVEL)))
    if len(places) > _STRONGEST:
        places = places[log_p[places] <= np.partition(log_p[places], _STRONGEST)[_STRONGEST]]
    return places


class _WhileFew(Accumulator):
    """What each block's loci need for their tests, while they are few enough to be tested."""

    def __init__(self) -> None:
        self.blocks: list[tuple[pl.Series, Any]] = []
        self._n_loci = 0

    def add(self, part: tuple[pl.Series, Any]) -> None:
        self._n_loci += len(part[0])
        if self._n_loci > MOST_LOCI_UNASKED:
            self.blocks.clear()
        elif part[1] is not None:
            self.blocks.append(part)


class _Thinned(Accumulator):
    """The loci whose number is a multiple of a stride, which doubles as they mount up."""

    def __init__(self) -> None:
        self._pieces: list[_Tested] = []
        self._n_loci, self._stride = 0, 1

    def add(self, part: _Tested) -> None:
        first, stride = self._n_loci, self._stride
        total = first + len(part.loci)
        while stride < total and -(-total // stride) * len(part.pops) > _MOST_THINNED:
            stride *= 2
        if stride > self._stride and self._pieces:
            old = _Tested.joined(self._pieces)
            self._pieces = [old.take(np.arange(0, len(old.loci), stride // self._stride))]
        self._n_loci, self._stride = total, stride
        self._pieces.append(part.take(np.arange(-first % stride, total - first, stride)))

    def rows(self) -> pl.DataFrame:
        kept = _Tested.joined(self._pieces)
        n, _, n_het, major = kept.sizes.repeat(len(kept.tests), 1)
        more = {"n_het": n_het, "major_freq": major / np.where(n > 0, 2 * n, np.nan)}
        return as_frame(sample_rows(*kept)).hstack(pl.DataFrame(more))
