"""Measures of differentiation other than theta, each a ratio of sums over loci.

With `pairwise`, the last axis holds the pairs (0, 1), (0, 2), ..., (1, 2), ... of populations.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpop.stats._checks import require_below, require_pairs
from jaxpop.stats._numerics import as_float, divide, over_alleles, proportion
from jaxpop.stats.counts import Counts, noise_in
from jaxpop.stats.diversity import diversity
from jaxpop.stats.fstats._anova import Partition, diploid_components, estimable, haploid_components

__all__ = [
    "Ratio",
    "SizeSums",
    "beta_terms",
    "hudson_terms",
    "jost_d_terms",
    "r_st_terms",
    "size_sums",
]


class Ratio(NamedTuple):
    """Each locus's terms, which are 0 where it is not `used`."""

    numerator: Array
    denominator: Array
    used: Array

    def over_loci(self, axis: int = 0) -> Array:
        """The estimate, a ratio of sums; NaN if the denominator is 0."""
        return divide(self.numerator.sum(axis), self.denominator.sum(axis), jnp.nan)


def beta_terms(counts: Counts, *, pairwise: bool = False) -> Ratio:
    """Each population's own F_ST, which assumes neither random mating nor equal drift.

    The overall value is the mean of the populations' estimates. A pair has the mean of its two Hs.

        beta = 1 - sum Hs / sum Hb, over the loci with two or more calls in the population
        Hs = `diversity.expected`
        Hb = the mean of 1 - sum_i p_i p'_i, over the pairs of populations with calls

    Shapes: counts (..., populations, k) give (..., populations), or (..., pairs).
    Source: Weir and Goudet (2017).
    """
    within = jnp.moveaxis(diversity(counts).expected, -1, 0)
    samples = _Samples.of(counts.alleles)
    return _against_between(samples, within, samples.genes > 2, pairwise)


def hudson_terms(copies: Array, *, pairwise: bool = False) -> Ratio:
    """`beta_terms` with genes as the units: for random mating, or for haploids.

        F_ST = 1 - sum Hw / sum Hb, over the loci with M > 1 genes called in the population
        Hw = M (1 - sum_i p_i^2) / (M - 1)

    Shapes: copies (..., populations, k) give (..., populations), or (..., pairs).
    Source: Hudson, Slatkin and Maddison (1992); by population, Weir and Goudet (2017).
    """
    samples = _Samples.of(copies)
    within = divide(samples.genes * (1 - samples.identity), samples.genes - 1)
    return _against_between(samples, within, samples.genes > 1, pairwise)


def jost_d_terms(counts: Counts, *, pairwise: bool = False, haploid: bool = False) -> Ratio:
    """Jost's D, which is 1 when populations share no allele, however diverse they are.

    Monomorphic loci count, and lower it. If `haploid`, `counts.alleles` are of single genes.

        D = sum (Hb - Hs) / sum (1 - Hs), with Hb as in `beta_terms`
        Hs = n (1 - mean sum_i p_i^2 - mean Ho / 2n) / (n - 1), for the harmonic mean size n

    Shapes: counts (..., populations, k) give (...), or (..., pairs).
    Source: Jost (2008), with the Hs and Ht' of Nei and Chesser (1983); Ht' equals Hb.
    """
    noise, samples = noise_in(counts), _Samples.of(counts.alleles)
    diverse = 1 - samples.identity
    if noise is not None:
        diverse += 2 * divide(jnp.moveaxis(noise, -1, 0), samples.genes**2)
    sizes = samples.genes if haploid else samples.genes / 2
    mixed = 0 if haploid else divide(jnp.moveaxis(as_float(counts.heterozygotes), -1, 0), sizes)
    called, inverse, unlike, observed = (
        _both(x) if pairwise else x.sum(0)
        for x in (jnp.where(sizes > 0, y, 0.0) for y in (1, divide(1, sizes), diverse, mixed))
    )
    total = _both(sizes) if pairwise else sizes.sum(0)
    within = divide(unlike - observed * divide(inverse, 2 * called), called - inverse)
    terms = _masked(samples.between(pairwise) - within, 1 - within, (called > 1) & (total > called))
    return _comparisons_last(terms) if pairwise else terms


class SizeSums(NamedTuple):
    """Of the sizes x of alleles, each (..., populations). They add over individuals."""

    genes: Array
    total: Array
    squares: Array
    within: Array
    """The sum over individuals of (x_1 - x_2)^2."""


