"""Reading and searching text in a kernel eight bytes at a time, as little-endian words."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

ONES, HIGH_BITS = np.uint64(0x0101010101010101), np.uint64(0x8080808080808080)


def words_at(text: Array, at: Array, count: int) -> Array:
    window = lax.dynamic_slice_in_dim(text, at, 8 * count)
    return lax.bitcast_convert_type(window.reshape(count, 8), jnp.uint64)


def with_words(text: Array, words: Iterable[Array], at: Array) -> Array:
    """XLA stores a word in one step only if it is put alone, and has no other use."""
    for number, word in enumerate(words):
        piece = lax.bitcast_convert_type(word, jnp.uint8)
        text = lax.dynamic_update_slice_in_dim(text, piece, at + 8 * number, 0)
    return text


def joined_digits(digits: Array) -> Array:
    """The number whose eight digits are these bytes: they are joined in twos, fours and eights."""
    for width, mask in [(1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF)]:
        digits = digits * np.uint64(10**width) + (digits >> np.uint64(8 * width)) & np.uint64(mask)
    return digits


def bytes_equal(word: Array, byte: int) -> Array:
    """High bits, of which the lowest marks the first such byte."""
    differences = word ^ ONES * np.uint64(byte)
    return differences - ONES & ~differences & HIGH_BITS


def first_flagged(flags: Array) -> Array:
    """The index of the first byte that is flagged, or 8."""
    return lax.population_count(flags - np.uint64(1) & ~flags).astype(jnp.int32) >> 3
