"""Counting two-bit genotypes by population counts, without unpacking them.

Words hold PLINK 1 codes: 00 alternative homozygote, 01 missing, 10 heterozygote, 11 reference
homozygote. A mask has the low bit of each of a population's samples set.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats.counts import Counts


def count_all_words(words: Array, masks: Array, sizes: Array) -> Counts:
    """Count (loci, words) under (populations, words) masks; `sizes` are the masks' samples.

    The number of words must be even.
    """
    half = words.shape[1] // 2
    even = words.dtype.type(jnp.iinfo(words.dtype).max // 3)  # 0101...
    left, right = words[:, None, :half], words[:, None, half:]
    # Interleaving the two halves of a row fills every bit, which halves the work per population.
    low = (left & even) | ((right & even) << 1)
    high = ((left >> 1) & even) | (right & ~even)
    folded = masks[:, :half] | (masks[:, half:] << 1)
    low, high, both = _count_bits(low & folded, high & folded)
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


def _count_bits(low: Array, high: Array) -> tuple[Array, ...]:
    bits = tuple(map(lax.population_count, (low, high, low & high)))
    zeros = (low.dtype.type(0),) * 3
    # XLA fuses one reduction of three operands into a single loop; three sums are 20 times slower.
    sums = lax.reduce(bits, zeros, lambda a, b: jax.tree.map(jnp.add, a, b), (2,))
    return tuple(total.astype(jnp.int32) for total in sums)


def _as_counts(low: Array, high: Array, both: Array, sizes: Array) -> Counts:
    heterozygotes = high - both
    homozygotes = jnp.stack([both, sizes - low - heterozygotes], axis=-1)
    return Counts(2 * homozygotes + heterozygotes[..., None], homozygotes)