def size_sums(sizes: Array, pops: Array, n_pops: int) -> SizeSums:
    """What R_ST needs of calls whose alleles are given by their lengths or numbers of repeats.

    A negative size is no gene, so a call may have one or none. An individual whose population is
    negative is left out. Sizes are taken from the locus's greatest, which changes no variance.

        genes = sum 1; total = sum x; squares = sum x^2; within = sum (x_1 - x_2)^2

    Shapes: sizes (..., individuals, 2) and pops (individuals,) give (..., n_pops).
    Source: the sums of squares of Michalakis and Excoffier (1996).
    """
    require_below("a population index", pops, n_pops, "Number them from 0, or raise n_pops")

    def by_population(values: Array) -> Array:
        return jnp.moveaxis(jax.ops.segment_sum(jnp.moveaxis(values, -1, 0), pops, n_pops), 0, -1)

    return SizeSums(*map(by_population, individual_size_sums(sizes)))


def individual_size_sums(sizes: Array) -> SizeSums:
    """`size_sums` with each individual as a population."""
    require_pairs("the sizes", sizes, 2, "(..., individuals, 2)")
    sizes = as_float(sizes)
    called = sizes >= 0
    x = jnp.where(called, sizes - sizes.max((-1, -2), keepdims=True), 0)
    within = jnp.where(called.all(-1), (x[..., 0] - x[..., 1]) ** 2, 0)
    return SizeSums(called.sum(-1, dtype=x.dtype), x.sum(-1), (x**2).sum(-1), within)


def r_st_terms(
    sums: SizeSums, *, pairwise: bool = False, size_weighted: bool = False, haploid: bool = False
) -> Ratio:
    """The share of the variance in allele size that lies between populations.

    `size_weighted` multiplies each locus by its n_c, which gives Genepop's rho_ST.

        R_ST = sum a / sum (a + b + c), with Weir and Cockerham's components of size

    Shapes: sums (..., populations) give (...), or (..., pairs).
    Source: Slatkin (1995), as estimated by Michalakis and Excoffier (1996).
    """
    if pairwise:
        members = np.transpose(np.triu_indices(sums.genes.shape[-1], 1))
        sums = SizeSums(*(x[..., members] for x in sums))
    m, total, squares, within = sums
    genes, grand, n_pops = m.sum(-1), total.sum(-1), (m > 0).sum(-1, dtype=m.dtype)
    # Whole numbers are subtracted before any division, so that no variation gives exactly 0.
    gaps = total * genes[..., None] - grand[..., None] * m
    parts = Partition(
        genes,
        n_pops,
        divide(genes - divide((m**2).sum(-1), genes), n_pops - 1),
        divide(grand, genes),
        divide(divide(gaps**2, m).sum(-1), genes**2),
        divide(m * squares - total**2, m).sum(-1),
    )
    a, b, c = haploid_components(parts) if haploid else diploid_components(parts, within.sum(-1))
    weight = parts.mean_size if size_weighted else 1
    return _masked(weight * a, weight * (a + b + c), estimable(m if haploid else m / 2))


class _Samples(NamedTuple):
    """With alleles and then populations first, the work for each pair vectorises along the loci."""

    frequencies: Array
    genes: Array
    identity: Array

    @classmethod
    def of(cls, copies: Array) -> "_Samples":
        copies = as_float(jnp.moveaxis(copies, (-1, -2), (0, 1)))
        genes = over_alleles(copies)
        frequencies = proportion(copies, genes)
        return cls(frequencies, genes, over_alleles(frequencies**2))

    def between(self, pairwise: bool) -> Array:
        """The chance that genes from two populations differ."""
        p = self.frequencies
        if pairwise:
            first, second = np.triu_indices(len(self.genes), 1)
            return 1 - over_alleles(p[:, first] * p[:, second])
        r = (self.genes > 0).sum(0, dtype=p.dtype)
        alike = over_alleles(p.sum(1) ** 2) - self.identity.sum(0)
        return divide(r * (r - 1) - alike, r * (r - 1))


def _against_between(samples: _Samples, within: Array, known: Array, pairwise: bool) -> Ratio:
    between = samples.between(pairwise)
    if pairwise:
        within, used = _both(within) / 2, _both(known.astype(jnp.int8)) == 2
    else:
        used = known & ((samples.genes > 0).sum(0) > 1)
    return _comparisons_last(_masked(between - within, between, used))


def _both(values: Array) -> Array:
    first, second = np.triu_indices(len(values), 1)
    return values[first] + values[second]


def _masked(numerator: Array, denominator: Array, used: Array) -> Ratio:
    return Ratio(jnp.where(used, numerator, 0), jnp.where(used, denominator, 0), used)


def _comparisons_last(terms: Ratio) -> Ratio:
    return Ratio(*(jnp.moveaxis(x, 0, -1) for x in terms))
