"""Pairs of populations: their components, and the distances made from them."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpop.stats._numerics import as_float, divide, over_alleles, proportion
from jaxpop.stats.counts import Counts, noise_in
from jaxpop.stats.fstats._anova import Components


def pair_components(counts: Counts) -> Components:
    """Components summed over alleles for every pair: (..., populations, alleles) to (..., pairs).

    Pairs are in the order (0, 1), (0, 2), ..., (1, 2), ... This is `locus_components` of each
    pair, with all that concerns one population worked out once.

        a, b and c of allele_components with r = 2, summed over alleles

    Shapes: counts (..., populations, k) give (..., pairs).
    Source: Weir and Cockerham (1984), eqs 2 to 4.
    """
    return compare_pairs(counts)[0]


def compare_pairs(counts: Counts) -> tuple[Components, Array]:
    """Each pair's components, and whether they are estimable."""
    noise = noise_in(counts)
    # As (alleles, populations, ...), the work for each pair vectorises along the loci.
    copies, homozygotes = (
        as_float(jnp.moveaxis(x, (-1, -2), (0, 1))) for x in (counts.alleles, counts.homozygotes)
    )
    sizes = over_alleles(copies)
    frequencies = proportion(copies, sizes)
    heterozygotes = sizes - 2 * over_alleles(homozygotes)
    squares = over_alleles(copies * (1 - frequencies)) - heterozygotes / 2  # between individuals
    first, second = np.triu_indices(len(sizes), 1)
    if noise is not None:
        noise = 2 * divide(jnp.moveaxis(noise, -1, 0), sizes)
        squares += noise

    def both(values: Array) -> Array:
        return values[first] + values[second]

    genes = both(sizes)
    freedom = genes / 2 - 2
    defined = (sizes[first] * sizes[second] > 0) & (freedom > 0)
    scale = jnp.where(defined, divide(1, genes * freedom), 0)
    individuals = both(squares) * genes * scale
    gametes = both(heterozygotes) * freedom * scale
    if len(frequencies) == 2:  # the alleles differ alike
        difference = 2 * (frequencies[0, first] - frequencies[0, second]) ** 2
    else:
        difference = ((frequencies[:, first] - frequencies[:, second]) ** 2).sum(0)
    if noise is not None:
        difference -= both(divide(noise, sizes))
    a = jnp.where(defined, (difference - individuals * both(divide(1, sizes))) / 2, 0)
    *parts, defined = (
        jnp.moveaxis(x, 0, -1) for x in (a, (individuals - gametes) / 2, gametes, defined)
    )
    return Components(*parts), defined


def reynolds_distance(theta: Array) -> Array:
    """-ln(1 - theta), which grows as t / 2N under drift (Reynolds, Weir and Cockerham 1983).

        D = -ln(1 - theta)

    Shapes: theta (...) gives (...).
    Source: Reynolds, Weir and Cockerham (1983).
    """
    return -jnp.log1p(-theta)


def distance_terms(first: Array, second: Array) -> tuple[Array, Array]:
    """For two samples' (..., alleles) copies: the sum of (p_A - p_B)^2 / mean p, and k - 1.

    Both are 0 if a sample is empty. Add them over loci for `robertson_hill_distance`.

        squares = sum_i 2 (p_Ai - p_Bi)^2 / (p_Ai + p_Bi)

    Shapes: two of (..., k) give two of (...).
    Source: Robertson and Hill (1984).
    """
    p, q = (proportion(x, x.sum(-1, keepdims=True)) for x in map(as_float, (first, second)))
    called = (first.sum(-1) > 0) & (second.sum(-1) > 0)
    squares = divide(2 * (p - q) ** 2, p + q).sum(-1)
    return jnp.where(called, squares, 0), jnp.where(called, (p + q > 0).sum(-1) - 1, 0)


def robertson_hill_distance(squares: Array, freedom: Array) -> tuple[Array, Array]:
    """Robertson and Hill's (1984) distance and its standard error, from summed `distance_terms`.

    In large samples its expectation is 2 F_ST. It is not corrected for sample size.

        D = sum squares / sum (k - 1)
        se = D sqrt(2 / sum (k - 1))

    Shapes: two of (...) give two of (...).
    Source: Robertson and Hill (1984), with the root extended over the denominator.
    """
    distance = divide(squares, freedom, jnp.nan)
    return distance, distance * jnp.sqrt(divide(2, freedom))
