"""Where the lines of a .bim or .pvar begin, and what they begin with, from one quick scan."""

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpop.engine.runtime import map_on_threads
from jaxpop.io.text.decoding import utf8_or_windows

LINES_PER_MARK = 256

_SCAN_BYTES = 1 << 20
_SCAN_THREADS = 2
_EVERY_BYTE = np.uint64(0x0101010101010101)


class LineIndex(NamedTuple):
    n_lines: int
    marks: NDArray[np.int64]
    """Where every 256th line starts, and then where the last one ends."""
    first_words: frozenset[str]
    """Cut to eight characters."""
    has_lists: bool
    """Whether any line has a comma or a star."""


def index_lines(path: Path, start: int) -> LineIndex:
    """From the byte `start` on. Blank lines at the end are none."""
    with path.open("rb") as file:
        tail = file.seek(max(start, path.stat().st_size - _SCAN_BYTES))
        end = tail + len(file.read().rstrip())
    marks, names, count, lists = [], set[str](), 0, False
    scan = partial(_scan_piece, path, start, end)
    pieces = map_on_threads(scan, range(start, end, _SCAN_BYTES), _SCAN_THREADS)
    for offset, starts, found, has_lists in pieces:
        marks.append(offset + starts[-count % LINES_PER_MARK :: LINES_PER_MARK])
        count, names, lists = count + len(starts), names | found, lists or has_lists
    return LineIndex(count, np.concatenate([*marks, [end]]), frozenset(names), lists)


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
        names |= {utf8_or_windows(word[:8]) for word in re.findall(rb"(?m)^\s+(\S+)", text[:size])}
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
