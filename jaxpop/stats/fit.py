"""Maximum likelihood for any model that is written as a JAX function.

Constraints are removed by squares and sines, not by logarithms. A bound is then an ordinary
point, and a maximum that lies on it is reached as quickly as any other.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxpop.stats._lbfgs import Maximum, maximise
from jaxpop.stats._numerics import as_float, divide

__all__ = ["Fit", "Interval", "Simplex", "Status", "fit"]

_OFF_THE_BOUND = 1e-3  # on a bound the gradient vanishes, so a start there would never move
_CLOSE = 0.01  # in standard errors: a maximum, or a bound, that is this near has been reached


class Interval(NamedTuple):
    """Parameters from `low` to `high`, which may be infinite. Equal limits fix a parameter."""

    start: ArrayLike
    low: ArrayLike = 0.0
    high: ArrayLike = 1.0


class Simplex(NamedTuple):
    """Proportions that sum to 1 along the last axis. Those that start at 0 are padding."""

    start: ArrayLike


class Status(IntEnum):
    CONVERGED = 0
    AT_BOUND = 1
    """Converged, with some parameter on a bound. The others' errors take it as known."""
    NOT_IDENTIFIED = 2
    """The information is singular: this is a ridge or a saddle. Fix or drop a parameter."""
    NOT_CONVERGED = 3
    """Allow more steps, or declare the limits beyond which the log-likelihood is not finite."""
    NOT_FINITE = 4
    """The log-likelihood or its gradient is not finite. Start elsewhere."""


class Fit(NamedTuple):
    params: Any
    """The estimates, shaped like the start."""
    se: Any
    """Their standard errors: NaN on a bound or without convergence, and 0 where fixed."""
    covariance: Array | None
    """The inverse observed information, in the order of `ravel_pytree(params)`."""
    log_likelihood: Array
    status: Array
    """A `Status`."""
    steps: Array

    @property
    def converged(self) -> Array:
        return self.status <= Status.AT_BOUND


def fit(
    log_likelihood: Callable[[Any], Array],
    start: Any,
    *,
    max_steps: int = 1000,
    covariance: bool = True,
) -> Fit:
    """Climb from `start` to a maximum of `log_likelihood(params)`, by L-BFGS.

    `start` is a PyTree of `Interval`s, `Simplex`es and unconstrained arrays. The function gets
    the same tree with plain arrays, and returns a scalar. Use `jax.vmap` for many data sets or
    starts. With `covariance=False` no Hessian is built, memory is linear in the parameters,
    `se` and `covariance` are None, and neither bounds nor ridges are reported.

        params = argmax log_likelihood
        covariance = J (-Hessian)^-1 J', where J undoes the removal of constraints

    Shapes: `params` and `se` are shaped like `start`; `covariance` is (parameters, parameters).
    Source: Nocedal (1980) for L-BFGS.
    """
    leaves, tree = jax.tree.flatten(start, is_leaf=lambda x: isinstance(x, Interval | Simplex))
    parts = [_on_simplex(x) if isinstance(x, Simplex) else _in_interval(x) for x in leaves]
    free, unravel = ravel_pytree([part.free for part in parts])

    def each(method: str, free: Array) -> list[Array]:
        return [getattr(part, method)(z) for part, z in zip(parts, unravel(free), strict=True)]

    def params(free: Array) -> Any:
        return jax.tree.unflatten(tree, each("value", free))

    def height(free: Array) -> Array:
        value = log_likelihood(params(free)) - sum(each("penalty", free))
        return jnp.where(jnp.isfinite(value), value, -jnp.inf).astype(free.dtype)

    def with_gradient(free: Array) -> tuple[Array, Array]:
        value, gradient = jax.value_and_grad(height)(free)
        return value[None], gradient

    top = maximise(with_gradient, 1, free, 0.0, max_steps, unit_curvature=False)
    free, steps = top.point, top.steps.astype(jnp.int32)
    if not covariance:
        value = top.terms[0] + sum(each("penalty", free))
        return Fit(params(free), None, None, value, _status(value, top.remaining), steps)
    free, highest, inverse, remaining, identified = _polish(height, top)
    value = highest + sum(each("penalty", free))
    jacobian = jax.jacfwd(lambda z: ravel_pytree(params(z))[0])(free)
    matrix = jacobian @ inverse @ jacobian.T
    se = jnp.sqrt(jnp.maximum(jnp.diagonal(matrix), 0))
    on_bound = ravel_pytree(each("room", free))[0] <= _CLOSE * se
    status = _status(value, remaining, identified, on_bound.any())
    converged = status <= Status.AT_BOUND
    se = ravel_pytree(params(free))[1](jnp.where(converged & ~on_bound, se, jnp.nan))
    return Fit(params(free), se, jnp.where(converged, matrix, jnp.nan), value, status, steps)


