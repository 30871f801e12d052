"""Values of biallelic samples, remembered from block to block.

Most of a block's samples have been seen before, in this population or another.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxpop.data.batching import floor_power_of_two

Places = NDArray[np.intp]

_BITS = 21  # for each of three counts in a key
_BYTES = 24 << 20
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing


class Memo:
    """A hash table of fixed size, where a new sample displaces any other in its slot.

    Threads may share it. It is empty when unpickled.
    """

    def __init__(self, width: int) -> None:
        entry = np.dtype([("key", np.int64), ("values", np.float64, (width,))])
        self._table = np.zeros(floor_power_of_two(_BYTES // entry.itemsize), entry)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, self._table["values"].shape[1:]

    def recall(
        self, counts: Sequence[NDArray[Any]], compute: Callable[[Places], NDArray[np.float64]]
    ) -> NDArray[np.float64]:
        """(samples, width) values, for samples that three vectors of counts identify.

        `compute` gives those of the samples at some places.
        """
        if any(count.max(initial=0) >> _BITS for count in counts):
            return compute(np.arange(len(counts[0])))
        first, second, third = counts
        keys = ~((first.astype(np.int64) << _BITS | second) << _BITS | third)  # 0 is a free slot
        slots = _slots(keys, len(self._table))
        with self._lock:
            entries = self._table.take(slots)
        unknown = np.flatnonzero(entries["key"] != keys)
        if len(unknown):
            chosen, which = _representatives(keys.take(unknown))
            places, new = unknown.take(chosen), np.empty(len(chosen), entries.dtype)
            new["key"], new["values"] = keys.take(places), compute(places)
            entries.put(unknown, new.take(which))
            with self._lock:
                self._table.put(slots.take(places), new)
        return entries["values"].copy()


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
