"""Where work runs: on threads or on a Dask cluster. None of it changes a result."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax

from jaxpop.engine.cores import usable_cores
from jaxpop.engine.devices import Kind, on_devices
from jaxpop.engine.stack import with_room
from jaxpop.errors import InputError, require_choice, require_range
from jaxpop.options import option

Item = TypeVar("Item")
Value = TypeVar("Value")

_MOST_THREADS = 16
_CONNECT_SECONDS = 15
_RETRIES = 2


@dataclass(frozen=True, kw_only=True)
class Runtime:
    """Pass one as `runtime=` to any analysis.

    `device` is "cpu" or "gpu", and work is split over all the devices of that kind. `dask` is a
    `Client`, a scheduler's address or "local". `progress` is called with the name of the current
    step and the share of it that is done, if that is known.
    """

    device: Kind | None = option(None, "Where to compute. The default is a GPU if there is one.")
    threads: int | None = option(
        None,
        f"Blocks of loci to work on at once. The default is one a core, up to {_MOST_THREADS}.",
    )
    block_size: int | None = option(None, "The most loci in a block. Lower it to save memory.")
    dask: Any = option(
        None,
        "Spread the work over a Dask cluster: `local`, or a scheduler's address.",
        typed=str | None,
    )
    progress: Callable[[str, float | None], None] | None = option(None, "", flag=False)

    def __post_init__(self) -> None:
        if self.device is not None:
            require_choice("device", self.device, ["cpu", "gpu"])
        if self.threads is not None:
            require_range("the number of threads", self.threads, 1)
        if self.block_size is not None:
            require_range("the block size", self.block_size, 1)


def computing(runtime: Runtime) -> AbstractContextManager[None]:
    """The context for all JAX work in this thread: 64 bits, on the chosen devices.

    With a cluster it is the workers that use those; this machine only adds up.
    """
    return on_devices(runtime.device if runtime.dask is None else "cpu")


def report_progress(runtime: Runtime, step: str, done: float | None) -> None:
    if runtime.progress is not None:
        runtime.progress(step, done)


def thread_count(asked: int | None = None) -> int:
    return asked or min(_MOST_THREADS, usable_cores())


def map_in_order(
    work: Callable[[Item], Value], items: Iterable[Item], runtime: Runtime
) -> Iterator[Value]:
    """Run `work` on threads or Dask workers, inside `computing`, a few items ahead of the caller.

    For Dask, `work` and the items must pickle. Each task then carries all that it needs, so it
    can be run again if its worker dies.
    """
    job = partial(_on_devices, work, runtime.device)
    if runtime.dask is None:
        yield from map_on_threads(job, items, runtime.threads)
        return
    with _client(runtime) as client:
        yield from _in_order(
            lambda item: _Retried(partial(client.submit, job, item, pure=False)),
            items,
            lambda: 2 * max(1, sum(client.nthreads().values())),  # the cluster may grow
        )


def map_all(
    work: Callable[[Item], Value], items: Sequence[Item], runtime: Runtime, step: str
) -> list[Value]:
    """All of `map_in_order`, with its progress reported as `step`."""
    done = []
    for value in map_in_order(work, items, runtime):
        done.append(value)
        report_progress(runtime, step, len(done) / len(items))
    return done


def map_on_threads(
    work: Callable[[Item], Value],
    items: Iterable[Item],
    threads: int | None = None,
    ahead: int | None = None,
) -> Iterator[Value]:
    """`map`, on this machine's threads and with the caller's devices and precision.

    If the caller stops or is interrupted, work that has not begun is cancelled.
    """
    run = _as_here(work)
    count = thread_count(threads)
    with ThreadPoolExecutor(count) as pool:
        yield from _in_order(
            lambda item: pool.submit(copy_context().run, run, item),
            items,
            lambda: ahead or count + 1,
        )


def side_by_side(steps: Sequence[Callable[[], Value]], threads: int | None = None) -> list[Value]:
    """Each step's value. The first that fails, in their order, raises its error."""
    if len(steps) < 2 or thread_count(threads) < 2:
        return [step() for step in steps]
    return list(map_on_threads(with_room, steps, len(steps), ahead=len(steps)))


@contextmanager
def warming_up(steps: Sequence[Callable[[], object]], threads: int | None = None) -> Iterator[None]:
    """While the body runs, compile or import on spare threads what will be needed after it.

    With one thread nothing is done. A step that fails will fail again where it is needed.
    """
    spare = thread_count(threads) - 1
    pool = ThreadPoolExecutor(max(spare, 1))
    try:
        for step in steps if spare else ():
            pool.submit(copy_context().run, _as_here(with_room), step)
        yield
    except BaseException:
        pool.shutdown(cancel_futures=True)
        raise
    pool.shutdown()


def _as_here(work: Callable[[Item], Value]) -> Callable[[Item], Value]:
    device, is_x64 = jax.default_device.value, jax.enable_x64.value

    def run(item: Item) -> Value:
        with jax.enable_x64(is_x64), jax.default_device(device):
            return work(item)

    return run


def _on_devices(work: Callable[[Item], Value], kind: Kind | None, item: Item) -> Value:
    with on_devices(kind):
        return with_room(work, item)


class _Retried:
    """A Dask task that is sent again if the scheduler gives it up because workers died."""

    def __init__(self, submit: Callable[[], Any]) -> None:
        self._submit, self._future = submit, submit()

    def result(self) -> Any:
        from distributed import KilledWorker

        for _ in range(_RETRIES):
            with suppress(KilledWorker, CancelledError):
                return self._future.result()
            self._future = self._submit()
        return self._future.result()

    def cancel(self) -> None:
        self._future.cancel()


def _in_order(
    submit: Callable[[Item], Future[Any] | _Retried],
    items: Iterable[Item],
    ahead: Callable[[], int],
) -> Iterator[Any]:
    pending: deque[Future[Any] | _Retried] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) > ahead():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def _client(runtime: Runtime) -> Iterator[Any]:
    try:
        import distributed
    except ImportError as error:
        remedy = 'Install it with: pip install "jaxpop[dask]"'
        raise InputError("--dask needs the distributed package", remedy) from error
    with ExitStack() as stack:
        client = cluster = runtime.dask
        if cluster == "local":
            local = distributed.LocalCluster(
                host="127.0.0.1",
                # Each process would claim most of a GPU's memory.
                n_workers=1 if runtime.device == "gpu" else runtime.threads or usable_cores(),
                threads_per_worker=1,
                dashboard_address=None,
            )
            client = stack.enter_context(distributed.Client(stack.enter_context(local)))
        elif isinstance(cluster, str):
            try:
                client = stack.enter_context(distributed.Client(cluster, timeout=_CONNECT_SECONDS))
            except (OSError, ValueError) as error:
                remedy = "Give a running scheduler's address, such as tcp://HOST:8786, or `local`"
                raise InputError(f"no Dask scheduler answers at {cluster!r}", remedy) from error
        elif not isinstance(cluster, distributed.Client):
            raise InputError(f"dask is {cluster!r}", 'Give a Client, an address or "local"')
        try:
            yield client
        except distributed.KilledWorker as error:
            cause = "Dask workers keep dying on one block, probably for lack of memory"
            raise InputError(cause, "Give them more, or lower --block-size") from error
