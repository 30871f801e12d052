"""Handing host arrays to JAX kernels: a few padded shapes, spread over the devices in use."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Generic, Literal, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

Tree = TypeVar("Tree")

_SMALLEST_BATCH = 16
_SMALL_INPUT = 1 << 17
# XLA's CPU backend hands sums to a library that is ten times slower on axes as short as alleles.
_TUNED: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
_QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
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


class Kernel(Generic[Tree]):
    """`jax.jit` for calls from the host, tuned for arrays with short axes. Not for nesting.

    A `light` kernel does little work for each number that it is given. On a small input it is
    compiled without optimisation, since compiling is then nearly all of its cost.
    """

    def __init__(
        self, function: Callable[..., Tree], light: bool = False, **jit_options: Any
    ) -> None:
        self._function, self._light, self._jit_options = function, light, jit_options
        self._jitted: dict[bool, Callable[..., Tree]] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Tree:
        quick = self._light and _size(arguments) <= _SMALL_INPUT and device_kind() == "cpu"
        if quick not in self._jitted:
            options = dict(filter(_is_supported, (_TUNED | _QUICK if quick else _TUNED).items()))
            jitted = jax.jit(self._function, compiler_options=options, **self._jit_options)
            self._jitted.setdefault(quick, jitted)
        return self._jitted[quick](*arguments, **keywords)


def specialised(function: Callable[..., Tree]) -> Kernel[Tree]:
    """A light kernel that is compiled for each value of its first argument."""
    return Kernel(function, light=True, static_argnums=0)


def _size(arguments: Any) -> int:
    return sum(getattr(leaf, "size", 0) for leaf in jax.tree.leaves(arguments))


@cache
def _is_supported(option: tuple[str, Any]) -> bool:
    """XLA's switches come and go between versions."""
    try:
        jax.jit(lambda: (), compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def device_kind() -> Literal["cpu", "gpu"]:
    """The kind of device in use, for choosing the size of batches."""
    device = jax.config.jax_default_device or jax.local_devices()[0]
    return "cpu" if device.platform == "cpu" else "gpu"


def floor_power_of_two(number: int) -> int:
    return 1 << max(1, number).bit_length() - 1


def batch_size(rows: int, at_most: int = 1 << 62) -> int:
    """The power of two to which `rows` are padded, or in which they are cut."""
    return min(max(_SMALLEST_BATCH, 1 << (rows - 1).bit_length()), floor_power_of_two(at_most))


def pad(array: NDArray[Any], rows: int, fill: int = 0) -> NDArray[Any]:
    """Extend the first axis to `rows`."""
    if len(array) == rows:
        return array
    padded = np.full((rows, *array.shape[1:]), fill, array.dtype)
    padded[: len(array)] = array
    return padded


def put(batch: Tree) -> Tree:
    """Move padded arrays to the device, or split their first axis over several."""
    sharding = _sharding.get()
    if sharding is None or len(jax.tree.leaves(batch)[0]) % sharding.num_devices:
        return batch  # a jitted kernel moves them itself, at less cost than device_put
    return jax.device_put(batch, sharding)


def map_rows(
    kernel: Callable[..., Tree], *arrays: Any, max_rows: int = 1 << 16, fill: int = 0
) -> Tree:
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
