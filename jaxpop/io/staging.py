"""Files that appear together and whole, or not at all."""

import ctypes
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import polars as pl

from jaxpop.errors import InputError

_AHEAD = 32 << 20
_KEEP_SIZE = 1  # a mode of fallocate

_open_stages: set["Staging"] = set()
_changing = threading.RLock()


def abandon_all() -> None:
    """Remove every unfinished folder, from any thread, in a process that is about to exit."""
    _changing.acquire()  # for good: a commit that has begun ends first, and none begins after
    for stage in list(_open_stages):
        stage.close()


class Staging:
    """A hidden folder inside `folder`, whose files replace those of `folder` on `commit`."""

    def __init__(self, folder: Path, inputs: Iterable[str | PathLike[str]] = ()) -> None:
        self.folder = folder
        self._inputs = [Path(path) for path in inputs]
        self._names: dict[str, None] = {}
        with self.writing(), _changing:
            self._created = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            self.scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
            _open_stages.add(self)

    def claim(self, name: str) -> Path:
        """Where to write the file `name`. If nothing is written there, an old one is removed."""
        if name not in self._names:
            with self.writing():
                self._check_replaceable(self.folder / name)
            self._names[name] = None
        return self.scratch / name

    @contextmanager
    def appending(self, name: str) -> Iterator[BinaryIO]:
        """A file goes to the disk before it replaces another, so let it start on its way. It takes
        over the memory in which the other is cached, which is quicker than fresh memory."""
        with self.claim(name).open("ab") as file:
            start, old = file.tell(), self.folder / name
            if replaces := sys.platform == "linux" and old.exists():
                with suppress(OSError), old.open("rb") as cached:
                    os.posix_fadvise(cached.fileno(), 0, start + _AHEAD, os.POSIX_FADV_DONTNEED)
            yield file
            if replaces:
                with suppress(OSError):
                    os.posix_fadvise(file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)

    def commit(self) -> list[Path]:
        """Move the files in. On any failure or interruption, the old ones are put back."""
        written = [self.folder / name for name in self._names if (self.scratch / name).exists()]
        with self.writing(), _changing, _signals_held() as held:
            old = Path(tempfile.mkdtemp(dir=self.scratch))
            begun = []
            try:
                for name in self._names:
                    _keep_copy(self.folder / name, old / name)
                    begun.append(name)
                    _move_or_remove(self.scratch / name, self.folder / name)
                if held:
                    raise KeyboardInterrupt
            except BaseException:
                for name in begun:
                    _move_or_remove(old / name, self.folder / name)
                raise
        return written

    def close(self) -> None:
        """Remove what was not committed, and folders that were made for it."""
        with _changing, _signals_held():
            for _ in range(2):  # another thread may just have added a file
                shutil.rmtree(self.scratch, ignore_errors=True)
            _open_stages.discard(self)
            for folder in self._created:
                with suppress(OSError):
                    folder.rmdir()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn a full disk, or a place that cannot be written to, into a message."""
        try:
            yield
        except (OSError, pl.exceptions.PolarsError) as error:
            if not isinstance(error, OSError) and "os error" not in str(error):
                raise
            raise InputError(
                f"nothing could be written here ({getattr(error, 'strerror', None) or error})",
                "Free some space, or choose another place",
                self.folder,
            ) from error

    def _check_replaceable(self, target: Path) -> None:
        if not target.exists():
            return
        if not target.is_file():
            remedy = "Move it, or write to another place"
            raise InputError("this is in the way, and is not an ordinary file", remedy, target)
        if any(path.exists() and path.samefile(target) for path in self._inputs):
            raise InputError("this input would be overwritten", "Write to another place", target)


def reserve(file: BinaryIO, size: int) -> None:
    """Room for the next write, at once: ext4 takes longer to find it page by page than to copy.

    Only on a plain disk, since reserved room is never compressed. `os.posix_fallocate` would write
    zeros where it cannot reserve.
    """
    if sys.platform == "linux" and os.major(os.fstat(file.fileno()).st_dev):
        with suppress(AttributeError):
            span = map(ctypes.c_int64, (file.tell(), size))
            _libc().fallocate64(file.fileno(), _KEEP_SIZE, *span)


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def _keep_copy(path: Path, copy: Path) -> None:
    if os.path.lexists(path):
        try:
            os.link(path, copy, follow_symlinks=False)  # the name is never absent, even if killed
        except (OSError, NotImplementedError):
            path.replace(copy)


def _move_or_remove(source: Path, target: Path) -> None:
    if os.path.lexists(source):
        source.replace(target)
    else:
        target.unlink(missing_ok=True)


@contextmanager
def _signals_held() -> Iterator[list[int]]:
    """Collect Ctrl-C and requests to stop, where they would raise KeyboardInterrupt."""
    held: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM)
    in_main = threading.current_thread() is threading.main_thread()
    raising = [s for s in stops if in_main and signal.getsignal(s) is signal.default_int_handler]
    for number in raising:
        signal.signal(number, lambda received, frame: held.append(received))
    try:
        yield held
    finally:
        for number in raising:
            signal.signal(number, signal.default_int_handler)
