"""Counting two-bit genotypes by population counts, without unpacking them.

Words hold PLINK 1 codes: 00 alternative homozygote, 01 missing, 10 heterozygote, 11 reference
homozygote. A mask has the low bit of each of a population's samples set.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats._numerics import sum_together
from jaxpop.stats.counts import Counts

_FIELD_BITS = 21  # three counts share a word
MOST_UNALIGNED = (1 << _FIELD_BITS) - 1


def count_all_words(words: Array, masks: Array, sizes: Array) -> Counts:
    """Count (loci, words) under (populations, words) masks; `sizes` are the masks' samples.

    The number of words must be even.
    """
    low, high = _interleaved(words[:, None])
    folded = _interleaved(masks)[0]
    return _as_counts(*_count_bits(low & folded, high & folded), sizes)


def count_unaligned_rows(
    n_rows: int, words: Array, first_byte: Array, row_bytes: Array, masks: Array, sizes: Array
) -> Counts:
    """As `count_all_words`, for rows that follow one another in a vector of 64-bit words.

    It must reach one word past the last row's masks. For a few populations of at most
    `MOST_UNALIGNED` samples; the bytes are read once, and not copied.
    """

    def masked(rows: Array) -> list[Array]:
        starts = first_byte + row_bytes * rows[:, None]
        axes, length = lax.GatherDimensionNumbers((1,), (), (0,)), masks.shape[1] + 1
        windows = lax.gather(words, starts >> 3, axes, (length,), mode="promise_in_bounds")
        shift = (8 * (starts & 7)).astype(words.dtype)
        low, high = _interleaved(windows[:, :-1] >> shift | windows[:, 1:] << 1 << 63 - shift)
        # With an axis of populations, XLA would write the windows out before it counts them.
        return [_counts_in_one_word(low & mask, high & mask) for mask in _interleaved(masks)[0]]

    if len(masks) > 1:
        sums = jnp.stack(sum_together(*masked(jnp.arange(n_rows))), axis=1)
    else:  # it would wait for memory, which serves two streams quicker than one
        rows = jnp.arange(-(-n_rows // 2))
        halves = sum_together(*masked(rows), *masked(jnp.minimum(rows + len(rows), n_rows - 1)))
        sums = jnp.concatenate(halves)[:n_rows, None]
    low, high, both = (
        (sums >> _FIELD_BITS * place & MOST_UNALIGNED).astype(jnp.int32) for place in range(3)
    )
    return _as_counts(low, high, both, sizes)


def count_chosen_words(
    words: Array, chosen: Array, masks: Array, owners: Array, sizes: Array
) -> Counts:
    """Count only the words that each population touches.

    `chosen` (lists, length) indexes words, `masks` has a mask for each, and `owners` (lists,) is
    each list's population.
    """
    picked = words.at[:, chosen].get(mode="promise_in_bounds")
    per_list = _count_bits(picked & masks, (picked >> 1) & masks)
    low, high, both = (jax.ops.segment_sum(bits.T, owners, len(sizes)).T for bits in per_list)
    return _as_counts(low, high, both, sizes)


def count_carriers(carriers: Array, homozygotes: Array) -> Counts:
    """From (..., alleles, words), with a bit for each individual with one copy or two, and two."""
    some, two = (
        x.astype(jnp.int32)
        for x in sum_together(*map(lax.population_count, (carriers, homozygotes)))
    )
    return Counts(some + two, two)


def _interleaved(words: Array) -> tuple[Array, Array]:
    """The low bits and the high bits. Those of a row's two halves fill every bit of half a row,
    which halves the work per population."""
    half = words.shape[-1] // 2
    even = words.dtype.type(jnp.iinfo(words.dtype).max // 3)  # 0101...
    left, right = words[..., :half], words[..., half:]
    return (left & even) | ((right & even) << 1), ((left >> 1) & even) | (right & ~even)


def _count_bits(low: Array, high: Array) -> tuple[Array, Array, Array]:
    sums = sum_together(*map(lax.population_count, (low, high, low & high)))
    low, high, both = (total.astype(jnp.int32) for total in sums)
    return low, high, both


def _counts_in_one_word(low: Array, high: Array) -> Array:
    low, high, both = map(lax.population_count, (low, high, low & high))
    return low | high << _FIELD_BITS | both << 2 * _FIELD_BITS


def _as_counts(low: Array, high: Array, both: Array, sizes: Array) -> Counts:
    heterozygotes = high - both
    homozygotes = jnp.stack([both, sizes - low - heterozygotes], axis=-1)
    return Counts(2 * homozygotes + heterozygotes[..., None], homozygotes)
