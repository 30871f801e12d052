"""Compiled kernels kept on disk between runs of the command line.

JAX's own cache spares compiling, but must trace a function to find it there, and tracing is most
of a small run. These are found by the function's name and its arguments' types, within a folder
that is specific to jaxpop's source files, JAX's version and the processor.
"""

import hashlib
import io
import itertools
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxpop.engine.cache_folder import is_private, read_entry, trim, write_entry

FOLDER_VARIABLE = "JAXPOP_KERNEL_CACHE"

_DIGEST_LENGTH = 32
_WRITES_PER_TRIM = 32
_MOST_AHEAD = 64

_writes = itertools.count()
_used: dict[str, None] = {}
"""The entries that this process has asked for, in order."""
_ahead: dict[Path, Any] = {}
_entry_locks: dict[Path, threading.Lock] = {}


def keeps_kernels() -> bool:
    return bool(os.environ.get(FOLDER_VARIABLE))


def can_store(function: Callable[..., Any]) -> bool:
    """Only on one CPU device, and only jaxpop's functions that their name identifies."""
    module = sys.modules.get(getattr(function, "__module__", None) or "")
    is_own = module is not None and module.__name__.startswith("jaxpop.")
    if not (keeps_kernels() and is_own) or getattr(function, "__closure__", True):
        return False
    is_named = "<" not in function.__qualname__
    return is_named and [device.platform for device in jax.devices()] == ["cpu"]


class StoredKernel:
    """Calls like `jit(function)`, whose static arguments are `static`, by position or by name."""

    def __init__(
        self,
        function: Callable[..., Any],
        jit: Callable[[Callable[..., Any]], Any],
        static: set[int | str],
        identity: str,
    ) -> None:
        self._function, self._jit, self._static, self._identity = function, jit, static, identity
        self._programs: dict[Any, Callable[..., Any]] = {}
        self._untried: set[Any] = set()
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        given = [*enumerate(arguments), *sorted(keywords.items())]
        static = tuple((place, type(v), v) for place, v in given if place in self._static)
        by_position = [value for place, value in enumerate(arguments) if place not in self._static]
        by_name = {name: value for name, value in keywords.items() if name not in self._static}
        leaves, structure = jax.tree.flatten((by_position, by_name))
        signature = static, structure, tuple(map(_type_of, leaves)), jax.enable_x64.value

        def compile_anew() -> Any:
            lowered = self._jit(_renamed(self._function)).lower(*arguments, **keywords)
            return _compiled(f"{self._identity} {signature!r}", lowered)

        with self._lock:
            if signature not in self._programs:
                if (loaded := _stored(f"{self._identity} {signature!r}")) is not None:
                    self._untried.add(signature)
                self._programs[signature] = loaded or compile_anew()
            program, is_untried = self._programs[signature], signature in self._untried
        if not is_untried:
            return program(*by_position, **by_name)
        try:
            result = jax.block_until_ready(program(*by_position, **by_name))
        except jax.errors.JaxRuntimeError:  # XLA can store programs that it cannot run again
            self._programs[signature] = compile_anew()
            result = self._programs[signature](*by_position, **by_name)
        self._untried.discard(signature)
        return result


def _type_of(leaf: Any) -> tuple[Any, ...]:
    typed: Any = leaf
    if not isinstance(leaf, np.ndarray | np.generic):
        typed = getattr(leaf, "aval", None) or jax.typeof(leaf)  # which is slow
    return typed.shape, typed.dtype, getattr(typed, "weak_type", False)


def _stored(description: str) -> Any:
    path = _folder() / _digest(description)
    is_safe, _used[path.name] = _prepare(path.parent), None
    with suppress(Exception):  # whatever fails is compiled again
        if is_safe and (loaded := _load(path)):
            flat, result = loaded[0], pickle.loads(loaded[1])
            return lambda *given, **named: result.unflatten(flat(*jax.tree.leaves((given, named))))
    return None


def _compiled(description: str, lowered: Any) -> Any:
    """It is stored too, if it can be."""
    from jax.experimental import serialize_executable as serial

    path = _folder() / _digest(description)
    # An address names nothing in the next run, and calls out of XLA are set up by lowering.
    is_kept = _prepare(path.parent) and " at 0x" not in description and not _calls_out(lowered)
    with _without_jax_cache() if is_kept else nullcontext():
        compiled = lowered.compile()
    if is_kept:
        with suppress(Exception):  # the cache is only a convenience
            program, given, result = serial.serialize(compiled)
            entry = program, given.num_leaves, result.num_leaves, pickle.dumps(result)
            write_entry(path, pickle.dumps(entry))
            if next(_writes) % _WRITES_PER_TRIM == 0:
                trim_store(path.parents[1])
    return compiled


