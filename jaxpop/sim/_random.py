"""Random numbers for simulators, where drawing them is most of the work.

On a CPU, XLA runs JAX's Threefry as a loop of its own and writes every number to memory. A stream
here is a keyed hash of a counter, which XLA vectorises and fuses with whatever consumes it.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

Shape = tuple[int, ...]
Seed = tuple[Array, Array]

_WORD = np.uint32
_GOLDEN = _WORD(0x9E3779B9)
_UNROLLED_CLASSES = 8


@jax.jit
def seed_of(key: Array) -> Seed:
    """The two words that stand for one JAX key in the functions below."""
    words = jax.random.key_data(key)
    if words.ndim != 1:
        raise TypeError(f"expected one key, not an array of {words.shape[:-1]}; use jax.vmap")
    seed = (jnp.uint32(1), jnp.uint32(2))
    for word in words:
        seed = fork(seed, word)
    return seed


@jax.jit
def fork(seed: Seed, index: ArrayLike) -> Seed:
    """An independent seed for each index, as `jax.random.fold_in` gives for keys."""
    word, (first, second) = jnp.asarray(index).astype(jnp.uint32), seed
    return _hash((~second, first), word), _hash((first + _GOLDEN, ~second), word)


def forks(seed: Seed, count: int) -> list[Seed]:
    return [fork(seed, index) for index in range(count)]


def bits(seed: Seed, shape: Shape) -> Array:
    """Uniform 32-bit words."""
    size = math.prod(shape)
    if size >= 2**32:
        raise ValueError(f"{size:,} draws from one key is too many; split the work over keys")
    return _hash(seed, lax.iota(jnp.uint32, size).reshape(shape))


def tickets(seed: Seed, shape: Shape) -> Array:
    """Uniform 31-bit words, to compare with a `threshold`."""
    return bits(seed, shape) >> _WORD(1)


def threshold(chance: ArrayLike) -> Array:
    """The word that a ticket falls below with this chance. Chances of 0 and 1 are exact."""
    return (jnp.clip(jnp.nan_to_num(chance), 0, 1) * 2.0**31).astype(jnp.uint32)


@partial(jax.jit, static_argnames="shape")
def bernoulli(seed: Seed, chance: ArrayLike, shape: Shape) -> Array:
    return tickets(seed, shape) < threshold(chance)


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
    widths = threshold(weights / weights.sum(-1, keepdims=True))
    # Rounding goes to the commonest class, so that a class of weight 0 is never drawn.
    spare = _WORD(2**31) - widths.sum(-1, keepdims=True, dtype=jnp.uint32)
    commonest = jnp.arange(widths.shape[-1]) == widths.argmax(-1, keepdims=True)
    edges = jnp.cumsum(widths + spare * commonest, -1, dtype=jnp.uint32)
    draw, classes = tickets(seed, shape), edges.shape[-1]

    def count(index: int, passed: Array) -> Array:
        edge = edges[..., index]
        return passed + (draw >= (edge if row is None else jnp.take_along_axis(edge, row, -1)))

    start = jnp.zeros(shape, jnp.int32)
    return lax.fori_loop(0, classes - 1, count, start, unroll=min(classes, _UNROLLED_CLASSES))


def binomial(seed: Seed, trials: Array, chance: Array) -> Array:
    """Int32 numbers of successes, at a cost of about trials / 16 + log2(trials) random words.

    A trial succeeds if a uniform number is below `chance`. Compare all the numbers with it one
    binary digit at a time: half are settled at each digit, and a word's population count says how
    many of 32 stay tied.
    """
    trials, chance = jnp.broadcast_arrays(trials, chance)
    shape = chance.shape
    trials, limit = trials.ravel().astype(jnp.uint32), threshold(chance.ravel())

    def compare(state: tuple[Array, ...]) -> tuple[Array, ...]:
        step, digits, waiting, tied, successes = state
        taken = jnp.minimum(waiting, 32)
        word = _hash(seed, step * _WORD(limit.size) + lax.iota(jnp.uint32, limit.size))
        still_tied = lax.population_count(word >> (32 - taken))
        successes += (digits >> 31) * (taken - still_tied)
        waiting, tied = waiting - taken, tied + still_tied
        advance = waiting == 0
        digits = jnp.where(advance, digits << 1, digits)
        waiting = jnp.where(digits == 0, 0, jnp.where(advance, tied, waiting))
        return step + 1, digits, waiting, jnp.where(advance, 0, tied), successes

    certain = (limit >> 31) * trials
    start: tuple[Array, ...] = (jnp.uint32(0), limit << 1, trials - certain, 0 * trials, certain)
    *_, successes = lax.while_loop(lambda state: state[2].any(), compare, start)
    return successes.astype(jnp.int32).reshape(shape)


@jax.jit
def multinomial(seed: Seed, trials: ArrayLike, weights: Array) -> Array:
    """Int32 counts of the (..., k) classes: all 0 where the weights are NaN."""
    shape = jnp.broadcast_shapes(jnp.shape(trials), weights.shape[:-1])
    weights = jnp.moveaxis(weights, -1, 0)
    remaining = lax.cumsum(weights, reverse=True)
    later = jnp.concatenate([remaining[1:], jnp.zeros_like(remaining[:1])])
    chances = jnp.where(later == 0, 1, weights / remaining)

    def deal(left: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        drawn = binomial(fork(seed, item[0]), left, item[1])
        return left - drawn, drawn

    total = jnp.broadcast_to(jnp.where(remaining[0] > 0, trials, 0), shape).astype(jnp.int32)
    _, counts = lax.scan(deal, total, (jnp.arange(len(weights)), chances))
    return jnp.moveaxis(counts, 0, -1)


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
