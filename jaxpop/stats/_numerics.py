"""Arithmetic that keeps values and gradients finite on padding."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike


def namespace(array: Any) -> Any:
    """NumPy for a value that is not JAX's, so that one formula also serves the host."""
    return jnp if isinstance(array, Array) else np


def as_float(x: ArrayLike) -> Array:
    """Floats keep their precision; integers take JAX's default float, 64-bit where enabled."""
    x = jnp.asarray(x)
    return x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float)


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: ArrayLike = 0.0) -> Array:
    """The ratio, or `otherwise` where the denominator is 0."""
    defined = jnp.asarray(denominator) != 0
    return jnp.where(defined, numerator / jnp.where(defined, denominator, 1), otherwise)


def over_alleles(values: Array) -> Array:
    """The sum along the first axis."""
    if len(values) == 2:  # XLA would store a sum
        return values[0] + values[1]
    return values.sum(0, values.dtype)


def sum_together(*terms: Array, axis: int = -1) -> tuple[Array, ...]:
    """XLA fuses one reduction of several operands into a single loop, which computes what they
    share once and stores none of it. Separate sums are up to 20 times slower."""
    zeros = tuple(term.dtype.type(0) for term in terms)
    return lax.reduce(terms, zeros, partial(jax.tree.map, jnp.add), (axis % terms[0].ndim,))


def proportion(part: ArrayLike, whole: ArrayLike) -> Array:
    """`divide`, but exactly 1 where the part is the whole.

    XLA may multiply by a reciprocal, and the rounding would make a fixed allele look polymorphic.
    """
    return jnp.where((part == whole) & (whole != 0), 1, divide(part, whole))
