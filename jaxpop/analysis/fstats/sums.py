"""Adding a quantity's terms over runs of loci, without keeping them locus by locus."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.analysis.fstats.terms import Quantity
from jaxpop.data.batching import device_kind, map_rows, specialised
from jaxpop.data.calls import Rows
from jaxpop.data.counting import CountedBlock
from jaxpop.stats.counts import Counts

Sums = NDArray[np.float64]
"""(runs, comparisons, terms)."""

_TILE_LENGTHS = (128, 16, 1)
_CELLS_PER_BATCH = {"cpu": 1 << 17, "gpu": 1 << 24}


class View(NamedTuple):
    """Some loci of a block, with the counts of one ploidy."""

    rows: Rows
    counts: Counts

    def take(self, keep: NDArray[np.bool_]) -> "View":
        return jax.tree.map(lambda array: array[keep], self)


def diploid_views(block: CountedBlock) -> list[View]:
    return [View(group.rows, group.counts) for group in block.groups]


def haploid_views(block: CountedBlock) -> list[View]:
    """Haploid calls as counts without homozygotes."""
    views = []
    for rows, counts, haploid in block.groups:
        nothing = np.zeros_like(counts.alleles)
        views.append(View(rows, Counts(nothing if haploid is None else haploid, nothing)))
    return views


def has_calls(views: list[View]) -> NDArray[np.bool_]:
    """For each locus of the block."""
    called = np.zeros(sum(len(view.rows) for view in views), bool)
    for rows, counts in views:
        copies = np.asarray(counts.alleles).reshape(len(rows), -1)
        found = copies[:, 0] > 0  # settles most loci
        found[~found] = copies[~found].any(1)
        called[rows] = found
    return called


def sum_runs(quantity: Quantity, views: list[View], run_of_locus: Rows, n_runs: int) -> Sums:
    """Add the terms of the loci of each run. A locus whose run is negative is left out."""
    total = None
    for rows, counts in views:
        runs = run_of_locus[rows]
        members, run_of_tile = _tiles(runs)
        tiled = jax.tree.map(lambda array, members=members: _gather(array, members), counts)
        cells = members.shape[1] * quantity.cells(*counts.alleles.shape[1:])
        sums = map_rows(
            lambda tiles: _sum_tiles(quantity, tiles),
            tiled,
            max_rows=_CELLS_PER_BATCH[device_kind()] // cells,
        )
        if total is None:
            total = np.zeros((n_runs, *sums.shape[1:]))
        starts = np.flatnonzero(np.diff(run_of_tile, prepend=-1))
        if len(starts):
            total[run_of_tile[starts]] += np.add.reduceat(sums, starts)
    assert total is not None
    return total


def _tiles(runs: Rows) -> tuple[Rows, Rows]:
    """Cut runs into tiles of one length: the loci in each, -1 for none, and each tile's run."""
    order = np.argsort(runs, kind="stable")[np.count_nonzero(runs < 0) :]
    lengths = np.bincount(runs[order])
    mean_length = len(order) / max(1, np.count_nonzero(lengths))
    length = next(size for size in _TILE_LENGTHS if size == 1 or mean_length >= 2 * size)
    n_tiles = -(-lengths // length)
    padding = n_tiles * length - lengths
    members = np.full(n_tiles.sum() * length, -1)
    members[np.arange(len(order)) + np.repeat(np.cumsum(padding) - padding, lengths)] = order
    return members.reshape(-1, length), np.repeat(np.arange(len(lengths)), n_tiles)


def _gather(array: NDArray[np.int32], members: Rows) -> NDArray[np.int32]:
    gathered = array.take(members, axis=0)
    gathered[members < 0] = 0
    return gathered


@specialised
def _sum_tiles(quantity: Quantity, tiles: Counts) -> Array:
    terms = quantity(tiles)
    # One reduction of all the terms, so that XLA computes what they share once and stores none.
    sums = lax.reduce(terms, (0.0,) * len(terms), lambda a, b: jax.tree.map(jnp.add, a, b), (1,))
    return jnp.stack(sums, -1)
