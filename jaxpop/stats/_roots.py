"""Safeguarded Newton iteration, element by element.

Every function handed in is positive below its root and negative above it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpop.stats._numerics import divide, namespace

_MAX_STEPS = 200  # twice what bisection alone would need, and more

WithSlope = Callable[[Any], tuple[Any, Any]]


def with_slope(function: Callable[[Array], Array]) -> WithSlope:
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))


def root(function: Callable[[Array], Array], low: Any, high: Any, start: Array) -> Array:
    """`solve`, with the slope by autodiff and the result differentiable implicitly."""
    low, high, start = lax.stop_gradient((low, high, start))
    return lax.custom_root(
        function,
        start,
        lambda equation, guess: solve(with_slope(equation), low, high, guess),
        lambda linear, y: y * divide(1.0, linear(jnp.ones_like(y))),
    )


def solve(function: WithSlope, low: Any, high: Any, start: Any, digits: float = 0.75) -> Any:
    """The root between `low` and `high`, the end beyond which it lies, or NaN on failure.

    It stops at a step that changes none of the leading share `digits` of the digits. An element
    that has stopped stays put, so its result does not depend on the rest of the batch.
    """
    xp = namespace(start)
    tolerance = float(xp.finfo(start.dtype).eps) ** digits
    low, high = (xp.broadcast_to(end, start.shape).astype(start.dtype) for end in (low, high))
    start = xp.where((start > low) & (start < high), start, (low + high) / 2)

    # The search is one array, since each array of a loop's state is compiled apart.
    def unfinished(state: tuple[Any, Any]) -> Any:
        return (state[0][3] > 0).any() & (state[1] < _MAX_STEPS)

    def step(state: tuple[Any, Any]) -> tuple[Any, Any]:
        search, steps = state
        return _advance(search, *function(search[0]), tolerance), steps + 1

    state = xp.stack([start, low, high, high - low, high - low]), 0
    if xp is np:
        while unfinished(state):
            state = step(state)
    else:
        state = lax.while_loop(unfinished, step, state)
    return xp.where(state[0][3] > 0, xp.nan, state[0][0])


def _advance(search: Any, value: Any, slope: Any, tolerance: float) -> Any:
    """Take Newton's step if it stays in the bracket and shrinks fast enough, or else bisect.

    The search holds the point, its bracket and its last two moves. A last move of 0 ends it.
    """
    xp = namespace(search)
    x, low, high, last_move, earlier_move = search
    low, high = xp.where(value > 0, x, low), xp.where(value > 0, high, x)
    newton = x - value / xp.where((slope < 0) & (slope > -xp.inf), slope, xp.nan)
    small = tolerance * (1 + abs(x))
    shrinking = (newton > low) & (newton < high) & (2 * abs(newton - x) <= earlier_move)
    moved = xp.where(shrinking | (abs(newton - x) <= small), newton, (low + high) / 2)
    moved = xp.where(last_move > 0, xp.where(xp.isnan(value), xp.nan, moved), x)
    move = abs(moved - x)
    return xp.stack([moved, low, high, xp.where(move > small, move, 0), last_move])
