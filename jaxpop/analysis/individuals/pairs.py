"""Pairs of individuals: their matching, the table of kinship, and the principal components."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.locus_sample import least, scattered
from jaxpop.data.calls import Rows
from jaxpop.data.counting import Batch, CountedBlock, Group
from jaxpop.data.dataset import Dataset
from jaxpop.engine.batching import CELLS_PER_BATCH, cut, even_size, pad
from jaxpop.engine.devices import device_kind
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.sums import merge
from jaxpop.stats import individuals as stats
from jaxpop.stats.counts import Counts

MOST_SAMPLES = 4_000
"""For which every pair is compared."""
REFERENCE_SAMPLES = 2_000
"""Of more, so many give the principal components."""

_DENSE = 500
_LOCI_A_VECTOR = 512
_ROWS_A_PIECE = 1 << 18
_MOST_IN_SINGLE_PRECISION = 1 << 21  # loci, whose sums are in quarters

Floats = NDArray[np.float64]


@partial(Kernel, light=True)
def _pair_sums(batch: Batch, members: Any) -> stats.PairSums:
    return stats.pair_sums(batch.genes[:, members], batch.counts.alleles.shape[-1])


_pair_sums_by_bits = Kernel(stats.pair_sums_by_bits, any_order=True, wide=True, staged=True)


@Kernel
def _projection(batch: Batch, _: Any, scores: Any) -> Any:
    genes, counts, _ = batch
    copies = stats.allele_copies(genes, counts.alleles.shape[-1])
    return stats.projection_sums(copies, stats.call_states(genes)[0], counts, scores)


class EachPair(NamedTuple):
    """(members, members), but for the last."""

    distances: Floats
    matching: Floats
    mean_matching: Any


def _compare(halves: tuple[stats.PairSums, stats.PairSums]) -> EachPair:
    sums = stats.PairSums._make(a.astype(float) + b for a, b in zip(*halves, strict=True))
    matching = stats.matching(sums)
    return EachPair(stats.distances(sums), matching, stats.mean_matching(matching))


# Among many samples, NumPy would spend most of its time on temporary matrices.
_compare_many = Kernel(_compare)
_centred_products = Kernel(stats.centred_products)


@dataclass(frozen=True)
class Pairs:
    members: Rows
    """The samples compared, ascending."""
    halves: tuple[stats.PairSums, stats.PairSums]
    """Over the first and the second half of the loci, between which there is little linkage."""
    project: Callable[[Floats], Floats]
    """The `projection_sums` of (samples, 2) scores."""

    @staticmethod
    def compared(data: Dataset) -> Rows:
        if len(data.samples) > MOST_SAMPLES:
            return least(scattered(data.samples), REFERENCE_SAMPLES)
        return np.arange(len(data.samples))

    @classmethod
    def of(cls, loci: CountedBlock, data: Dataset) -> "Pairs":
        members = cls.compared(data)
        exact = np.float32 if len(loci.loci) <= _MOST_IN_SINGLE_PRECISION else np.float64
        halves: list[Any] = [None, None]
        for group in loci.groups:
            for half, part in _sums_by_half(loci, group, members):
                own = stats.PairSums._make(np.asarray(matrix, exact) for matrix in part)
                halves[half] = merge(halves[half], own)
        nothing = stats.PairSums(*np.zeros((3, len(members), len(members)), exact))
        return cls(
            members,
            (halves[0] or nothing, halves[1] or nothing),
            lambda axes: loci.sum(partial(_projection, scores=axes)),
        )

    @cached_property
    def each(self) -> EachPair:
        if len(self.members) <= _DENSE:
            return _compare(self.halves)
        return jax.device_get(_compare_many(self.halves))

    def loci(self, index: Any) -> Floats:
        """How many loci the pairs at an index of a (members, members) matrix share."""
        return np.add(*(half.loci[index] for half in self.halves), dtype=float)

    def kinship_rows(self, names: pl.Series) -> Iterator[pl.DataFrame]:
        """The table in pieces. It has no rows unless every sample was compared."""
        pairs, everyone = self.each, np.arange(len(self.members), dtype=np.uint32)
        listed = everyone if len(names) == len(everyone) else everyone[-1:]
        for some in cut(listed, max(1, _ROWS_A_PIECE // len(everyone))):
            is_later, own = some[:, None] < everyone, slice(some[0], some[-1] + 1)
            first, second = (x[is_later] for x in np.broadcast_arrays(some[:, None], everyone))
            matching = pairs.matching[own][is_later]
            columns = {
                "sample1": names.gather(first),
                "sample2": names.gather(second),
                "n_loci": self.loci(own)[is_later].astype(np.int64),
                "matching": matching,
                "kinship": stats.kinship(matching, pairs.mean_matching),
            }
            yield pl.DataFrame(columns)

    def components(self, calls: NDArray[Any]) -> tuple[Floats, Floats]:
        """Every sample's (samples, 2) scores, and the components' shares of the variance."""
        scores, shares = np.full((len(calls), 2), np.nan), np.full(2, np.nan)
        typed = np.flatnonzero(calls[self.members] > 0)
        if len(typed) < 3:
            return scores, shares
        rows, distances = self.members[typed], _square(self.each.distances, typed)
        if len(typed) <= _DENSE:
            values, vectors = np.linalg.eigh(products := stats.centred_products(distances))
        else:
            from scipy.sparse.linalg import eigsh

            products = np.asarray(_centred_products(distances))
            values, vectors = eigsh(products, 2, which="LA", v0=np.cos(np.arange(len(typed))))
        greatest = values[:-3:-1], vectors[:, :-3:-1]
        scores[rows], shares = stats.component_scores(*greatest, products.trace())
        if len(self.members) < len(calls):
            placed = self.project(np.nan_to_num(scores))
            placed = placed / np.where(calls > 0, calls, np.nan)[:, None]
            scores = placed * scores[rows].std(0) / np.maximum(placed[rows].std(0), 1e-30)
        return scores, shares


def among(sums: stats.PairSums, places: Rows) -> stats.PairSums:
    return stats.PairSums._make(np.asarray(_square(own, places), np.float64) for own in sums)


def _square(matrix: Any, places: Rows) -> Any:
    return matrix if len(places) == len(matrix) else matrix[np.ix_(places, places)]


def _sums_by_half(
    loci: CountedBlock, group: Group, members: Rows
) -> Iterator[tuple[int, stats.PairSums]]:
    rows, counts, _ = group
    sides = rows < len(loci.loci) / 2, rows >= len(loci.loci) / 2
    cells = max(CELLS_PER_BATCH, 2 * len(members) ** 2)  # or adding up would cost the most
    size, by_bits = None, False
    if len(members) > _DENSE and group.width == 2:  # padding costs much
        most = min(stats.LOCI_THAT_SHARE_A_PRODUCT - 1, 2 * cells // len(loci.pop_index))
        size = even_size(max(int(side.sum()) for side in sides), most)
        by_bits = device_kind() == "cpu"
    for half, own in enumerate(sides):
        if size and by_bits:
            columns = np.flatnonzero(loci.pop_index >= 0)[members]
            for some in cut(rows[own], size):
                parts = loci.block.take(some).parts
                dosages = np.concatenate([calls.select(columns).dosages() for _, calls in parts])
                yield half, _pair_sums_by_bits(pad(dosages, size + -size % _LOCI_A_VECTOR, 3))
        else:
            counted = Counts._make(array[own] for array in counts)
            for _, batch in loci.batches(rows[own], counted, cells, size):
                yield half, _pair_sums(batch, members)
