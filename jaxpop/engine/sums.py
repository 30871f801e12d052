"""Adding up: the summaries of blocks, and the terms of rows by group."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.engine.batching import aligned_empty, batch_size, map_rows, pad
from jaxpop.engine.devices import device_size
from jaxpop.engine.kernels import Kernel

Places = NDArray[np.intp]
Terms = Callable[[Any], tuple[Array, ...]]
"""From a PyTree of (tiles, rows, ...) to terms of one shape. It must be hashable, and give 0 for
a row of zeros."""

_TILE_LENGTHS = (128, 16, 1)
_CELLS_PER_BATCH = 1 << 19
_RUNS = 128


class Accumulator(ABC):
    """A total that is no plain sum, such as one that pools or spills to disk as it grows."""

    @abstractmethod
    def add(self, part: Any) -> None: ...


def merge(total: Any, part: Any) -> Any:
    """Add one summary to another of the same structure, which may be changed in the process.

    Numbers and arrays add, lists are joined and sets united; tuples merge by field and dicts by
    key; an `Accumulator` takes its part. None is nothing.
    """
    if total is None or part is None:
        return part if total is None else total
    if isinstance(total, Accumulator):
        total.add(part)
    elif isinstance(total, dict):
        for key, value in part.items():
            total[key] = merge(total.get(key), value)
    elif isinstance(total, tuple):
        fields = [merge(*pair) for pair in zip(total, part, strict=True)]
        return getattr(total, "_make", tuple)(fields)
    elif isinstance(total, list):
        total += part
    else:
        return total | part if isinstance(total, set) else total + part
    return total


def sum_rows(array: NDArray[Any]) -> NDArray[Any]:
    """`sum(0)`, in 64 bits. NumPy is slow along a few columns, so it first adds long runs of rows.

    Integers must be under 2^24.
    """
    exact, whole = np.result_type(array.dtype, np.int64), len(array) // _RUNS * _RUNS
    runs = array[:whole].view(np.uint8) if array.dtype == bool else array[:whole]
    runs = runs.reshape(_RUNS, whole // _RUNS, *array.shape[1:]).sum(0, runs.dtype)
    return runs.sum(0, exact) + array[whole:].sum(0, exact)


def sum_by_group(
    functions: Sequence[Terms], rows: Any, group_of_row: Places, n_groups: int, cells: int
) -> list[NDArray[np.float64]]:
    """For each function, its (groups, ..., terms) sums. A negative group leaves a row out.

    Groups are cut into tiles of one length, which are summed as they are computed, so the terms
    of single rows are never stored. `cells` is about how many numbers a row needs on the way.
    """
    members, group_of_tile = _tiles_of(group_of_row)
    n_tiles, length = members.shape
    # Whole blocks of rows make just over a power of two of tiles, so batches have an eighth more.
    size = batch_size(n_tiles * 8 // 9, device_size(_CELLS_PER_BATCH, "memory") // (length * cells))
    size += size // 8 * (length > 1)

    def gathered(tiles: Places, size: int) -> Any:
        return jax.tree.map(partial(_gather, pad(tiles, size, -1)), rows)

    def sums(tiles: Any) -> list[Array]:
        return [_sum_tiles(function, tiles) for function in functions]

    starts, totals = np.flatnonzero(np.diff(group_of_tile, prepend=-1)), []
    for by_tile in map_rows(sums, members, rows=size, fill=gathered):
        totals.append(np.zeros((n_groups, *by_tile.shape[1:])))
        totals[-1][group_of_tile[starts]] = np.add.reduceat(by_tile, starts)
    return totals


def _tiles_of(groups: Places) -> tuple[Places, Places]:
    """The rows in each tile, -1 for none, and each tile's group."""
    order = np.argsort(groups, kind="stable")[np.count_nonzero(groups < 0) :]
    lengths = np.bincount(groups[order])
    mean_length = len(order) / max(1, int(np.count_nonzero(lengths)))
    length = next(size for size in _TILE_LENGTHS if size == 1 or mean_length >= 2 * size)
    n_tiles = -(-lengths // length)
    padding = n_tiles * length - lengths
    members = np.full(n_tiles.sum() * length, -1)
    members[np.arange(len(order)) + np.repeat(np.cumsum(padding) - padding, lengths)] = order
    return members.reshape(-1, length), np.repeat(np.arange(len(lengths)), n_tiles)


def _gather(members: Places, array: NDArray[Any]) -> NDArray[Any]:
    gathered = aligned_empty(members.shape + array.shape[1:], array.dtype)
    array.take(members, axis=0, out=gathered, mode="clip")
    gathered.reshape(members.size, *array.shape[1:])[np.flatnonzero(members < 0)] = 0
    return gathered


@partial(Kernel, light=True, any_order=True, wide=True, static_argnums=0)
def _sum_tiles(function: Terms, tiles: Any) -> Array:
    terms = function(tiles)
    # One reduction of all the terms, so that XLA computes what they share once and stores none.
    sums = lax.reduce(terms, (0.0,) * len(terms), partial(jax.tree.map, jnp.add), (1,))
    return jnp.stack(sums, -1)
