"""Limited-memory BFGS (Nocedal 1980) with one evaluation a step.

A line search nested in the loop would compile the likelihood twice, and under `vmap` would make
every replicate wait at every step for the slowest search.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats._numerics import divide

_MEMORY = 8
_SUFFICIENT_GAIN = 1e-4
_SAME_SLOPE = 0.99
_GAIN_LEFT_AFTER_A_STALL = 1e-3
_MOST_UNSEEN = 1e-5


class Maximum(NamedTuple):
    point: Array
    terms: Array
    gradient: Array
    remaining: Array
    """The squared distance to the maximum in standard errors, as L-BFGS judges it."""
    converged: Array
    steps: Array
    evaluations: Array


class _State(NamedTuple):
    point: Array
    terms: Array
    gradient: Array
    direction: Array
    length: Array
    moves: Array
    """(memory, n): the latest steps, newest first."""
    changes: Array
    """The fall of the gradient over each."""
    steps: Array
    """-1 until the start is evaluated: by a step of no length, so that it is compiled once."""
    evaluations: Array


def maximise(
    terms_and_gradient: Callable[[Array], tuple[Array, Array]],
    n_terms: int,
    start: Array,
    tolerance: Array | float,
    max_steps: Array | int,
    *,
    unit_curvature: bool,
) -> Maximum:
    """Maximise a sum of terms, until less than `tolerance` is to gain.

    With `unit_curvature` the coordinates are in about standard errors, so the gradient is itself
    a good step and a measure of what is left. Otherwise nothing is assumed of their scale.
    """
    shortest = 1e-7 if unit_curvature else 1e-20

    def rounding(state: _State) -> Array:
        return 4 * jnp.finfo(start.dtype).eps * (1 + jnp.abs(state.terms).sum())

    def arrived(state: _State) -> Array:
        slope = state.gradient @ state.direction
        if unit_curvature:
            gain_left = jnp.maximum(slope, state.gradient @ state.gradient) / 2
        else:
            gain_left = slope * jnp.minimum(state.length, 1)
        allowed = jnp.where(state.length < shortest, _GAIN_LEFT_AFTER_A_STALL, tolerance)
        # In 32 bits the gradient still shows the way when the values no longer can.
        unseen = jnp.minimum(rounding(state), _MOST_UNSEEN if unit_curvature else jnp.inf)
        return (state.steps >= 0) & (gain_left <= allowed + unseen)

    def unfinished(state: _State) -> Array:
        return ~arrived(state) & (state.steps < max_steps) & (state.length >= shortest)

    def step(state: _State) -> _State:
        move = state.length * state.direction
        terms, gradient = terms_and_gradient(state.point + move)
        promised, gain = state.gradient @ move, (terms - state.terms).sum()
        # A vanishing step must gain for certain, or an approximate gradient would never stall.
        is_idle = (state.length < shortest**0.5) & (gradient @ move > _SAME_SLOPE * promised)
        enough = gain >= _SUFFICIENT_GAIN * promised + jnp.where(is_idle, 1, -1) * rounding(state)
        accept = (state.steps < 0) | (enough & jnp.isfinite(gradient @ move))
        forward = _advance(state, move, terms, gradient, unit_curvature)
        to_top_of_parabola = jnp.nan_to_num(promised / (2 * (promised - gain)))
        back = state._replace(length=state.length * jnp.clip(to_top_of_parabola, 0.1, 0.5))
        chosen = jax.tree.map(lambda a, b: jnp.where(accept, a, b), forward, back)
        return chosen._replace(evaluations=state.evaluations + 1)

    zeros, memory = jnp.zeros_like(start), jnp.zeros((_MEMORY, len(start)), start.dtype)
    one, terms, none = (
        jnp.ones((), start.dtype),
        jnp.zeros(n_terms, start.dtype),
        jnp.zeros((), int),
    )
    first = _State(start, terms, zeros, zeros, one, memory, memory, none - 1, none)
    last = lax.while_loop(unfinished, step, first)
    remaining = last.gradient @ last.direction
    return Maximum(*last[:3], remaining, arrived(last), last.steps, last.evaluations)


def _advance(
    state: _State, move: Array, terms: Array, gradient: Array, unit_curvature: bool
) -> _State:
    change = state.gradient - gradient
    concave = move @ change > 1e-10 * jnp.sqrt((move @ move) * (change @ change))

    def remember(old: Array, new: Array) -> Array:
        return jnp.where(concave, jnp.concatenate([new[None], old[:-1]]), old)

    moves, changes = remember(state.moves, move), remember(state.changes, change)
    # A convex stretch, as on leaving a bound, teaches BFGS nothing: stride out instead.
    length = jnp.where(concave | (state.steps < 0), 1, 2 * state.length)
    at_first = 1.0 if unit_curvature else lax.rsqrt(jnp.maximum(gradient @ gradient, 1))
    direction = _direction(gradient, moves, changes, at_first)
    point, counts = state.point + move, (state.steps + 1, state.evaluations)
    return _State(point, terms, gradient, direction, length, moves, changes, *counts)


def _direction(gradient: Array, moves: Array, changes: Array, at_first: Any) -> Array:
    """The two-loop recursion. Empty rows of the memory do nothing, and with none filled
    the gradient is multiplied by `at_first`."""
    inverse = divide(jnp.ones((), gradient.dtype), (moves * changes).sum(1))

    def newest_first(vector: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        move, change, rho = row
        alpha = rho * (move @ vector)
        return vector - alpha * change, alpha

    def oldest_first(vector: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        move, change, rho, alpha = row
        return vector + (alpha - rho * (change @ vector)) * move, None

    vector, alphas = lax.scan(newest_first, gradient, (moves, changes, inverse))
    vector *= divide(moves[0] @ changes[0], changes[0] @ changes[0], at_first)
    return lax.scan(oldest_first, vector, (moves, changes, inverse, alphas), reverse=True)[0]