class _Part(NamedTuple):
    """One leaf of the parameters, as functions of unconstrained numbers."""

    free: Array
    value: Callable[[Array], Array]
    penalty: Callable[[Array], Array]
    """Pins the directions that change no parameter, so that the Hessian can be inverted."""
    room: Callable[[Array], Array]
    """The distance to the nearest bound; infinite for what is fixed."""


def _in_interval(leaf: Interval | ArrayLike) -> _Part:
    leaf = leaf if isinstance(leaf, Interval) else Interval(leaf, -jnp.inf, jnp.inf)
    start = as_float(leaf.start)
    start, low, high = (x.astype(start.dtype) for x in jnp.broadcast_arrays(start, *leaf[1:]))
    kinds = [jnp.isfinite(low) & jnp.isfinite(high), jnp.isfinite(low), jnp.isfinite(high)]
    origin = jnp.select(kinds[1:], [low, high], 0)
    width = jnp.select(kinds, [jnp.where(high >= low, high - low, jnp.nan), 1, -1], 1)
    share = divide(start - origin, width)
    inside = jnp.where(share > 0, share, _OFF_THE_BOUND)
    angle = jnp.arcsin(jnp.sqrt(jnp.where(inside < 1, inside, 1 - _OFF_THE_BOUND)))
    fixed = width == 0

    def value(z: Array) -> Array:
        return origin + width * jnp.select(kinds, [jnp.sin(z) ** 2, z**2, z**2], z)

    return _Part(
        free=jnp.select([fixed, *kinds], [0, angle, jnp.sqrt(inside), jnp.sqrt(inside)], start),
        value=value,
        penalty=lambda z: jnp.where(fixed, z**2, 0).sum(),
        room=lambda z: jnp.where(fixed, jnp.inf, jnp.minimum(value(z) - low, high - value(z))),
    )


def _on_simplex(leaf: Simplex) -> _Part:
    start = as_float(leaf.start)
    used = start != 0

    def size(z: Array) -> Array:
        return jnp.where(used, z**2, 0).sum(-1, keepdims=True)

    def value(z: Array) -> Array:
        return divide(jnp.where(used, z**2, 0), size(z))

    def penalty(z: Array) -> Array:
        return ((size(z) - used.any(-1, keepdims=True)) ** 2).sum() + jnp.where(used, 0, z**2).sum()

    return _Part(
        free=jnp.sqrt(divide(start, start.sum(-1, keepdims=True))),
        value=value,
        penalty=penalty,
        room=lambda z: jnp.where(used, value(z), jnp.inf),
    )


def _polish(height: Callable[[Array], Array], point: Maximum) -> tuple[Array, ...]:
    """The parameters and height after a Newton step, the inverse Hessian, the squared distance
    that was left, and whether the Hessian is regular."""
    hessian = -jax.hessian(height)(point.point)
    scale = divide(1, jnp.sqrt(abs(jnp.diagonal(hessian))))
    sizes, axes = jnp.linalg.eigh(hessian * scale * scale[:, None])
    regular = sizes > jnp.finfo(sizes.dtype).eps ** 0.375
    axes *= scale[:, None]
    inverse = (axes * divide(1, jnp.where(regular, sizes, 0))) @ axes.T
    move = inverse @ point.gradient
    remaining = point.gradient @ move
    # L-BFGS compares values, which settles only half of the digits.
    trusted = regular.all() & (remaining <= _CLOSE**2)
    free = jnp.where(trusted, point.point + move, point.point)
    value = jnp.where(trusted, point.terms[0] + remaining / 2, point.terms[0])
    return free, value, inverse, remaining, regular.all()


def _noise(value: Array) -> Array:
    return 4 * jnp.finfo(value.dtype).eps * (1 + abs(value))


def _status(
    value: Array, remaining: Array, identified: ArrayLike = True, on_bound: ArrayLike = False
) -> Array:
    faults = {
        Status.NOT_FINITE: ~jnp.isfinite(value) | ~jnp.isfinite(remaining),
        Status.NOT_CONVERGED: remaining > _CLOSE**2 + 10 * _noise(value),
        Status.NOT_IDENTIFIED: jnp.logical_not(identified),
        Status.AT_BOUND: jnp.asarray(on_bound),
    }
    return jnp.select(list(faults.values()), list(map(int, faults)), int(Status.CONVERGED))
