"""Refusing impossible parameters.

A value that is known is refused by name. One that JAX is tracing cannot be, so each check also
returns whether it holds, and the simulator then gives missing calls or NaN.
"""

import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxpop.errors import InputError, require_range
from jaxpop.stats._checks import concrete
from jaxpop.stats._numerics import as_float

SLACK = 1e-6
"""Rounding that frequencies may carry."""

SUM_SLACK = 1e-5


def known(value: object) -> NDArray[np.float64] | None:
    """The value, or None while JAX traces it."""
    return None if (values := concrete(value)) is None else np.asarray(values, np.float64)


def within(name: str, value: ArrayLike, low: float = 0, high: float = 1) -> Array:
    """Whether every entry of `value` is in the range."""
    if (values := known(value)) is None:
        return ((jnp.asarray(value) >= low) & (jnp.asarray(value) <= high)).all()
    for extreme in (values.min(initial=high), values.max(initial=low)):
        require_range(name, int(extreme) if extreme.is_integer() else extreme, low, high)
    return jnp.bool(True)


def whole(name: str, value: ArrayLike, low: int = 0, high: int = 2**30 - 1) -> Array:
    """Whether every entry of `value`, which can be traced, is a whole number in the range."""
    in_range = within(name, value, low, high)
    if (values := known(value)) is None:
        return in_range & (jnp.asarray(value) % 1 == 0).all()
    if (fractions := values % 1 != 0).any():
        raise InputError(f"{name} is {values[fractions][0]:g}", "Give a whole number")
    return in_range


def positive(name: str, value: ArrayLike) -> Array:
    if (values := known(value)) is None:
        return ((jnp.asarray(value) > 0) & jnp.isfinite(jnp.asarray(value))).all()
    if (wrong := ~((values > 0) & np.isfinite(values))).any():
        raise InputError(f"{name} is {values[wrong][0]:g}", "Give a finite value above 0")
    return jnp.bool(True)


def axis_length(name: str, value: int, least: int = 1) -> int:
    """A whole number that sets the shape of an array."""
    try:
        length = operator.index(value)
    except TypeError:
        if isinstance(value, jax.core.Tracer):
            raise InputError(
                f"{name} sets the shape of an array, so JAX cannot trace it",
                "Make it static: static_argnames in jax.jit, or static in jaxpop.study",
            ) from None
        raise InputError(f"{name} is {value}", "Give a whole number") from None
    require_range(name, length, least)
    return length


def frequencies(freqs: ArrayLike, name: str = "freqs") -> Array:
    """(..., k) allele frequencies as floats: NaN where they are impossible."""
    if (values := known(freqs)) is not None:
        if values.ndim == 0:
            raise InputError(f"{name} is one number", "Give the frequency of every allele")
        within(f"a frequency in {name}", values)
        if (miss := np.abs(values.sum(-1) - 1)).max(initial=0) > SUM_SLACK:
            total = values.sum(-1).flat[miss.argmax()]
            raise InputError(f"{name} sum to {total:.6g}", "Give frequencies that sum to 1")
        return as_float(freqs)
    freqs = as_float(freqs)
    total = freqs.sum(-1, keepdims=True)
    possible = (freqs >= 0).all(-1, keepdims=True) & (jnp.abs(total - 1) <= SUM_SLACK)
    return jnp.where(possible, freqs, jnp.nan)


def genotype_frequencies(table: ArrayLike) -> None:
    """Refuse what is no lower triangle of chances."""
    if (given := known(table)) is not None:
        if np.triu(given, 1).any():
            raise InputError("genotype_freqs has entries above the diagonal", "Move them below it")
        within("a frequency in genotype_freqs", given)
        within("the sum of genotype_freqs", given.sum((-1, -2)).round(4))


def one_or_each(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Broadcast values that are given once, or for each entry of the first axis, to `shape`."""
    values = jnp.asarray(values)
    if values.shape not in (shape, shape[1:]):
        raise InputError(
            f"{name} has the shape {values.shape}", f"Give the shape {shape[1:]} or {shape}"
        )
    return jnp.broadcast_to(values, shape)


def locus_frequencies(freqs: ArrayLike, loci: int, name: str = "freqs") -> Array:
    """(loci, k) from frequencies that are (k,) or (loci, k)."""
    freqs = frequencies(freqs, name)
    return one_or_each(name, freqs, (axis_length("loci", loci), freqs.shape[-1]))


def inbreeding(freqs: ArrayLike, f: ArrayLike, name: str = "f") -> None:
    """Refuse an f that would make a genotype frequency negative."""
    p, values = known(freqs), known(f)
    if p is None or values is None:
        return
    rarest = np.minimum(np.where(p > 0, p, 1).min(-1), 0.5)
    values, bound = np.broadcast_arrays(values, -rarest / (1 - rarest))
    if (wrong := ~((values >= bound - SLACK) & (values <= 1))).any():
        raise InputError(
            f"{name} is {values[wrong][0]:g}, which would make a genotype frequency negative",
            f"With these allele frequencies, give a value from {bound[wrong][0]:.6g} to 1",
        )
