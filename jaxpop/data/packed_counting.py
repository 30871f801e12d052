"""Feeding two-bit calls to the counting kernels: bit masks, and aligned buffers."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxpop.data.calls import PackedCalls
from jaxpop.engine.batching import ALIGNMENT, aligned_empty, bytes_around, map_rows
from jaxpop.engine.devices import device_kind, device_size, is_split
from jaxpop.engine.kernels import Kernel
from jaxpop.stats.counts import Counts
from jaxpop.stats.packed import (
    MOST_UNALIGNED,
    count_all_words,
    count_chosen_words,
    count_unaligned_rows,
)

_BATCH_BYTES = 6 << 20
_COST_OF_A_CHOSEN_WORD = 4  # against a word of a whole row, measured
_MOST_GROUPS_IN_PLACE = 12
_LEAST_BYTES_IN_PLACE = 1 << 20  # less would not repay compiling a second kernel

_count_all_words = Kernel(count_all_words, light=True)
_count_chosen_words = Kernel(count_chosen_words, light=True)
_count_unaligned_rows = Kernel(count_unaligned_rows, wide=True, static_argnums=0)


def count_packed_calls(
    calls: PackedCalls, pop_index: NDArray[np.int32], n_pops: int
) -> tuple[Counts, NDArray[np.int32] | None]:
    """Counts of the diploid calls, and copies in the haploid ones if any sample is haploid."""
    if calls.ploidy is None:
        return _count(calls.bits, pop_index, n_pops), None
    # The haploid samples of each population are counted as a population of their own.
    groups = np.where(calls.ploidy == 1, pop_index + n_pops, pop_index)
    groups[(calls.ploidy == 0) | (pop_index < 0)] = -1
    both = _count(calls.bits, groups, 2 * n_pops)
    diploid = jax.tree.map(lambda array: array[:, :n_pops], both)
    return diploid, np.asarray(both.homozygotes[:, n_pops:])


def empty_rows(n_loci: int, row_bytes: int) -> NDArray[np.uint8]:
    """Room for packed calls, with enough to spare after it that they are counted where they lie."""
    return aligned_empty((n_loci + spare_rows(row_bytes), row_bytes), np.uint8)[:n_loci]


def spare_rows(row_bytes: int) -> int:
    return -(-2 * ALIGNMENT // row_bytes) + 1


def _count(bits: NDArray[np.uint8], groups: NDArray[np.int32], n_groups: int) -> Counts:
    kernel, layout = _plan(groups.astype(np.int32).tobytes(), n_groups)
    n_loci, row_bytes = bits.shape
    padded_bytes = 8 * _words_in_row(len(groups))
    suits = kernel is _count_all_words and n_groups <= _MOST_GROUPS_IN_PLACE
    if suits and len(groups) <= MOST_UNALIGNED and (around := _words_around(bits, padded_bytes)):
        return jax.tree.map(np.asarray, _count_unaligned_rows(n_loci, *around, row_bytes, *layout))

    def as_words(batch: NDArray[np.uint8], rows: int) -> NDArray[Any]:
        buffer = aligned_empty((rows, padded_bytes), np.uint8)  # the masks ignore the padding
        buffer[: len(batch), :row_bytes] = batch
        return buffer.view("<u8")

    most = device_size(_BATCH_BYTES, "memory") // padded_bytes
    return map_rows(lambda words: kernel(words, *layout), bits, max_rows=most, fill=as_words)


def _words_around(bits: NDArray[np.uint8], margin: int) -> tuple[NDArray[np.uint64], int] | None:
    """Aligned words that hold the rows and over `margin` bytes more, and the first row's byte in
    them. None unless that takes no copy."""
    if bits.size < _LEAST_BYTES_IN_PLACE or device_kind() != "cpu" or is_split():
        return None
    found = bytes_around(bits, margin)
    return found and (found[0].view("<u8"), found[1])


@lru_cache(maxsize=8)
def _plan(group_bytes: bytes, n_groups: int) -> tuple[Callable[..., Counts], tuple[Any, ...]]:
    """The cheaper kernel for this arrangement of samples, and its arguments."""
    groups = np.frombuffer(group_bytes, np.int32).astype(np.int64)
    n_words = _words_in_row(len(groups))
    samples = np.flatnonzero(groups >= 0)
    sizes = np.bincount(groups[samples], minlength=n_groups).astype(np.int32)
    cells, cell_of_sample = np.unique(
        groups[samples] * n_words + samples // 32, return_inverse=True
    )
    cell_masks = np.zeros(len(cells), np.uint64)
    np.bitwise_or.at(cell_masks, cell_of_sample, np.uint64(1) << (samples % 32 * 2).astype("u8"))
    owner, word = np.divmod(cells, n_words)
    if not 0 < _COST_OF_A_CHOSEN_WORD * 2 * len(cells) < n_groups * n_words:
        masks = np.zeros((n_groups, n_words), np.uint64)
        masks[owner, word] = cell_masks
        return _count_all_words, (masks, sizes)
    return _count_chosen_words, (*_word_lists(owner, word, cell_masks, n_groups), sizes)


def _word_lists(
    owner: NDArray[np.int64], word: NDArray[np.int64], masks: NDArray[np.uint64], n_groups: int
) -> tuple[NDArray[np.int32], NDArray[np.uint64], NDArray[np.int32]]:
    """Cut each group's words into lists of one length, so that unequal groups waste little."""
    per_group = np.bincount(owner, minlength=n_groups)
    length = min(int(per_group.max()), -(-3 * len(word) // (2 * n_groups)))
    n_lists = -(-per_group // length)
    rank = np.arange(len(word)) - (np.cumsum(per_group) - per_group)[owner]
    place = (np.cumsum(n_lists) - n_lists)[owner] + rank // length, rank % length
    chosen = np.zeros((n_lists.sum(), length), np.int32)
    chosen_masks = np.zeros(chosen.shape, np.uint64)
    chosen[place], chosen_masks[place] = word, masks
    return chosen, chosen_masks, np.repeat(np.arange(n_groups, dtype=np.int32), n_lists)


def _words_in_row(n_samples: int) -> int:
    return -(-n_samples // (4 * ALIGNMENT)) * ALIGNMENT // 8
