"""What a multisample test needs of its samples, in space that does not grow with the loci."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxpop.analysis.hwe.levene import Ints
from jaxpop.analysis.hwe.samples import Samples

_ROWS_BEFORE_MERGING = 1 << 19


class Pool(NamedTuple):
    """Polymorphic samples, with those of the same allele counts added together."""

    pairs: Ints
    """(kinds, 4) for two alleles: n, the rarer's copies, samples, and its homozygotes in all."""
    rich: dict[tuple[int, ...], Ints]
    """By ascending allele counts: the number of samples, then each allele's homozygotes in all."""

    @property
    def n_samples(self) -> int:
        return int(self.pairs[:, 2].sum() + sum(sums[0] for sums in self.rich.values()))

    @property
    def key(self) -> tuple[object, ...]:
        return self.pairs.tobytes(), *((kind, sums.tobytes()) for kind, sums in self.rich.items())


@dataclass
class Tally:
    """Pools by a group number, which may be a population's or a locus's."""

    frames: list[pl.DataFrame] = field(default_factory=list)
    rich: dict[int, dict[tuple[int, ...], Ints]] = field(default_factory=dict)

    @classmethod
    def of(cls, samples: Samples, by_locus: bool) -> "Tally":
        def group(places: Ints) -> Ints:
            return places // samples.n_pops if by_locus else places % samples.n_pops

        places = np.flatnonzero(samples.biallelic.minor)
        n, minor, homozygotes = samples.biallelic.take(places)
        columns = {"group": group(places), "n": n, "minor": minor}
        columns |= {"samples": np.ones_like(places), "homozygotes": homozygotes}
        tally = cls([_merged([pl.DataFrame(columns).cast(pl.Int64)])])
        for number, kind in zip(group(samples.rich).tolist(), samples.kinds, strict=True):
            sample = samples.multiallelic[kind]
            sums = {tuple(sample.alleles.tolist()): np.array([1, *sample.homozygotes])}
            _add(tally.rich.setdefault(number, {}), sums)
        return tally

    def add(self, other: "Tally") -> None:
        self.frames += other.frames
        if sum(map(len, self.frames[1:])) > max(_ROWS_BEFORE_MERGING, len(self.frames[0])):
            self.frames = [_merged(self.frames)]
        for group, sums in other.rich.items():
            _add(self.rich.setdefault(group, {}), sums)

    def pools(self, n_groups: int) -> Iterator[Pool]:
        rows = _merged(self.frames).sort("group", "n", "minor").to_numpy(order="c")
        starts = np.searchsorted(rows[:, 0], np.arange(n_groups + 1))
        for group in range(n_groups):
            rich = dict(sorted(self.rich.get(group, {}).items()))
            yield Pool(rows[starts[group] : starts[group + 1], 1:], rich)

    def everything(self) -> Pool:
        whole = Tally([frame.with_columns(group=pl.lit(0, pl.Int64)) for frame in self.frames])
        for sums in self.rich.values():
            _add(whole.rich.setdefault(0, {}), sums)
        return next(whole.pools(1))


def _merged(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames).group_by("group", "n", "minor").sum()


def _add(total: dict[tuple[int, ...], Ints], sums: dict[tuple[int, ...], Ints]) -> None:
    for alleles, counts in sums.items():
        total[alleles] = total.get(alleles, 0) + counts