def _calls_out(lowered: Any) -> bool:
    code = io.BytesIO()  # several times quicker to write than the text
    lowered.compiler_ir().operation.write_bytecode(code)
    return b"custom_call" in code.getvalue()


def remembered(question: Callable[[], bool]) -> bool:
    """The answer to a question about this JAX, which is asked only once for the folder."""
    if not (keeps_kernels() and _prepare(_folder())):
        return question()
    path = _folder() / _digest(question.__qualname__)
    if (answer := read_entry(path)) is None:
        answer = bytes([question()])
        with suppress(OSError):
            write_entry(path, answer)
    return answer == b"\1"


def loading_as_before(job: str) -> list[Callable[[], object]]:
    """Steps that load the kernels that this job used last time. Loading one takes about 10 ms,
    which a spare core can spend while the job is still importing."""
    if not keeps_kernels():
        return []
    if not (is_private(_folder().parent, group_may_write=True) and is_private(_folder())):
        return []
    return [partial(_load_ahead, _folder() / name) for name in _kernels_of(job)[:_MOST_AHEAD]]


def note_kernels_of(job: str) -> None:
    if _used and is_private(_folder()) and set(_used) != set(_kernels_of(job)):
        with suppress(OSError):
            write_entry(_folder() / _digest(job), " ".join(_used).encode())


def _kernels_of(job: str) -> list[str]:
    return (read_entry(_folder() / _digest(job)) or b"").decode().split()


def _load(path: Path) -> Any:
    """None if the entry is absent, or fails to load."""
    with _entry_locks.setdefault(path, threading.Lock()):
        return _ahead.pop(path, None) or _deserialised(path)


def _load_ahead(path: Path) -> None:
    with _entry_locks.setdefault(path, threading.Lock()):
        if path.name not in _used:
            _ahead[path] = _deserialised(path)


def _deserialised(path: Path) -> Any:
    """The program, from leaves to leaves, and the structure of its result. That is left pickled,
    since it names our modules, and two threads that import one package can deadlock."""
    from jax.experimental import serialize_executable as serial

    if (entry := read_entry(path)) is not None:
        with suppress(Exception):
            program, n_given, n_results, result = pickle.loads(entry)
            flat = map(jax.tree.structure, [((0,) * n_given, {}), [0] * n_results])
            return serial.deserialize_and_load(program, *flat), result
    return None


def _without_jax_cache() -> AbstractContextManager[Any]:
    """A second copy there would never be read. JAX has no public switch for one thread."""
    config = sys.modules.get("jax._src.config")
    least_seconds = getattr(config, "persistent_cache_min_compile_time_secs", nullcontext)
    return least_seconds(float("inf"))


def trim_store(root: Path) -> None:
    """Bound the entries of all versions together. Other files in `root` are not ours to delete."""
    digest = "[0-9a-f]" * _DIGEST_LENGTH
    trim(root.glob(f"{digest}/{digest}*"))
    for folder in root.glob(digest):
        with suppress(OSError):
            folder.rmdir()  # if it is empty


def _prepare(folder: Path) -> bool:
    """Make the folder, and tell whether only this user can have put code in it."""
    with suppress(OSError):
        folder.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        if is_private(folder.parent, group_may_write=True):
            folder.mkdir(exist_ok=True, mode=0o700)
            return is_private(folder)
    return False


def _renamed(function: Callable[..., Any]) -> Callable[..., Any]:
    """What JAX takes from its own cache cannot be stored again, so a new folder needs new names."""

    @wraps(function)
    def renamed(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **keywords)

    renamed.__name__ = f"{function.__name__}_{_folder().name[:8]}"
    return renamed


@cache
def _folder() -> Path:
    tree = os.walk(Path(__file__).parents[1])  # several times quicker than Path.rglob
    sources = sorted(
        f"{at}/{name}" for at, _, names in tree for name in names if name[-3:] == ".py"
    )
    versions = [sys.version, jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS")]
    settings = sorted(item for item in os.environ.items() if item[0].startswith("JAX_"))
    stamps = [
        (path, s.st_mtime_ns, s.st_size)
        for path, s in zip(sources, map(os.stat, sources), strict=True)
    ]
    return Path(os.environ[FOLDER_VARIABLE]) / _digest(
        repr([versions, settings, _processor(), stamps])
    )


def _processor() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return platform.node()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]
