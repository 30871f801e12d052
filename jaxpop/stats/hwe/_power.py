"""The large-sample power of the one-sided U and f_A tests (Rousset and Raymond 1995)."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike

from jaxpop.stats._numerics import as_float


def normal_power(
    f: ArrayLike, k: ArrayLike, n: ArrayLike, *, loci: ArrayLike = 1, alpha: ArrayLike = 0.05
) -> Array:
    """For n individuals at loci of k alleles. It is too high where n (k - 1) is small.

        power = Phi(abs(f) sqrt(n (k - 1) loci) + Phi^-1(alpha))

    Shapes: all broadcast to (...).
    Source: Rousset and Raymond (1995).
    """
    information = as_float(n) * (as_float(k) - 1) * loci
    return ndtr(jnp.abs(f) * jnp.sqrt(information) + ndtri(as_float(alpha)))


def normal_sample_size(
    f: ArrayLike,
    k: ArrayLike,
    *,
    power: ArrayLike = 0.9,
    loci: ArrayLike = 1,
    alpha: ArrayLike = 0.05,
) -> Array:
    """The n at which `normal_power` is `power`, not rounded.

        n = [Phi^-1(power) - Phi^-1(alpha)]^2 / (f^2 (k - 1) loci)

    Shapes: all broadcast to (...).
    Source: Rousset and Raymond (1995).
    """
    distance = jnp.maximum(ndtri(as_float(power)) - ndtri(as_float(alpha)), 0)
    return (distance / f) ** 2 / ((as_float(k) - 1) * loci)
