"""Estimates of biallelic samples, remembered from block to block.

Most of a block's samples have been seen before, in this population or another.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxpop.stats.counts import Counts

_BITS = 21  # for each of three counts in a key
_CAPACITY = 1 << 20


class Memo:
    """Wraps a function from (samples, width) sorted counts to (samples, values)."""

    def __init__(self, compute: Callable[[Counts], NDArray[np.float64]], values: int) -> None:
        self._compute = compute
        # The greatest key ends every search. Threads replace the pair whole, so it needs no lock.
        self._known = np.array([np.iinfo(np.int64).max]), np.zeros((1, values))

    def __call__(self, counts: Any) -> NDArray[np.float64]:
        if counts.alleles.shape[1] > 2 or counts.alleles.max(initial=0) >> _BITS:
            return self._compute(counts)
        commoner, rarer = counts.alleles.T.astype(np.int64)
        keys = (commoner << _BITS | rarer) << _BITS | counts.homozygotes[:, 1]
        known_keys, known_values = self._known
        place = np.searchsorted(known_keys, keys)
        values, unknown = known_values[place], np.flatnonzero(known_keys[place] != keys)
        if len(unknown):
            new_keys, first, which = np.unique(
                keys[unknown], return_index=True, return_inverse=True
            )
            new_values = self._compute(Counts(*(array[unknown[first]] for array in counts)))
            values[unknown] = new_values[which]
            self._remember(new_keys, new_values)
        return values

    def _remember(self, keys: NDArray[np.int64], values: NDArray[np.float64]) -> None:
        known_keys, known_values = self._known
        if len(known_keys) < _CAPACITY:
            place = np.searchsorted(known_keys, keys)
            self._known = (
                np.insert(known_keys, place, keys),
                np.insert(known_values, place, values, 0),
            )
