"""Random numbers for simulators and Monte Carlo tests, where drawing them is most of the work.

On a CPU, XLA runs JAX's Threefry as a loop of its own and writes every number to memory. A stream
here is a keyed hash of a counter, which XLA vectorises and fuses with whatever consumes it.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

Shape = tuple[int, ...]
Seed = tuple[Array, Array]

_WORD = np.uint32
_GOLDEN = _WORD(0x9E3779B9)
_FIRST_SEED: Any = _WORD(1), _WORD(2)
_UNROLLED_CLASSES = 8
_TRIALS_AT_ONCE = 32  # XLA sums a longer axis in stages, at five times the cost


@jax.jit
def seed_of(key: Array) -> Seed:
    """The two words that stand for one JAX key in the functions below."""
    words = jax.random.key_data(key)
    if words.ndim != 1:
        raise TypeError(f"expected one key, not an array of {words.shape[:-1]}; use jax.vmap")
    return reduce(fork, words, _FIRST_SEED)


@jax.jit
def fork(seed: Seed, index: ArrayLike) -> Seed:
    """An independent seed for each index, as `jax.random.fold_in` gives for keys."""
    # A loop makes XLA store the seed. It would otherwise fuse a chain of forks into whatever draws
    # from it, and take time that doubles with each link to compile that.
    return _fork(partial(lax.fori_loop, _WORD(0), _WORD(2)), seed, jnp.asarray(index).astype(_WORD))


def _fork(twice: Callable[..., Seed], seed: Any, word: Any) -> Seed:
    first, second = seed

    def half_of_a_hash(step: Array, words: Seed) -> Seed:
        return _mix(words[0] + step * first), _mix(words[1] + step * ~second)

    return twice(half_of_a_hash, (word ^ ~second, word ^ (first + _GOLDEN)))


def forks_on_host(key_data: np.ndarray, count: int) -> list[Seed]:
    """`forks(seed_of(key), count)` for the (keys, 2) data of many. Each fork in a kernel takes a
    fortieth of a second to compile."""
    on_host = partial(_fork, lambda half, words: half(_WORD(1), half(_WORD(0), words)))
    seed = reduce(on_host, key_data.T, _FIRST_SEED)
    return [on_host(seed, _WORD(index)) for index in range(count)]


def forks(seed: Seed, count: int) -> list[Seed]:
    return [fork(seed, index) for index in range(count)]


def bits(seed: Seed, shape: Shape) -> Array:
    """Uniform 32-bit words."""
    size = math.prod(shape)
    if size >= 2**32:
        raise ValueError(f"{size:,} draws from one key is too many; split the work over keys")
    return _hash(seed, lax.iota(jnp.uint32, size).reshape(shape))


def streams(seed: Seed, count: int) -> Callable[[Array], Array]:
    """For a loop: from the number of its step, a uniform 32-bit word for each of `count` streams.

    Each stream hashes an arithmetic sequence of its own, at half the cost of `bits`.
    """
    return streams_of_forks(forks(seed, 2), count)


def streams_of_forks(seeds: list[Seed], count: int) -> Callable[[Array], Array]:
    """`streams`, from the seed's first two `forks`."""
    origin, stride = (bits(own, (count,)) for own in seeds)
    return lambda step: _mix(origin + step * (stride | 1))


def words(seed: Seed, shape: Shape) -> Array:
    """Uniform 31-bit words, to compare with a `threshold`."""
    return bits(seed, shape) >> _WORD(1)


def threshold(chance: ArrayLike) -> Array:
    """The word that one of `words` falls below with this chance. Chances of 0 and 1 are exact."""
    return (jnp.clip(jnp.nan_to_num(chance), 0, 1) * 2.0**31).astype(jnp.uint32)


@partial(jax.jit, static_argnames="shape")
def bernoulli(seed: Seed, chance: ArrayLike, shape: Shape) -> Array:
    return words(seed, shape) < threshold(chance)


@partial(jax.jit, static_argnames="shape")
def below(seed: Seed, limit: ArrayLike, shape: Shape) -> Array:
    """Uniform int32 from 0 to `limit` - 1."""
    return (bits(seed, shape) % jnp.asarray(limit).astype(jnp.uint32)).astype(jnp.int32)


@partial(jax.jit, static_argnames=("shape", "dtype"))
def uniform(seed: Seed, shape: Shape, dtype: DTypeLike = jnp.float32) -> Array:
    """Uniform numbers strictly between 0 and 1, with 31 bits in float64 and 23 in float32."""
    kept = min(31, jnp.finfo(dtype).nmant)
    whole = (bits(seed, shape) >> _WORD(32 - kept)).astype(jnp.int32)
    return (whole.astype(dtype) + 0.5) * 2.0**-kept


