"""Handing host arrays to JAX kernels: a few padded shapes, spread over the devices in use."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import DTypeLike, NDArray

from jaxpop.data.kernels import Tree

ALIGNMENT = 64
"""JAX takes a buffer aligned to this without copying it."""

_SMALLEST_BATCH = 16
_sharding: ContextVar[NamedSharding | None] = ContextVar("sharding", default=None)


@contextmanager
def on_devices(devices: Sequence[jax.Device]) -> Iterator[None]:
    """In this thread, compute in 64 bits and split batches over `devices`."""
    usable = devices[: floor_power_of_two(len(devices))]  # batches are powers of two
    mesh = Mesh(np.array(usable), ("batch",))
    token = _sharding.set(NamedSharding(mesh, PartitionSpec("batch")) if len(usable) > 1 else None)
    try:
        with jax.enable_x64(True), jax.default_device(devices[0]):
            yield
    finally:
        _sharding.reset(token)


def floor_power_of_two(number: int) -> int:
    return 1 << max(1, number).bit_length() - 1


def batch_size(rows: int, at_most: int = 1 << 62) -> int:
    """The power of two to which `rows` are padded, or in which they are cut."""
    return min(max(_SMALLEST_BATCH, 1 << (rows - 1).bit_length()), floor_power_of_two(at_most))


def pad(array: NDArray[Any], rows: int, fill: int = 0) -> NDArray[Any]:
    """Extend the first axis to `rows`."""
    if len(array) == rows:
        return array
    padded = aligned_empty((rows, *array.shape[1:]), array.dtype)
    padded[: len(array)], padded[len(array) :] = array, fill
    return padded


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def is_split() -> bool:
    """Whether batches are split over several devices."""
    return _sharding.get() is not None


def put(batch: Tree) -> Tree:
    """Move padded arrays to the device, or split their first axis over several."""
    sharding = _sharding.get()
    if sharding is None or len(jax.tree.leaves(batch)[0]) % sharding.num_devices:
        return batch  # a jitted kernel moves them itself, at less cost than device_put
    return jax.device_put(batch, sharding)


def map_rows(
    kernel: Callable[..., Any],
    *arrays: Any,
    max_rows: int = 1 << 16,
    fill: int = 0,
) -> Any:
    """Run a jitted kernel over the first axis of arrays or PyTrees, and return NumPy arrays.

    Batches are padded with `fill` to a power of two of at most `max_rows`. All are dispatched
    before any result is awaited.
    """
    total = len(jax.tree.leaves(arrays)[0])
    size = batch_size(total, max_rows)

    def batch(start: int) -> Any:
        return jax.tree.map(lambda x: pad(np.asarray(x)[start : start + size], size, fill), arrays)

    def join(*pieces: jax.Array) -> NDArray[Any]:
        return (np.asarray(pieces[0]) if len(pieces) == 1 else np.concatenate(pieces))[:total]

    results = [kernel(*put(batch(start))) for start in range(0, max(total, 1), size)]
    return jax.tree.map(join, *results)
