"""Finding the records in a piece of VCF text, and where each sample's field starts."""

import re
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpop.data.calls import Rows
from jaxpop.engine.kernels import can_fuse_loops
from jaxpop.io.vcf.buffers import Span
from jaxpop.io.vcf.header import FIXED_FIELDS
from jaxpop.io.vcf.walking import Depths, FoundCalls, walk

SITE_FIELDS = 7

_WORTH_A_KERNEL = 1 << 24
_TAB, _NEWLINE, _SPACE, _HASH = b"\t\n #"
_SITE = rb"[^\t\n]*+\t" * SITE_FIELDS
_FIXED = re.compile(rb"(%s)[^\t]*+\t([^\t]*+)\t" % (rb"[^\t]*+\t" * SITE_FIELDS))
_SHORT = re.compile(rb"(.*)()")


class Lines(NamedTuple):
    text: NDArray[np.uint8]
    sites: list[bytes]
    """Each record's fields before INFO, with a tab after each. A record that lacks any of the
    fixed fields has here all that it has."""
    formats: list[bytes]
    numbers: Rows
    """The index of its line in the piece."""
    starts: Rows
    """Where its calls start."""
    stops: Rows
    """Where they stop, after a tab that takes the place of the line's end."""
    headers: list[tuple[int, bytes]]
    """The index and text of any #CHROM line."""

    @classmethod
    def of(cls, span: Span) -> "Lines":
        buffer, (text, offset) = span.buffer, span.padded()
        starts, ends = _bounds(span)
        whole, headers = np.frombuffer(buffer, np.uint8), []
        is_remark = whole[starts] == _HASH
        for number in np.flatnonzero(is_remark).tolist():
            if buffer[starts[number] : starts[number] + 6].upper() == b"#CHROM":
                headers.append((number, bytes(buffer[starts[number] : ends[number]])))
        numbers = np.flatnonzero((ends > starts) & ~is_remark)
        starts, stops = starts[numbers], ends[numbers] + 1
        whole[stops - 1] = _TAB
        found: list[Any] = list(map(_FIXED.match, repeat(buffer), starts.tolist(), stops.tolist()))
        if None in found:
            bounds = zip(found, starts.tolist(), stops.tolist(), strict=True)
            found = [fixed or _SHORT.match(buffer, start, stop) for fixed, start, stop in bounds]
        sites, formats = ([fixed[group] for fixed in found] for group in (1, 2))
        first = np.fromiter(map(re.Match.end, found), np.intp, len(found))
        return cls(text, sites, formats, numbers, first - offset, stops - offset, headers)

    @classmethod
    def guessed(cls, span: Span, n_samples: int) -> "Lines | None":
        """If all seem to be records of GT alone, with calls of three characters.

        The calls are not looked at, so they may yet prove to hold the end of a line.
        """
        width, (text, offset) = 4 * n_samples, span.padded()
        pattern = re.compile(rb"(?s)(?!#)(%s)([^\t\n]*+\tGT\t).{%d}\n|.+" % (_SITE, width - 1))
        found = pattern.findall(*span)
        if not found or not found[-1][0]:
            return None
        sites, rests = zip(*found, strict=True)
        lengths = sum(np.fromiter(map(len, own), np.intp, len(own)) for own in (sites, rests))
        stops = span.start - offset + np.cumsum(lengths + width)
        if (text[stops - 2] <= _SPACE).any():
            return None
        text[stops - 1] = _TAB
        numbers = np.arange(len(found))
        return cls(text, list(sites), [b"GT"] * len(found), numbers, stops - width, stops, [])

    def hides_a_line(self, rows: Rows) -> bool:
        return any(_NEWLINE in self.text[self.starts[row] : self.stops[row]] for row in rows)

    def calls(self, row: int) -> list[bytes]:
        """One record's sample fields."""
        return self.text[self.starts[row] : self.stops[row]].tobytes().split(b"\t")[:-1]

    def n_fields(self, row: int) -> int:
        tabs = np.count_nonzero(self.text[self.starts[row] : self.stops[row]] == _TAB)
        return (FIXED_FIELDS if tabs or self.formats[row] else self.sites[row].count(b"\t")) + int(
            tabs
        )

    def find_calls(
        self, rows: Rows, n_samples: int, size: int, depths: Depths = ()
    ) -> tuple[FoundCalls, NDArray[np.bool_]]:
        """The calls of some records, and which records have `n_samples` of them. A kernel takes
        `size` records, and may search their `depths` for calls without reads."""
        if (depths or len(self.text) >= _WORTH_A_KERNEL) and can_fuse_loops():
            found, ends = walk(self.text, self.starts[rows], n_samples, depths, size)
            return found, ends == self.stops[rows]
        offsets, complete = self._by_searching(rows, n_samples)
        return FoundCalls.at(self.text, offsets), complete

    def _by_searching(self, rows: Rows, n_samples: int) -> tuple[Rows, NDArray[np.bool_]]:
        text, starts, stops = self.text, self.starts[rows], self.stops[rows]
        if 2 * (stops - starts).sum() < stops[-1] - starts[0]:  # few among other kinds of record
            parts = [text[start - 1 : stop] for start, stop in zip(starts, stops, strict=True)]
            ends = np.cumsum([len(part) for part in parts])
            text, starts, stops = np.concatenate(parts), ends - (stops - starts), ends
        base = starts[0]
        tabs = np.flatnonzero(text[base - 1 : stops[-1] - 1] == _TAB)
        first = np.searchsorted(tabs, starts - base)
        complete = np.searchsorted(tabs, stops - base) - first == n_samples
        width = in_fours(n_samples)
        narrow = np.zeros(len(tabs) + width, np.int32)
        narrow[: len(tabs)] = tabs
        from_any_tab = np.ndarray(len(tabs) + 1, f"V{4 * width}", narrow, strides=(4,))
        offsets = from_any_tab[first].view(np.int32).reshape(len(rows), width)
        offsets += (base + self.starts[rows] - starts).astype(np.int32)[:, None]
        offsets[:, n_samples:] = 0
        return offsets, complete


def _bounds(span: Span) -> tuple[Rows, Rows]:
    """Where each line starts, and where it ends without its trailing blanks."""
    (buffer, end, size), breaks = span, [span.start - 1]
    find, add = buffer.find, breaks.append
    while (end := find(b"\n", end, size) + 1) > 0:
        add(end - 1)
    starts, ends = np.array(breaks) + 1, np.array([*breaks[1:], size])
    whole = np.frombuffer(buffer, np.uint8)
    for line in np.flatnonzero((ends > starts) & (whole[ends - 1] <= _SPACE)).tolist():
        start, end = int(starts[line]), int(ends[line])
        while end > start and buffer[end - 1] <= _SPACE:
            end -= 1
        ends[line] = end
    is_line = starts < size
    return starts[is_line], ends[is_line]


def in_fours(n_samples: int) -> int:
    return -(-n_samples // 4) * 4
