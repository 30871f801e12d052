"""Pairs of populations: their components, and the distances made from them."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpop.stats._numerics import as_float, divide, proportion
from jaxpop.stats.counts import Counts
from jaxpop.stats.fstats._anova import Components, heterozygotes_by_allele


def pair_components(counts: Counts) -> Components:
    """Components summed over alleles for every pair: (..., populations, alleles) to (..., pairs).

    Pairs are in the order (0, 1), (0, 2), ..., (1, 2), ... This is `locus_components` of each
    pair, with all that concerns one population worked out once.
    """
    copies = as_float(counts.alleles)
    genes = copies.sum(-1)
    frequencies = proportion(copies, genes[..., None])
    heterozygotes = heterozygotes_by_allele(counts).sum(-1)
    squares = (copies * (1 - frequencies)).sum(-1) - heterozygotes / 2
    inverse = divide(1, genes)

    first, second = np.triu_indices(copies.shape[-2], 1)

    def both(values: Array) -> Array:
        return values[..., first] + values[..., second]

    pooled = both(genes)
    defined = (genes[..., first] * genes[..., second] > 0) & (pooled > 4)
    scale = jnp.where(defined, divide(1, pooled * (pooled / 2 - 2)), 0)
    individuals = both(squares) * pooled * scale
    gametes = both(heterozygotes) * (pooled / 2 - 2) * scale
    difference = ((frequencies[..., first, :] - frequencies[..., second, :]) ** 2).sum(-1)
    a = jnp.where(defined, (difference - individuals * both(inverse)) / 2, 0)
    return Components(a, (individuals - gametes) / 2, gametes)


def reynolds_distance(theta: Array) -> Array:
    """-ln(1 - theta), which grows as t / 2N under drift (Reynolds, Weir and Cockerham 1983)."""
    return -jnp.log1p(-theta)


def distance_terms(first: Array, second: Array) -> tuple[Array, Array]:
    """For two samples' (..., alleles) copies: the sum of (p_A - p_B)^2 / mean p, and k - 1.

    Both are 0 if a sample is empty. Add them over loci for `robertson_hill_distance`.
    """
    p, q = (proportion(x, x.sum(-1, keepdims=True)) for x in map(as_float, (first, second)))
    called = (first.sum(-1) > 0) & (second.sum(-1) > 0)
    squares = divide(2 * (p - q) ** 2, p + q).sum(-1)
    return jnp.where(called, squares, 0), jnp.where(called, (p + q > 0).sum(-1) - 1, 0)


def robertson_hill_distance(squares: Array, freedom: Array) -> tuple[Array, Array]:
    """Robertson and Hill's (1984) distance and its standard error, from summed `distance_terms`.

    In large samples its expectation is 2 F_ST. It is not corrected for sample size.
    """
    distance = divide(squares, freedom, jnp.nan)
    return distance, distance * jnp.sqrt(divide(2, freedom))
