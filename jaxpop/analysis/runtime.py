"""Where and how an analysis runs. None of it changes a result."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import jax

from jaxpop.data.batching import on_devices
from jaxpop.errors import InputError, require_choice, require_range

Item = TypeVar("Item")
Value = TypeVar("Value")


@dataclass(frozen=True, kw_only=True)
class Runtime:
    """Pass one as `runtime=` to any analysis."""

    device: Literal["cpu", "gpu"] | None = None
    """None takes a GPU if JAX has one. Work is split over all the devices of the kind."""
    threads: int | None = None
    """Blocks worked on at once. None is one a core, up to 16."""
    block_size: int | None = None
    """The most loci in a block. None suits the data and the device."""
    dask: Any = None
    """A Dask `Client`, a scheduler's address, or "local" for a cluster on this machine."""
    progress: Callable[[str, float | None], None] | None = None
    """Called with the name of the current step and the share of it that is done, if known."""

    def __post_init__(self) -> None:
        if self.device is not None:
            require_choice("device", self.device, ["cpu", "gpu"])
        if self.threads is not None:
            require_range("the number of threads", self.threads, 1)
        if self.block_size is not None:
            require_range("the block size", self.block_size, 1)


def devices(kind: str | None) -> list[jax.Device]:
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError as error:
        raise InputError(
            f"JAX finds no {(kind or 'device').upper()} on this machine",
            'Use --device cpu, or install the CUDA build with: pip install "jaxpop[cuda]"',
        ) from error


def computing(runtime: Runtime) -> AbstractContextManager[None]:
    """The context for all JAX work in this thread: 64 bits, on the chosen devices.

    With a cluster it is the workers that use those; this machine only adds up.
    """
    return on_devices(devices(runtime.device if runtime.dask is None else "cpu"))


def report_progress(runtime: Runtime, step: str, done: float | None) -> None:
    if runtime.progress is not None:
        runtime.progress(step, done)


def map_in_order(
    work: Callable[[Item], Value], items: Iterable[Item], runtime: Runtime
) -> Iterator[Value]:
    """Run `work` on threads or Dask workers, inside `computing`, a few items ahead of the caller.

    For Dask, `work` and the items must pickle.
    """
    job = _OnDevices(work, runtime.device)
    if runtime.dask is not None:
        from jaxpop.analysis.cluster import cluster_submitter

        with cluster_submitter(runtime.dask, job) as (submit, slots):
            yield from _in_order(submit, items, lambda: 2 * slots())
        return
    threads = runtime.threads or min(16, _cores())
    pool = ThreadPoolExecutor(threads)
    try:
        yield from _in_order(lambda item: pool.submit(job, item), items, lambda: threads + 1)
    finally:
        pool.shutdown(cancel_futures=True)


def map_on_spare_cores(
    work: Callable[[Item], Value], items: Iterable[Item], ahead: int
) -> Iterator[Value]:
    """Like `map_in_order`, within a job and with its settings. Kernels of short steps cannot be
    split between cores, but those started by different threads run at once."""
    device, wide = jax.default_device.value, jax.enable_x64.value

    def run(item: Item) -> Value:
        with jax.enable_x64(wide), jax.default_device(device):
            return work(item)

    pool = ThreadPoolExecutor(min(ahead, _cores()))
    try:
        yield from _in_order(
            lambda item: pool.submit(copy_context().run, run, item), items, lambda: ahead
        )
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class _OnDevices:
    work: Callable[[Any], Any]
    device: str | None

    def __call__(self, item: Any) -> Any:
        with on_devices(devices(self.device)):
            return self.work(item)


def _in_order(
    submit: Callable[[Item], Future[Any]], items: Iterable[Item], ahead: Callable[[], int]
) -> Iterator[Any]:
    pending: deque[Future[Any]] = deque()
    for item in items:
        pending.append(submit(item))
        if len(pending) > ahead():
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