@partial(jax.jit, static_argnames="shape")
def categorical(seed: Seed, weights: Array, shape: Shape, row: Array | None = None) -> Array:
    """Int32 classes. The (..., k) `weights`, without their last axis, broadcast to `shape`.

    Or `weights` are (..., rows, k), and `row`, (..., draws), picks those of each draw.
    """
    edges, draw, classes = _edges(weights), words(seed, shape), weights.shape[-1]

    def count(index: int, passed: Array) -> Array:
        edge = edges[..., index]
        return passed + (draw >= (edge if row is None else jnp.take_along_axis(edge, row, -1)))

    start = jnp.zeros(shape, jnp.int32)
    return lax.fori_loop(0, classes - 1, count, start, unroll=min(classes, _UNROLLED_CLASSES))


@jax.jit
def multinomial(seed: Seed, trials: Array, weights: Array) -> Array:
    """Int32 counts of the (..., k) classes: all 0 where the weights are NaN.

    Up to thousands of trials, which can be traced, counting them is quicker than drawing binomials.
    """
    shape = jnp.broadcast_shapes(trials.shape, weights.shape[:-1])
    edges = jnp.where(weights.sum(-1, keepdims=True) > 0, _edges(weights), 0)[..., None]
    trials = trials.astype(jnp.int32)

    def tally(step: Array, passed: Array) -> Array:
        draw = words(fork(seed, step), (*shape, 1, _TRIALS_AT_ONCE))
        wanted = (
            step * _TRIALS_AT_ONCE + lax.iota(jnp.int32, _TRIALS_AT_ONCE) < trials[..., None, None]
        )
        return passed + (jnp.where(wanted, draw, _WORD(2**31)) < edges).sum(-1, dtype=jnp.int32)

    rounds = -(-trials.max(initial=0) // _TRIALS_AT_ONCE)
    none = jnp.zeros((*shape, weights.shape[-1]), jnp.int32)
    return jnp.diff(lax.fori_loop(jnp.int32(0), rounds, tally, none), prepend=jnp.int32(0))


def _edges(weights: Array) -> Array:
    """A word is of the first class whose edge is above it."""
    widths = threshold(weights / weights.sum(-1, keepdims=True))
    # Rounding goes to the commonest class, so that a class of weight 0 is never drawn.
    spare = _WORD(2**31) - widths.sum(-1, keepdims=True, dtype=jnp.uint32)
    commonest = jnp.arange(widths.shape[-1]) == widths.argmax(-1, keepdims=True)
    return jnp.cumsum(widths + spare * commonest, -1, dtype=jnp.uint32)


@jax.jit
def log_gamma(seed: Seed, shape_parameter: Array) -> Array:
    """Logarithms of gamma variates, by Marsaglia and Tsang's (2000) rejection method."""
    alpha = shape_parameter.ravel()  # a short last axis would not vectorise
    d = alpha + 2 / 3  # that of alpha + 1, which the last draw brings down again

    def draw(index: ArrayLike) -> Array:
        return uniform(fork(seed, index), alpha.shape, alpha.dtype)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        step, found = state
        normal = math.sqrt(2) * lax.erf_inv(2 * draw(2 * step) - 1)
        v = (1 + normal * lax.rsqrt(9 * d)) ** 3
        bound = normal**2 / 2 + d * (1 - v + jnp.log(v))  # NaN, so refused, where v < 0
        accepted = jnp.log(draw(2 * step + 1)) < bound
        return step + 1, jnp.where((found == 0) & accepted, v, found)

    start = jnp.where((alpha >= 0) & jnp.isfinite(d), 0, jnp.nan).astype(alpha.dtype)
    _, v = lax.while_loop(lambda state: (state[1] == 0).any(), attempt, (jnp.int32(1), start))
    return (jnp.log(d * v) + jnp.log(draw(0)) / alpha).reshape(shape_parameter.shape)


@jax.jit
def _hash(seed: Seed, counter: Array) -> Array:
    return _mix(_mix(counter ^ seed[0]) + seed[1])


def _mix(word: Array) -> Array:
    """The finaliser of MurmurHash3: every bit of the input changes half of the output."""
    word = (word ^ (word >> _WORD(16))) * _WORD(0x85EBCA6B)
    word = (word ^ (word >> _WORD(13))) * _WORD(0xC2B2AE35)
    return word ^ (word >> _WORD(16))
