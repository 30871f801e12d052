"""Heterozygosity within samples."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpop.stats._checks import require_counts
from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.counts import Counts

__all__ = ["Diversity", "diversity"]


class Diversity(NamedTuple):
    observed: Array
    """The share of heterozygotes; NaN in an empty sample."""
    expected: Array
    """The chance that genes of two different individuals differ; NaN with fewer than two."""


def diversity(counts: Counts) -> Diversity:
    """Observed and expected heterozygosity of (..., alleles) counts.

    The expected value is unbiased whatever the inbreeding. It is b + c of Weir and Cockerham
    (1984) for one population, and hierfstat's Hs.

        observed = H / N, for H heterozygotes among N
        expected = [sum_i N_i (2N - N_i) - 2H] / [4N (N - 1)]

    Shapes: counts (..., k) give (...).
    Source: Weir and Cockerham (1984), eqs 3 and 4.
    """
    require_counts(*counts)
    copies = as_float(counts.alleles)
    n = copies.sum(-1) / 2
    heterozygotes = n - as_float(counts.homozygotes).sum(-1)
    unlike_pairs = (copies * (2 * n[..., None] - copies)).sum(-1)
    return Diversity(
        observed=divide(heterozygotes, n, jnp.nan),
        expected=divide(unlike_pairs - 2 * heterozygotes, 4 * n * (n - 1), jnp.nan),
    )
