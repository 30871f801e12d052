"""Settings for a process that runs one command. The library leaves all of these alone."""

import ctypes
import gc
import io
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NoReturn

from jaxpop.engine.cache_folder import is_private, trim
from jaxpop.engine.cores import usable_cores, visible_cores

_THREAD_VARIABLES = "PJRT_NPROC", "POLARS_MAX_THREADS"
_SECONDS_BETWEEN_TRIMS = 600
# Parameters of glibc's mallopt.
_MALLOC = {
    "trim threshold": (-1, 256 << 20),
    "top pad": (-2, 64 << 20),
    "mmap from": (-3, 32 << 20),
}
_MALLOC_ARENAS, _CORES_AN_ARENA = -8, 2
_FEWEST_ARENAS = 3  # for the imports, the watcher of signals, and the loader of kernels
_BYTES_OF_A_LONG_RUN = 1 << 29
_VARIANTS = {".bed": ".bim", ".pgen": ".pvar"}
_AHEAD = range(32 << 20, 512 << 20)  # bytes that repay a process, and take no longer than imports


def prepare(arguments: Sequence[str] = ()) -> None:
    """Call before JAX is imported."""
    # Its threads would spin while they wait for cores that ours have.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Buffers are used again, and a fresh huge page is slow to get in a virtual machine.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    # JAX would take three quarters of a GPU's memory at once, whatever the work.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # of each traced operation
    if (cores := usable_cores()) < visible_cores():
        for variable in _THREAD_VARIABLES:
            os.environ.setdefault(variable, str(cores))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a terminal may lack a name's letters
    sys.setswitchinterval(0.05)  # a thread that ends its tracing sooner lets XLA begin sooner
    _enable_compilation_cache()
    if files := _files(arguments):
        _defer_numpy_tools()
        _begin_to_index(files)


def tune_memory(arguments: Sequence[str] = ()) -> None:
    """Call before any thread starts, or its heap will grow a page at a time."""
    gc.set_threshold(1_000_000)  # collections during the large imports find nothing, slowly
    # glibc hands freed buffers back to the system, and each block would fault them in again.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, value in _MALLOC.values():
            mallopt(parameter, value)
        # What one thread has freed then serves another. But compiling would wait for the lock.
        is_long = sum(map(os.path.getsize, _files(arguments))) >= _BYTES_OF_A_LONG_RUN
        if is_long and "MALLOC_ARENA_MAX" not in os.environ:
            mallopt(_MALLOC_ARENAS, max(_FEWEST_ARENAS, -(-usable_cores() // _CORES_AN_ARENA)))


def _enable_compilation_cache() -> None:
    """Spare every run after the first its compilation. The user's own JAX settings win."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = home / "jaxpop"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return  # no home to write to: compile each time
    if os.access(folder, os.W_OK) and is_private(folder):
        _trim_now_and_then(folder)
        warnings.filterwarnings(
            "ignore", "Error reading persistent compilation cache"
        )  # recompiles
        os.environ.setdefault("JAXPOP_KERNEL_CACHE", str(folder / "kernels"))
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder / "jax"))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _trim_now_and_then(folder: Path) -> None:
    """JAX's own cache has no bound."""
    mark = folder / "trimmed"
    with suppress(OSError):
        if not mark.exists() or time.time() - mark.stat().st_mtime > _SECONDS_BETWEEN_TRIMS:
            mark.touch()
            trim((folder / "jax").glob("*-cache"))


def _defer_numpy_tools() -> None:
    """SciPy asks NumPy for every name that it has, which would import these: a twentieth of a
    second. Each is now imported when something in it is first used."""
    import numpy as np

    for name in {"f2py", "polynomial", "testing"} & set(np.__all__) - set(vars(np)):
        stand_in = ModuleType(f"numpy.{name}")
        vars(stand_in)["__getattr__"] = partial(_attribute_of, stand_in.__name__)
        setattr(np, name, stand_in)


def _attribute_of(module: str, name: str) -> object:
    return getattr(import_module(module), name)


def _begin_to_index(files: Sequence[Path]) -> None:
    """The first PLINK set's variants, on a core that the imports leave idle."""
    lists = [path.with_suffix(_VARIANTS[path.suffix]) for path in files if path.suffix in _VARIANTS]
    if lists and lists[0].is_file() and lists[0].stat().st_size in _AHEAD and usable_cores() > 1:
        from jaxpop.io.line_index import begin_to_index

        begin_to_index(lists[0])


def dispatch_inline() -> None:
    """Each thread has a block of its own, so handing a kernel to another only empties the cache.
    Call before JAX looks for devices."""
    import jax

    with suppress(AttributeError):
        jax.config.update("jax_cpu_enable_async_dispatch", False)


@contextmanager
def loading_kernels(arguments: Sequence[str]) -> Iterator[None]:
    """While a command starts, load the kernels that it last used on the same files."""
    if not (files := _files(arguments)):
        yield
        return
    from jaxpop.engine.runtime import warming_up
    from jaxpop.engine.store import loading_as_before, note_kernels_of

    dispatch_inline()
    job = repr([arguments[0], files])
    with warming_up(loading_as_before(job), min(2, usable_cores())):
        yield
    note_kernels_of(job)


def _files(arguments: Sequence[str]) -> list[Path]:
    return [Path(word).absolute() for word in filter(os.path.isfile, arguments[1:])]


def leave(status: int, at_once: bool = False) -> NoReturn:
    """Exit, if possible without taking JAX apart, which takes a fifth of a second."""
    gc.freeze()  # spares the collection at exit
    needs_clean_up = "distributed" in sys.modules or _has_a_spool()
    if (status and not at_once) or needs_clean_up or sys.gettrace() or sys.getprofile():
        sys.exit(status)
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    except BrokenPipeError:
        pass  # the reader of the summary has seen enough
    os._exit(status)


def _has_a_spool() -> bool:
    return bool(getattr(sys.modules.get("jaxpop.io.vcf.bcf"), "SPOOLS", None))
