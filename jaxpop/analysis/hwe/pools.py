"""Pooling samples for the multisample tests, in space that does not grow with the loci."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from jaxpop.analysis.hwe.samples import Samples
from jaxpop.engine.sums import Accumulator, merge
from jaxpop.exact.levene import Ints
from jaxpop.exact.multisample import Pool

_ROWS_BEFORE_MERGING = 1 << 19


@dataclass
class Pools(Accumulator):
    """By a group number, which may be a population's or a locus's."""

    biallelic: list[pl.DataFrame] = field(default_factory=list)
    multiallelic: dict[int, dict[tuple[int, ...], Ints]] = field(default_factory=dict)

    @classmethod
    def of(cls, samples: Samples, by_locus: bool) -> "Pools":
        def group(places: Ints) -> Ints:
            return places // samples.n_pops if by_locus else places % samples.n_pops

        places = np.flatnonzero(samples.biallelic.minor)
        n, minor, homozygotes = samples.biallelic.take(places)
        columns = {"group": group(places), "n": n, "minor": minor}
        columns |= {"samples": np.ones_like(places), "homozygotes": homozygotes}
        pools = cls([_merged([pl.DataFrame(columns).cast(pl.Int64)])])
        for number, kind in zip(group(samples.places).tolist(), samples.kinds, strict=True):
            sample = samples.multiallelic[kind]
            sums = {tuple(sample.alleles.tolist()): np.array([1, *sample.homozygotes])}
            merge(pools.multiallelic, {number: sums})
        return pools

    def add(self, part: "Pools") -> None:
        frames = merge(self.biallelic, part.biallelic)
        if sum(map(len, frames[1:])) > max(_ROWS_BEFORE_MERGING, len(frames[0])):
            self.biallelic = [_merged(frames)]
        merge(self.multiallelic, part.multiallelic)

    def each(self, n_groups: int) -> Iterator[Pool]:
        rows = _merged(self.biallelic).sort("group", "n", "minor").to_numpy(order="c")
        starts = np.searchsorted(rows[:, 0], np.arange(n_groups + 1))
        for group in range(n_groups):
            multiallelic = dict(sorted(self.multiallelic.get(group, {}).items()))
            yield Pool(rows[starts[group] : starts[group + 1], 1:], multiallelic)

    def everything(self) -> Pool:
        frames = [frame.with_columns(group=pl.lit(0, pl.Int64)) for frame in self.biallelic]
        whole = Pools(frames, {0: {}})
        for sums in self.multiallelic.values():
            merge(whole.multiallelic, {0: sums})
        return next(whole.each(1))


def distinct(pools: Iterable[Pool]) -> tuple[list[Pool], list[int]]:
    """The pools that differ, and each pool's place among them."""
    seen: dict[object, tuple[int, Pool]] = {}
    places = [seen.setdefault(pool.key, (len(seen), pool))[0] for pool in pools]
    return [pool for _, pool in seen.values()], places


def _merged(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames).group_by("group", "n", "minor").sum()
