"""Refusing slips that would give a wrong number in silence.

Shapes are always checked. Values are checked on the host where they are concrete, so a compiled
function pays nothing. NaN passes, and so does padding with zeros.
"""

from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxpop.errors import InputError
from jaxpop.stats._numerics import as_float

_ROUNDED_SUM = 0.05  # frequencies may be copied from a printed table


def concrete(value: Any) -> NDArray[Any] | None:
    """The value, or None while JAX traces it."""
    if isinstance(value, jax.core.Tracer):
        return None
    try:
        return np.asarray(value)
    except jax.errors.TracerArrayConversionError:  # a list that holds a tracer
        return None


def require_below(what: str, indices: Any, limit: int, remedy: str) -> None:
    if (values := concrete(indices)) is not None and (beyond := values >= limit).any():
        raise InputError(f"{what} is {values[beyond].max():g}, but must be below {limit}", remedy)


def require_pairs(what: str, calls: Any, rank: int, layout: str) -> None:
    shape = np.shape(calls)
    if len(shape) < rank or shape[-1] != 2:
        raise InputError(f"{what} have the shape {shape}", f"Give allele indices as {layout}")


def require_whole(what: str, counts: Any) -> None:
    if (
        (values := concrete(counts)) is not None
        and values.dtype.kind == "f"
        and (values % 1 > 0).any()
    ):
        raise InputError(f"{what} hold fractions", "An exact test needs whole numbers")


def require_counts(alleles: Any, homozygotes: Any) -> None:
    if np.shape(alleles)[-1:] != np.shape(homozygotes)[-1:]:
        cause = (
            f"alleles have the shape {np.shape(alleles)}, but homozygotes {np.shape(homozygotes)}"
        )
        raise InputError(cause, "Give both as (..., k)")
    copies, paired = concrete(alleles), concrete(homozygotes)
    if copies is not None and paired is not None and (paired > 0.5001 * copies + 1e-6).any():
        raise InputError(
            "some allele has fewer copies than its homozygotes carry",
            "Give Counts(alleles, homozygotes), in which a homozygote is two copies",
        )


def require_tables(tables: Any) -> None:
    shape = np.shape(tables)
    if len(shape) < 2 or shape[-1] != shape[-2]:
        raise InputError(f"the tables have the shape {shape}", "Give them as (..., k, k)")
    values = concrete(tables)
    if values is not None and (np.triu(values, 1) > 0).any() and (values == values.mT).all():
        raise InputError(
            "the tables are symmetric, so they would count each heterozygote twice",
            "Give their lower triangles, as from numpy.tril",
        )


def frequencies(freqs: ArrayLike, name: str = "freqs", k: int | None = None) -> Array:
    """(..., k) allele frequencies, as floats."""
    require_frequencies(freqs, name)
    p = as_float(freqs)
    if k is not None and p.shape[-1:] != (k,):
        cause = f"{name} have the shape {p.shape}, but the data have {k} alleles"
        raise InputError(cause, "Give every allele's frequency, along the last axis")
    return p


def require_frequencies(freqs: Any, name: str) -> None:
    if (values := concrete(freqs)) is None or not values.ndim:
        return
    totals = np.atleast_1d(values.sum(-1))
    if (wrong := (abs(totals - 1) > _ROUNDED_SUM) & (totals != 0)).any():
        remedy = "Give every allele's frequency, along the last axis"
        raise InputError(f"{name} sum to {totals[wrong][0]:.6g}, not 1", remedy)
