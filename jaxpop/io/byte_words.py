"""Reading and searching text in a kernel eight bytes at a time, as little-endian words."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

ONES, HIGH_BITS = np.uint64(0x0101010101010101), np.uint64(0x8080808080808080)


def words_at(text: Array, at: Array, count: int) -> Array:
    window = lax.dynamic_slice_in_dim(text, at, 8 * count)
    return lax.bitcast_convert_type(window.reshape(count, 8), jnp.uint64)


def bytes_equal(word: Array, byte: int) -> Array:
    """High bits, of which the lowest marks the first such byte."""
    differences = word ^ ONES * np.uint64(byte)
    return differences - ONES & ~differences & HIGH_BITS


def first_flagged(flags: Array) -> Array:
    """The index of the first byte that is flagged, or 8."""
    return lax.population_count(flags - np.uint64(1) & ~flags).astype(jnp.int32) >> 3
