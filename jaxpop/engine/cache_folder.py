"""Folders of compiled code. What is read from them gets run, so it must be ours and whole."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

MAX_BYTES = 256 << 20

_CHECKSUM_BYTES = 32


def is_private(path: Path, group_may_write: bool = False) -> bool:
    """Whether this user owns `path` and no other can write to it."""
    try:
        return _is_private(path.stat(), group_may_write)
    except OSError:
        return False


def read_entry(path: Path) -> bytes | None:
    """None if the entry is absent, damaged, renamed or another user's."""
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            if not _is_private(status) or status.st_size > MAX_BYTES:
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    return content if checksum == _checksum(path, content) else None


def write_entry(path: Path, content: bytes) -> None:
    handle, draft = tempfile.mkstemp(prefix=f"{path.name}.", dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(_checksum(path, content) + content)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def trim(entries: Iterable[Path]) -> None:
    """Delete those that were used longest ago, until the rest fit in `MAX_BYTES`."""
    found = []
    for path in entries:
        with suppress(OSError):  # another run may be trimming too
            status = path.lstat()
            found.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(found, reverse=True):
        if total + size <= MAX_BYTES:
            total += size
            continue
        with suppress(OSError):
            path.unlink()


def _is_private(status: os.stat_result, group_may_write: bool = False) -> bool:
    if not hasattr(os, "getuid"):
        return True  # Windows guards a user's profile with access lists, not with these bits
    others = stat.S_IWOTH | (0 if group_may_write else stat.S_IWGRP)
    return status.st_uid == os.getuid() and not status.st_mode & others


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
