"""Handing host arrays to kernels in a few padded shapes, so that a run compiles a few times."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import DTypeLike, NDArray

from jaxpop.engine.devices import put

ALIGNMENT = 64
"""JAX takes a buffer aligned to this without copying it."""
CELLS_PER_BATCH = 1 << 22

Padding = Callable[[NDArray[Any], int], Any]
"""Makes what a kernel takes from some rows of an array, and the number that it must have."""

_SMALLEST_BATCH = 16
_COPIED_INLINE = 100 << 10
"""JAX copies a larger buffer on another thread, and the kernel then runs there too."""


def map_rows(
    kernel: Callable[..., Any],
    *arrays: Any,
    max_rows: int | None = None,
    rows: int | None = None,
    fill: int | Padding = 0,
) -> Any:
    """Run a kernel over the first axis of arrays or PyTrees, and return NumPy arrays.

    Batches have exactly `rows`, so that the kernel compiles once; or else a power of two of at
    most `max_rows`, which by default bounds their memory. All are dispatched before any result
    is awaited.
    """
    leaves = jax.tree.leaves(arrays)
    total = len(leaves[0])
    if max_rows is None:
        max_rows = CELLS_PER_BATCH // max(math.prod(leaf.shape[1:]) or 1 for leaf in leaves)
    size = rows or batch_size(total, max_rows)
    padding = fill if callable(fill) else partial(pad, fill=fill)

    def batch(start: int) -> Any:
        return jax.tree.map(lambda x: padding(np.asarray(x)[start : start + size], size), arrays)

    def join(*pieces: jax.Array) -> NDArray[Any]:
        return (np.asarray(pieces[0]) if len(pieces) == 1 else np.concatenate(pieces))[:total]

    results = [kernel(*put(batch(start))) for start in range(0, max(total, 1), size)]
    return jax.tree.map(join, *results)


def cut(items: Any, length: int) -> Iterator[Any]:
    """Consecutive slices of a sequence or an array. The last may be short."""
    return (items[first : first + length] for first in range(0, len(items), length))


def floor_power_of_two(number: int) -> int:
    return 1 << max(1, number).bit_length() - 1


def batch_size(rows: int, at_most: int = 1 << 62) -> int:
    """The power of two to which `rows` are padded, or in which they are cut."""
    return min(max(_SMALLEST_BATCH, 1 << (rows - 1).bit_length()), floor_power_of_two(at_most))


def even_size(rows: int, at_most: int) -> int:
    """A size that leaves the last batch little padding, and that divides among the devices."""
    grain = min(_SMALLEST_BATCH, floor_power_of_two(at_most))
    batches = math.ceil(rows / max(grain, at_most // grain * grain))
    return math.ceil(rows / batches / grain) * grain


def pad(array: NDArray[Any], rows: int, fill: Any = 0, columns: int | None = None) -> NDArray[Any]:
    """Extend the first axis to `rows`, and a matrix's second to `columns`, for a kernel."""
    shape = (rows, *array.shape[1:]) if columns is None else (rows, columns)
    if array.shape == shape and (array.nbytes < _COPIED_INLINE or _is_taken_as_it_is(array)):
        return array
    padded = aligned_empty(shape, array.dtype)
    padded[tuple(map(slice, array.shape))], padded[len(array) :] = array, fill
    if columns is not None:
        padded[:, array.shape[1] :] = fill
    return padded


def _is_taken_as_it_is(array: NDArray[Any] | jax.Array) -> bool:
    return isinstance(array, jax.Array) or not array.ctypes.data % ALIGNMENT


def repeat_last(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """Padding for a kernel that zeros would keep from converging."""
    return pad(array, rows, array[-1])


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_bytes(rows: NDArray[np.uint8], margin: int = 0) -> tuple[NDArray[np.uint8], int]:
    """A vector that JAX takes as it is, and the first byte of the rows in it. It reaches `margin`
    bytes past them, and its length depends only on their `batch_size`."""
    if found := bytes_around(rows, margin):
        return found
    room = aligned_empty((ALIGNMENT + batch_size(len(rows)) * rows.shape[1] + margin,), np.uint8)
    room[: rows.size].reshape(rows.shape)[:] = rows
    return room, 0


def bytes_around(rows: NDArray[np.uint8], margin: int) -> tuple[NDArray[np.uint8], int] | None:
    """`aligned_bytes` without a copy, if the rows are a full batch within a larger array, as in a
    mapped file."""
    whole = rows.base
    if not (isinstance(whole, np.ndarray) and whole.flags.c_contiguous and rows.flags.c_contiguous):
        return None
    first_byte = rows.ctypes.data % ALIGNMENT
    start = rows.ctypes.data - first_byte - whole.ctypes.data
    stop = start + ALIGNMENT + rows.size + margin
    if len(rows) != batch_size(len(rows)) or start < 0 or stop > whole.nbytes:
        return None
    return whole.reshape(-1).view(np.uint8)[start:stop], first_byte
