"""Computing once for each distinct row of small counts: within a block, and from block to block."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxpop.engine.batching import floor_power_of_two

Places = NDArray[np.intp]

_BITS = 21  # for each of three counts in a key
_BYTES = 24 << 20
_CELLS_A_ROW, _SLOTS_A_ROW = 16, 256
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing


def distinct_rows(columns: Sequence[NDArray[Any]] | NDArray[Any]) -> tuple[Places, Places]:
    """The place of one row of each kind, and each row's kind, for columns of counts.

    Kinds are in the order of their counts, if those fit in a word.
    """
    radices, n_rows = [int(column.max(initial=0)) + 1 for column in columns], len(columns[0])
    if (span := math.prod(radices)) >> 63:
        table = np.array(np.transpose(columns), order="C")
        keys = table.view(f"V{table.itemsize * len(columns)}")[:, 0]
    else:
        keys = np.zeros(n_rows, np.int64)
        for column, radix in zip(columns, radices, strict=True):
            keys *= radix
            keys += column
        if span <= _CELLS_A_ROW * n_rows:
            return _by_table(keys, span)
    place_bits = n_rows.bit_length()
    if span << place_bits >> 63:
        order = np.argsort(keys)
    else:  # sorting words that end in their own place is several times quicker
        order = np.sort(keys << place_bits | np.arange(n_rows)) & (1 << place_bits) - 1
    ordered, is_new, kinds = keys[order], np.ones(n_rows, bool), np.empty_like(order)
    is_new[1:] = ordered[1:] != ordered[:-1]
    kinds[order] = np.cumsum(is_new) - 1
    return order[is_new], kinds


def _by_table(keys: NDArray[np.int64], span: int) -> tuple[Places, Places]:
    is_used, table = np.zeros(span, bool), np.empty(span, np.intp)
    is_used[keys], table[keys] = True, np.arange(len(keys))
    used = np.flatnonzero(is_used)
    examples, table[used] = table.take(used), np.arange(len(used))
    return examples, table.take(keys)


class Memo:
    """A hash table of bounded size, where a new row displaces any other in its slot.

    Threads may share it. It is empty when unpickled.
    """

    def __init__(self, width: int) -> None:
        entry = np.dtype([("key", np.int64), ("values", f"V{8 * width}")])  # quicker to copy
        self._width = width
        self._table = np.zeros(1, entry)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._width,)

    def recall(
        self, counts: Sequence[NDArray[Any]], compute: Callable[[Places], NDArray[np.float64]]
    ) -> NDArray[np.float64]:
        """(rows, width) values, for rows that three vectors of counts identify.

        `compute` gives those of the rows at some places.
        """
        if any(count.max(initial=0) >> _BITS for count in counts):
            return compute(np.arange(len(counts[0])))
        first, second, third = counts
        keys = ~((first.astype(np.int64) << _BITS | second) << _BITS | third)  # 0 is a free slot
        table = self._table_for(len(keys))
        slots = _slots(keys, len(table))
        with self._lock:
            entries = table.take(slots)
        unknown = np.flatnonzero(entries["key"] != keys)
        if len(unknown):
            # Once most rows are known, the rest are rare ones, which seldom come twice.
            places, which = unknown, None
            if 2 * len(unknown) > len(keys):
                chosen, which = _representatives(keys.take(unknown))
                places = unknown.take(chosen)
            new = np.empty(len(places), entries.dtype)
            values = np.ascontiguousarray(compute(places), np.float64).ravel()
            new["key"], new["values"] = keys.take(places), values.view(entries.dtype["values"])
            entries.put(unknown, new if which is None else new.take(which))
            with self._lock:
                table.put(slots.take(places), new)
        return entries["values"].copy().view(np.float64).reshape(len(keys), self._width)

    def _table_for(self, n_rows: int) -> NDArray[Any]:
        """A small run would take long to clear a large one."""
        with self._lock:
            wanted = min(_BYTES // self._table.itemsize, max(2, _SLOTS_A_ROW * n_rows))
            if (n_slots := floor_power_of_two(wanted)) > len(self._table):
                self._table = np.empty(n_slots, self._table.dtype)
                self._table["key"] = 0  # fresh pages that are read first fault twice
            return self._table


def _slots(keys: NDArray[np.int64], n_slots: int) -> Places:
    """`n_slots` is a power of two."""
    return (keys.view(np.uint64) * _GOLDEN >> np.uint64(65 - n_slots.bit_length())).view(np.int64)


def _representatives(keys: NDArray[np.int64]) -> tuple[Places, Places]:
    """Places of keys that stand for all, and which stands for each. A few may be equal, which
    makes this several times quicker than sorting."""
    own = np.arange(len(keys))
    holder = np.empty(floor_power_of_two(8 * len(keys)), np.intp)
    slots = _slots(keys, len(holder))
    holder[slots] = own
    twin = holder[slots]
    twin = np.where(keys[twin] == keys, twin, own)
    chosen = np.flatnonzero(twin == own)
    own[chosen] = np.arange(len(chosen))
    return chosen, own[twin]
