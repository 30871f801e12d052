"""Where regions lie in a BGZF file, by its tabix (.tbi) or CSI (.csi) index."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from gzip import decompress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Block
from jaxpop.data.filters import LocusFilter

_LARGEST_BLOCK, _END_MARK = 1 << 16, 28
_TABIX_SHIFT, _TABIX_DEPTH, _TABIX_FIELDS = 14, 5, 28


class Stretch(NamedTuple):
    """Two virtual offsets, each a block's place in the file times 2^16 plus a place in its text."""

    first: int
    end: int


class _Bins(NamedTuple):
    """Each one's records lie between these positions, counted from 0, and these virtual offsets."""

    low: NDArray[np.int64]
    high: NDArray[np.int64]
    first: NDArray[np.int64]
    end: NDArray[np.int64]


def stretches(path: Path, rules: LocusFilter, contigs: Sequence[str] = ()) -> list[Stretch] | None:
    """Ascending runs of records that hold the regions, and that share no block. A BCF's index
    numbers its `contigs` as the header does.

    None if the whole file is to be read: there is no region, or no index that fits the file.
    """
    if not rules.regions or rules.excluded_contigs:  # a note names those that the file lacks
        return None
    for ending in (".csi", ".tbi"):
        with suppress(OSError, EOFError, ValueError, IndexError, struct.error, zlib.error):
            by_contig = dict(_read(Path(f"{path}{ending}"), contigs))
            if _fits(path, max(int(bins.end.max()) for bins in by_contig.values())):
                return _merged(_of_regions(by_contig, rules))
    return None


def within_regions(block: Block, rules: LocusFilter) -> Block:
    """The records that were read beside the regions are not counted as filtered."""
    inside = block.loci.select(pl.any_horizontal(one.holds() for one in rules.regions[0]))
    rows = np.flatnonzero(inside.to_series().to_numpy())
    return block if len(rows) == len(block.loci) else block.take(rows)


def _of_regions(by_contig: dict[str, _Bins], rules: LocusFilter) -> Iterator[Stretch]:
    """Records are sorted, so a region lies after every bin below it and before every one above."""
    for region in rules.regions[0]:
        whole = region.text, 0, 1 << 62  # a contig's own name may hold a colon
        for contig, start, end in {whole, region[1:]}:
            if bins := by_contig.get(contig):
                first = bins.end[bins.high < start - 1].max(initial=bins.first.min())
                last = bins.first[bins.low > end].min(initial=bins.end.max())
                yield Stretch(int(first), int(last))


def _merged(found: Iterator[Stretch]) -> list[Stretch]:
    merged: list[Stretch] = []
    for first, end in sorted(found):
        if merged and (first >> 16) - (merged[-1].end >> 16) <= _LARGEST_BLOCK:
            merged[-1] = Stretch(merged[-1].first, max(end, merged[-1].end))
        elif first < end:
            merged.append(Stretch(first, end))
    return merged


def _fits(path: Path, end: int) -> bool:
    """Whether the index ends where the file does. Dates say less, since copying changes them."""
    with path.open("rb") as file:
        file.seek(end >> 16)
        rest = file.read(_LARGEST_BLOCK + _END_MARK + 1)
        return (
            0 <= path.stat().st_size - (end >> 16) == len(rest)
            and len(decompress(rest)) == end & 0xFFFF
        )


def _read(path: Path, contigs: Sequence[str]) -> Iterator[tuple[str, _Bins]]:
    """The contigs that have records."""
    data = decompress(path.read_bytes())
    if is_csi := data.startswith(b"CSI\1"):
        shift, depth, extra = struct.unpack_from("<3i", data, 4)
        names, at = data[16 + _TABIX_FIELDS : 16 + extra], 20 + extra
        [count] = struct.unpack_from("<i", data, at - 4)
    elif data.startswith(b"TBI\1"):
        count, length = struct.unpack_from("<i24xi", data, 4)
        shift, depth, at = _TABIX_SHIFT, _TABIX_DEPTH, 8 + _TABIX_FIELDS + length
        names = data[at - length : at]
    else:
        raise ValueError("not an index")
    contigs = names.decode().split("\0") if names else contigs
    words = np.frombuffer(data, "<u4", (len(data) - at) // 4, at).astype(np.uint32)
    view, at, head = words.data, 0, 4 if is_csi else 2
    for number in range(count):
        starts, n_bins, at = [], view[at], at + 1
        for _ in range(n_bins):  # a genome has hundreds of thousands
            starts.append(at)
            at += head + 4 * view[at + head - 1]
        if not is_csi:
            at += 1 + 2 * view[at]
        if bins := _bins(words, np.array(starts, np.intp), head, shift, depth):
            yield contigs[number], bins


def _bins(
    words: NDArray[np.uint32], starts: NDArray[np.intp], head: int, shift: int, depth: int
) -> _Bins | None:
    """A bin's head starts with its code, and ends with how many pairs of offsets follow."""
    codes, n_chunks = (words[starts + place].astype(np.int64) for place in (0, head - 1))
    levels = (np.frexp(7 * codes + 1)[1].astype(np.int64) - 1) // 3
    is_real = (levels <= depth) & (n_chunks > 0)  # beyond, a bin holds the contig's totals
    starts, codes, n_chunks, levels = (x[is_real] for x in (starts, codes, n_chunks, levels))
    if not len(starts):
        return None
    if starts[-1] + head + 4 * n_chunks[-1] > len(words):
        raise ValueError("the index is cut")
    firsts = np.cumsum(n_chunks) - n_chunks
    chunks = np.repeat(starts + head - 4 * firsts, n_chunks) + 4 * np.arange(n_chunks.sum())
    begin, end = (words[chunks + n] | words[chunks + n + 1].astype(np.int64) << 32 for n in (0, 2))
    place, width = codes - (8**levels - 1) // 7, shift + 3 * (depth - levels)
    offsets = np.minimum.reduceat(begin, firsts), np.maximum.reduceat(end, firsts)
    return _Bins(place << width, place + 1 << width, *offsets)
