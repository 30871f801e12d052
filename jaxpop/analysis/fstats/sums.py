"""Adding a quantity's terms over runs of loci, without keeping them locus by locus."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.analysis.fstats.terms import Quantity
from jaxpop.data.batching import aligned_empty, batch_size, pad, put
from jaxpop.data.calls import Rows
from jaxpop.data.counting import CountedBlock
from jaxpop.data.kernels import Kernel, device_kind
from jaxpop.stats.counts import Counts

Sums = NDArray[np.float64]
"""(runs, comparisons, terms)."""

_TILE_LENGTHS = (128, 16, 1)
_CELLS_PER_BATCH = {"cpu": 1 << 19, "gpu": 1 << 24}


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
        views.append(View(rows, Counts._make([nothing if haploid is None else haploid, nothing])))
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


def sum_runs(
    quantities: tuple[Quantity, ...], views: list[View], run_of_locus: Rows, n_runs: int
) -> list[Sums]:
    """Add each quantity's terms over the loci of each run. A negative run leaves a locus out."""
    by_view = [_sum_view(quantities, counts, run_of_locus[rows], n_runs) for rows, counts in views]
    return [sum(others, first) for first, *others in zip(*by_view, strict=True)]


def _sum_view(
    quantities: tuple[Quantity, ...], counts: Counts, runs: Rows, n_runs: int
) -> list[Sums]:
    members, run_of_tile = _tiles(runs)
    n_tiles, length = members.shape
    cells = length * max(quantity.cells(*counts.alleles.shape[1:]) for quantity in quantities)
    # Whole blocks of loci make just over a power of two of tiles, so batches have an eighth more.
    size = batch_size(n_tiles * 8 // 9, _CELLS_PER_BATCH[device_kind()] // cells)
    size += size // 8 * (length > 1)
    results = []
    for start in range(0, max(n_tiles, 1), size):
        batch = pad(members[start : start + size], size, -1)
        tiles = put(Counts._make(_gather(array, batch) for array in counts))
        results.append([_sum_tiles(quantity, tiles) for quantity in quantities])
    starts = np.flatnonzero(np.diff(run_of_tile, prepend=-1))
    totals = []
    for parts in zip(*results, strict=True):
        by_tile = np.concatenate(parts)[:n_tiles]
        totals.append(np.zeros((n_runs, *by_tile.shape[1:])))
        totals[-1][run_of_tile[starts]] = np.add.reduceat(by_tile, starts)
    return totals


def _tiles(runs: Rows) -> tuple[Rows, Rows]:
    """Cut runs into tiles of one length: the loci in each, -1 for none, and each tile's run."""
    order = np.argsort(runs, kind="stable")[np.count_nonzero(runs < 0) :]
    lengths = np.bincount(runs[order])
    mean_length = len(order) / max(1, int(np.count_nonzero(lengths)))
    length = next(size for size in _TILE_LENGTHS if size == 1 or mean_length >= 2 * size)
    n_tiles = -(-lengths // length)
    padding = n_tiles * length - lengths
    members = np.full(n_tiles.sum() * length, -1)
    members[np.arange(len(order)) + np.repeat(np.cumsum(padding) - padding, lengths)] = order
    return members.reshape(-1, length), np.repeat(np.arange(len(lengths)), n_tiles)


def _gather(array: Any, members: Rows) -> NDArray[np.int32]:
    gathered = aligned_empty(members.shape + array.shape[1:], array.dtype)
    array.take(members, axis=0, out=gathered, mode="clip")
    gathered.reshape(members.size, *array.shape[1:])[np.flatnonzero(members < 0)] = 0
    return gathered


@partial(Kernel, light=True, any_order=True, static_argnums=0)
def _sum_tiles(quantity: Quantity, tiles: Counts) -> Array:
    terms = quantity(tiles)
    # One reduction of all the terms, so that XLA computes what they share once and stores none.
    sums = lax.reduce(terms, (0.0,) * len(terms), partial(jax.tree.map, jnp.add), (1,))
    return jnp.stack(sums, -1)
