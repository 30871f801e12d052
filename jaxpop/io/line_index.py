"""Where the lines of a .bim or .pvar begin, and what they begin with, from one quick scan.

The command line has a second process scan a long file while JAX is imported, since a thread would
hold the imports up by as much as it saves. That process runs this file, and imports only NumPy.
"""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LINES_PER_MARK = 256

_SCAN_BYTES = 1 << 20
_EVERY_BYTE = np.uint64(0x0101010101010101)

_begun: dict[Path, subprocess.Popen[bytes]] = {}


class LineIndex(NamedTuple):
    n_lines: int
    marks: NDArray[np.int64]
    """Where every 256th line starts, and then where the last one ends."""
    first_words: frozenset[str]
    """Cut to eight characters."""
    has_lists: bool
    """Whether any line has a comma or a star."""


def begin_to_index(path: Path) -> None:
    """For the next `index_lines` of this file, which does the work itself if anything fails."""
    command, nothing = [sys.executable, "-P", __file__, str(path)], subprocess.DEVNULL
    with suppress(OSError):
        _begun[path] = subprocess.Popen(
            command, stdin=nothing, stdout=subprocess.PIPE, stderr=nothing
        )


def index_lines(path: Path, start: int, each: Callable[..., Iterable[Any]] = map) -> LineIndex:
    """From the byte `start` on. Blank lines at the end are none. `each` maps over pieces."""
    if helper := _begun.pop(path, None):
        with suppress(Exception):
            scanned, found = pickle.loads(helper.communicate()[0])
            if scanned == _state(path, start):
                return LineIndex(*found)
    with path.open("rb") as file:
        tail = file.seek(max(start, path.stat().st_size - _SCAN_BYTES))
        end = tail + len(file.read().rstrip())
    marks, names, count, lists = [], set[str](), 0, False
    scan = partial(_scan_piece, path, start, end)
    pieces = each(scan, range(start, end, _SCAN_BYTES))
    for offset, starts, found, has_lists in pieces:
        marks.append(offset + starts[-count % LINES_PER_MARK :: LINES_PER_MARK])
        count, names, lists = count + len(starts), names | found, lists or has_lists
    return LineIndex(count, np.concatenate([*marks, [end]]), frozenset(names), lists)


def _state(path: Path, start: int) -> tuple[int, ...]:
    status = path.stat()
    return start, status.st_size, status.st_mtime_ns


def _scan_piece(
    path: Path, start: int, end: int, offset: int
) -> tuple[int, NDArray[np.intp], set[str], bool]:
    """Of the lines that begin in a piece: an offset, their starts from there, their first words,
    and `has_lists`."""
    stop = min(offset + _SCAN_BYTES, end)
    with path.open("rb") as file:
        if offset > start:
            file.seek(offset - 1)
            offset += len(file.readline()) - 1
        if offset >= stop:
            return offset, np.zeros(0, np.intp), set(), False
        file.seek(stop - 1)
        size = min(stop - 1 + len(file.readline()), end) - offset
        file.seek(offset)
        text = file.read(size + 8).ljust(size + 8)  # a word can be read at the last start
    begins = np.empty(size, bool)
    begins[0] = True
    np.equal(np.frombuffer(text, np.uint8, size - 1), ord("\n"), out=begins[1:])
    starts = np.flatnonzero(begins)
    names = _first_words(np.ndarray(size, "V8", text, strides=(1,))[starts].view("<u8"))
    if "" in names:  # indented lines
        names |= {own[:8].decode("latin-1") for own in re.findall(rb"(?m)^\s+(\S+)", text[:size])}
    return offset, starts, names, b"," in text or b"*" in text


def _first_words(eights: NDArray[np.uint64]) -> set[str]:
    """What goes before the first blank of each eight bytes. Mostly it is the same in all."""
    with_blank = _before_blank(eights[:1]) << 8 | 255
    if not ((eights & with_blank) != eights[0] & with_blank).any():
        eights = eights[:1]
    words = eights & _before_blank(eights)
    distinct = words[np.append(True, words[1:] != words[:-1])]
    return {word.decode("latin-1") for word in distinct.view("S8").tolist()}


def _before_blank(eights: NDArray[np.uint64]) -> NDArray[np.uint64]:
    blanks = (eights - _EVERY_BYTE * ord("!")) & ~eights & _EVERY_BYTE << 7  # the lowest is exact
    return ((blanks & -blanks) >> 7) - 1


def _serve(path: Path) -> None:
    with path.open("rb") as file:
        start = sum(map(len, takewhile(lambda line: line.startswith(b"#"), file)))
    pickle.dump((_state(path, start), tuple(index_lines(path, start))), sys.stdout.buffer)
    sys.stdout.flush()
    os._exit(0)  # the command waits for the end


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
