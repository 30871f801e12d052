"""Counts as the floats that the formulas use."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpop.stats._checks import require_counts
from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.counts import Counts


class Sample(NamedTuple):
    copies: Array
    """(..., k): N_i."""
    homozygotes: Array
    """(..., k): N_ii."""
    n: Array
    k: Array
    heterozygotes: Array

    @classmethod
    def of(cls, counts: Counts) -> "Sample":
        require_counts(*counts)
        copies, homozygotes = as_float(counts.alleles), as_float(counts.homozygotes)
        n, k = copies.sum(-1) / 2, (copies > 0).sum(-1).astype(copies.dtype)
        return cls(copies, homozygotes, n, k, n - homozygotes.sum(-1))

    @property
    def carriers(self) -> Array:
        """(..., k): individuals with one or two copies."""
        return self.copies - self.homozygotes

    @property
    def freqs(self) -> Array:
        return divide(self.copies, 2 * self.n[..., None])

    def if_polymorphic(self, value: Array, otherwise: float = jnp.nan) -> Array:
        return jnp.where(self.k > 1, value, otherwise)
