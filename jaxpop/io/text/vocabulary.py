"""Cells as numbers. A file has millions of cells but few distinct words, each parsed once."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.unsignedinteger]
"""Indices into a vocabulary's words. 0 is the empty cell."""

_LONG_LINE = 2048
_PIECE_CHARACTERS = 1 << 16
_KEY_BYTES = 8
_KEY_MASKS = np.array([(1 << 8 * size) - 1 for size in range(_KEY_BYTES + 1)], np.uint64)
_SLOT_BITS = 16
_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)


class Vocabulary(dict[str, int]):
    """Gives each word, less the spaces around it, the next free number."""

    def __init__(self) -> None:
        self[""] = 0
        self.words = [""]
        # A direct-mapped cache of short words, each held as the integer that its bytes spell.
        self._slot_keys = np.zeros(1 << _SLOT_BITS, np.uint64)
        self._slot_codes = np.zeros(1 << _SLOT_BITS, np.uint32)

    def __missing__(self, cell: str) -> int:
        word = cell.strip()
        if word not in self:
            self[word] = len(self.words)
            self.words.append(word)
        self[cell] = self[word]
        return self[word]

    def number(self, cells: Iterable[str]) -> Codes:
        return self._narrow(np.fromiter(map(self.__getitem__, cells), np.uint32))

    def split(self, line: str, separator: str | None) -> Codes:
        """The cells of `line.split(separator)`."""
        if len(line) < _LONG_LINE:
            return self.number(line.split(separator))
        pieces = _pieces(line, separator or " ")
        return np.concatenate([self._narrow(self._split_piece(raw, separator)) for raw in pieces])

    def _split_piece(self, raw: bytes, separator: str | None) -> NDArray[np.uint32]:
        padded = np.frombuffer(raw + bytes(_KEY_BYTES), np.uint8)
        windows = np.ndarray(len(raw) + 1, "<u8", padded, strides=(1,))
        text = padded[: len(raw)]
        is_gap = (text == 32) | (text == 9) if separator is None else text == ord(separator)
        if size := _common_size(is_gap):
            return self._look_up(windows[:: size + 1] & _KEY_MASKS[size])
        starts, sizes = _cell_bounds(is_gap, keep_empty=separator is not None)
        codes = self._look_up(windows[starts] & _KEY_MASKS.take(sizes, mode="clip"))
        for cell in np.flatnonzero(sizes > _KEY_BYTES).tolist():
            codes[cell] = self[raw[starts[cell] : starts[cell] + sizes[cell]].decode()]
        return codes

    def _look_up(self, keys: NDArray[np.uint64]) -> NDArray[np.uint32]:
        slots = (keys * _FIBONACCI >> np.uint64(64 - _SLOT_BITS)).view(np.int64)
        codes = self._slot_codes.take(slots)
        absent = np.flatnonzero(self._slot_keys.take(slots) != keys)
        if len(absent):
            new, first, which = np.unique(keys[absent], return_index=True, return_inverse=True)
            spelled = new.astype("<u8").view(f"S{_KEY_BYTES}").tolist()
            new_codes = self.number(word.decode(errors="ignore") for word in spelled)
            codes[absent] = new_codes[which]
            free, winner = np.unique(slots[absent[first]], return_index=True)
            self._slot_keys[free], self._slot_codes[free] = new[winner], new_codes[winner]
        return codes

    def _narrow(self, codes: NDArray[np.uint32]) -> Codes:
        return codes.astype(np.min_scalar_type(len(self.words)))


def _pieces(line: str, separator: str) -> Iterator[bytes]:
    """The line cut at separators, so that the arrays made of each piece stay in the cache."""
    start = 0
    while (stop := line.find(separator, start + _PIECE_CHARACTERS)) >= 0:
        yield line[start:stop].encode()
        start = stop + 1
    yield line[start:].encode()


def _common_size(is_gap: NDArray[np.bool_]) -> int:
    """The size of the cells if they are all alike and short, or else 0."""
    gaps = int(np.count_nonzero(is_gap))
    size, uneven = divmod(len(is_gap) - gaps, gaps + 1)
    return size if not uneven and size <= _KEY_BYTES and is_gap[size :: size + 1].all() else 0


def _cell_bounds(
    is_gap: NDArray[np.bool_], keep_empty: bool
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    gaps = np.concatenate([[-1], np.flatnonzero(is_gap), [len(is_gap)]])
    starts = gaps[:-1] + 1
    sizes = gaps[1:] - starts
    if keep_empty or sizes.all():
        return starts, sizes
    return starts[sizes > 0], sizes[sizes > 0]
