"""Random numbers for simulators, where drawing them is most of the work.

On a CPU, XLA runs JAX's Threefry as a loop of its own and writes every number to memory. Here
Threefry only seeds a stream. The stream itself is a keyed hash of a counter, which XLA vectorises
and fuses with whatever consumes it.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

Shape = tuple[int, ...]

_WORD = np.uint32
_LARGEST_BELOW_ONE = 1 - 2.0**-24  # in 32-bit floats too


def seed_of(key: Array) -> Array:
    """(2,) words that stand for a JAX key in the functions below."""
    return jax.random.bits(key, (2,), jnp.uint32)


def fork(seed: Array, index: Array | int) -> Array:
    """An independent seed for each index, as `jax.random.fold_in` gives for keys."""
    word = jnp.asarray(index).astype(jnp.uint32) * _WORD(2) + jnp.arange(2, dtype=jnp.uint32)
    return _hash(~seed[::-1], word)


def bits(seed: Array, shape: Shape) -> Array:
    """Uniform 32-bit words."""
    size = math.prod(shape)
    if size > 2**32:
        raise ValueError(f"{size:,} draws from one key is too many; split the work over keys")
    return _hash(seed, lax.iota(jnp.uint32, size).reshape(shape))


def threshold(chance: Array) -> Array:
    """The word that `bits` falls below with this chance, to within 2^-32."""
    word = (jnp.clip(chance, 0, _LARGEST_BELOW_ONE) * 2.0**32).astype(jnp.uint32)
    return jnp.where(chance > _LARGEST_BELOW_ONE, ~_WORD(0), word)


def uniform(seed: Array, shape: Shape, dtype: DTypeLike = jnp.float32) -> Array:
    """Uniform numbers strictly between 0 and 1, with 31 bits in float64 and 23 in float32."""
    kept = min(31, jnp.finfo(dtype).nmant)
    whole = (bits(seed, shape) >> _WORD(32 - kept)).astype(jnp.int32)
    return (whole.astype(dtype) + 0.5) * 2.0**-kept


def log_gamma(seed: Array, shape_parameter: Array) -> Array:
    """Logarithms of gamma variates, by Marsaglia and Tsang's (2000) rejection method."""
    alpha = shape_parameter.ravel()  # a short last axis would not vectorise
    shape, dtype = alpha.shape, alpha.dtype
    d = alpha + 2 / 3  # that of shape + 1, which the last line brings down again

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        round_, found = state
        normal = math.sqrt(2) * lax.erf_inv(2 * uniform(fork(seed, 2 * round_), shape, dtype) - 1)
        v = (1 + normal * lax.rsqrt(9 * d)) ** 3
        bound = normal**2 / 2 + d * (1 - v + jnp.log(v))  # NaN, so refused, where v < 0
        accepted = jnp.log(uniform(fork(seed, 2 * round_ + 1), shape, dtype)) < bound
        return round_ + 1, jnp.where((found == 0) & accepted, v, found)

    start = jnp.where((alpha >= 0) & jnp.isfinite(d), 0, jnp.nan).astype(dtype)
    _, v = lax.while_loop(lambda state: (state[1] == 0).any(), attempt, (jnp.int32(1), start))
    logs = jnp.log(d * v) + jnp.log(uniform(fork(seed, 0), shape, dtype)) / alpha
    return logs.reshape(shape_parameter.shape)


def _hash(seed: Array, counter: Array) -> Array:
    return _mix(_mix(counter ^ seed[0]) + seed[1])


def _mix(word: Array) -> Array:
    """The finaliser of MurmurHash3: every bit of the input changes half of the output."""
    word = (word ^ (word >> _WORD(16))) * _WORD(0x85EBCA6B)
    word = (word ^ (word >> _WORD(13))) * _WORD(0xC2B2AE35)
    return word ^ (word >> _WORD(16))
