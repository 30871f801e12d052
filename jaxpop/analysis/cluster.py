"""Running a job on the workers of a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jaxpop.errors import InputError

_CONNECT_SECONDS = 15


@contextmanager
def cluster_submitter(
    cluster: Any, job: Callable[[Any], Any]
) -> Iterator[tuple[Callable[[Any], Any], Callable[[], int]]]:
    """A function that submits an item and returns its future, and one that counts the workers'
    threads, which may grow during the run.

    Each task carries all that it needs, so Dask can run it again if its worker dies.
    """
    try:
        import distributed
    except ImportError as error:
        remedy = 'Install it with: pip install "jaxpop[dask]"'
        raise InputError("--dask needs the distributed package", remedy) from error
    with ExitStack() as stack:
        client = cluster
        if cluster == "local":
            local = distributed.LocalCluster(
                host="127.0.0.1", threads_per_worker=1, dashboard_address=None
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
            yield (
                lambda item: client.submit(job, item, pure=False),
                lambda: max(1, sum(client.nthreads().values())),
            )
        except distributed.KilledWorker as error:
            cause = "Dask workers keep dying on one block, probably for lack of memory"
            raise InputError(cause, "Give them more, or lower --block-size") from error
