"""Long products and mixtures of small probabilities, without underflow."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax


def floor(like: Array) -> float:
    """Added to probabilities, so that an impossible call has a finite logarithm and gradient."""
    return 1e-30 if like.dtype == jnp.float64 else 1e-12


def safe_run(like: Array) -> int:
    """How many factors as small as `floor` can be multiplied without underflow."""
    return 10 if like.dtype == jnp.float64 else 3


def floored_log(x: Array, floors: int) -> Array:
    """log x, down to a power of `floor`. Its second derivative, 1 / x^2, must not overflow."""
    return jnp.log(jnp.maximum(x, max(floor(x) ** floors, 10 * jnp.finfo(x.dtype).tiny ** 0.5)))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def log_product(factors: Array, axis: int) -> Array:
    """The log of the product of factors between `floor` and its inverse.

    Logarithms cost more than all else, so as many factors as cannot underflow share one.
    """
    axis %= factors.ndim
    length = factors.shape[axis]
    width = -(-length // safe_run(factors))
    run = -(-length // width)
    padding = [(0, run * width - length if i == axis else 0) for i in range(factors.ndim)]
    padded = jnp.pad(factors, padding, constant_values=1)
    runs = padded.reshape(*factors.shape[:axis], run, width, *factors.shape[axis + 1 :])
    return jnp.log(runs.prod(axis)).sum(axis)


@log_product.defjvp
def _log_product_jvp(
    axis: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    return log_product(primals[0], axis), (tangents[0] / primals[0]).sum(axis)


def rescale(weights: Array, logs: Array, axis: int) -> tuple[Array, Array]:
    """exp(logs - shift) and the shift, which makes the largest weighted term along `axis` 1."""
    limits = jnp.finfo(logs.dtype)
    weighted = logs + jnp.where(weights > 0, jnp.log(weights + limits.tiny), limits.min / 4)
    shift = lax.stop_gradient(weighted).max(axis, keepdims=True)
    return jnp.exp(jnp.minimum(logs - shift, limits.maxexp / 3)), shift.squeeze(axis)


def log_mixture(weights: Array, logs: Array, axis: int) -> Array:
    """log sum(weights exp(logs)), with a sound derivative in a weight that is 0."""
    scaled, shift = rescale(lax.stop_gradient(weights), logs, axis)
    return jnp.log((weights * scaled).sum(axis)) + shift
