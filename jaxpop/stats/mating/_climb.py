"""Limited-memory BFGS (Nocedal 1980) with one evaluation a step.

A line search nested in the loop would compile the likelihood twice, and under `vmap` would make
every replicate wait at every step for the slowest search.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats._numerics import divide

_MEMORY = 8
_SHORTEST_STEP = 1e-7
_SUFFICIENT_GAIN = 1e-4
_GAIN_LEFT_AFTER_A_STALL = 1e-3


class Summit(NamedTuple):
    point: Array
    terms: Array
    converged: Array
    steps: Array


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


def climb(
    terms_and_gradient: Callable[[Array], tuple[Array, Array]],
    n_terms: int,
    start: Array,
    tolerance: Array | float,
    max_steps: Array | int,
) -> Summit:
    """Maximise a sum of terms with a curvature near 1, until less than `tolerance` is to gain."""

    def rounding(state: _State) -> Array:
        return 4 * jnp.finfo(start.dtype).eps * jnp.abs(state.terms).sum()

    def gain_left(state: _State) -> Array:
        return jnp.maximum(state.gradient @ state.direction, state.gradient @ state.gradient) / 2

    def arrived(state: _State) -> Array:
        stalled = state.length < _SHORTEST_STEP
        allowed = jnp.where(stalled, _GAIN_LEFT_AFTER_A_STALL, tolerance) + rounding(state)
        return (state.steps > 0) & (gain_left(state) <= allowed)

    def unfinished(state: _State) -> Array:
        return ~arrived(state) & (state.steps < max_steps) & (state.length >= _SHORTEST_STEP)

    def step(state: _State) -> _State:
        move = state.length * state.direction
        terms, gradient = terms_and_gradient(state.point + move)
        promised = state.gradient @ move
        gain = (terms - state.terms).sum()
        accept = (state.steps == 0) | (gain >= _SUFFICIENT_GAIN * promised - rounding(state))
        forward = _advance(state, move, terms, gradient)
        to_top_of_parabola = jnp.nan_to_num(promised / (2 * (promised - gain)))
        back = state._replace(length=state.length * jnp.clip(to_top_of_parabola, 0.1, 0.5))
        chosen = jax.tree.map(lambda a, b: jnp.where(accept, a, b), forward, back)
        return chosen._replace(steps=state.steps + 1)

    zeros, memory = jnp.zeros_like(start), jnp.zeros((_MEMORY, len(start)), start.dtype)
    one, terms = jnp.ones((), start.dtype), jnp.zeros(n_terms, start.dtype)
    first = _State(start, terms, zeros, zeros, one, memory, memory, jnp.zeros((), int))
    last = lax.while_loop(unfinished, step, first)
    return Summit(last.point, last.terms, arrived(last), last.steps)


def _advance(state: _State, move: Array, terms: Array, gradient: Array) -> _State:
    change = state.gradient - gradient
    concave = move @ change > 1e-10 * (change @ change)

    def remember(old: Array, new: Array) -> Array:
        return jnp.where(concave, jnp.concatenate([new[None], old[:-1]]), old)

    moves, changes = remember(state.moves, move), remember(state.changes, change)
    # A convex stretch, as on leaving a bound, teaches BFGS nothing: stride out instead.
    length = jnp.where(concave | (state.steps == 0), 1, 2 * state.length)
    direction = _direction(gradient, moves, changes)
    point = state.point + move
    return _State(point, terms, gradient, direction, length, moves, changes, state.steps)


def _direction(gradient: Array, moves: Array, changes: Array) -> Array:
    """The two-loop recursion. Empty rows of the memory do nothing."""
    inverse = divide(jnp.ones((), gradient.dtype), (moves * changes).sum(1))

    def newest_first(vector: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        move, change, rho = row
        alpha = rho * (move @ vector)
        return vector - alpha * change, alpha

    def oldest_first(vector: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        move, change, rho, alpha = row
        return vector + (alpha - rho * (change @ vector)) * move, None

    vector, alphas = lax.scan(newest_first, gradient, (moves, changes, inverse))
    vector *= divide(moves[0] @ changes[0], changes[0] @ changes[0], 1.0)
    return lax.scan(oldest_first, vector, (moves, changes, inverse, alphas), reverse=True)[0]
