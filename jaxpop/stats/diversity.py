"""Heterozygosity and numbers of alleles within samples."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpop.stats._checks import require_whole
from jaxpop.stats._numerics import as_float, divide, over_alleles, sum_together
from jaxpop.stats.counts import Counts, noise_in

__all__ = ["Diversity", "Richness", "diversity", "private_alleles", "richness"]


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
    noise = noise_in(counts)
    copies, homozygotes = (
        jnp.moveaxis(as_float(x), -1, 0) for x in (counts.alleles, counts.homozygotes)
    )
    n = over_alleles(copies) / 2
    heterozygotes = n - over_alleles(homozygotes)
    unlike_pairs = over_alleles(copies * (2 * n - copies))
    if noise is not None:
        unlike_pairs += 2 * noise
    return Diversity(
        observed=divide(heterozygotes, n, jnp.nan),
        expected=divide(unlike_pairs - 2 * heterozygotes, 4 * n * (n - 1), jnp.nan),
    )


class Richness(NamedTuple):
    alleles: Array
    """The number expected among g genes; NaN in a sample with fewer."""
    private: Array
    """Those of them expected in no other population's g genes. NaN unless two or more samples
    have calls, and each of those has g genes."""


def richness(copies: Array, genes: ArrayLike, *, max_genes: int = 8_191) -> Richness:
    """Allelic richness, rarefied to g `genes` so that samples of unequal size can be compared.

    `max_genes` is a static bound on the genes of a sample; beyond it the result is NaN.

        Q_i = C(M - N_i, g) / C(M, g), the chance that g of a sample's M genes miss allele i
        alleles = sum_i (1 - Q_i)
        private = sum_i (1 - Q_i) prod Q'_i, over the other samples with calls

    Shapes: copies (..., populations, k) give (..., populations).
    Source: rarefaction as in El Mousadik and Petit (1996); private alleles, Kalinowski (2004).
    """
    require_whole("the allele counts", copies)
    found = _rarefy(_alleles_first(copies), genes, max_genes)
    return Richness(*(jnp.moveaxis(values, 0, -1) for values in found))


def _alleles_first(copies: ArrayLike) -> Array:
    """As (k, populations, ...), the work vectorises along the loci."""
    return jnp.moveaxis(jnp.asarray(copies), (-1, -2), (0, 1))


def _rarefy(copies: Array, genes: ArrayLike, max_genes: int) -> Richness:
    copies, m = copies.astype(jnp.int32), jnp.arange(max_genes + 1.0)
    # log C(m, g), built up from m = g, where differences of log-gammas would lose digits.
    log_ways = jnp.cumsum(-jnp.log1p(-jnp.where(m > genes, divide(genes, m), 0)))
    sizes = over_alleles(copies)
    rest, enough = sizes - copies, (sizes >= genes) & (sizes <= max_genes)
    log_q = log_ways.take(rest, mode="clip") - log_ways.take(sizes, mode="clip")
    log_q = lax.optimization_barrier(jnp.where(enough, jnp.where(rest < genes, -jnp.inf, log_q), 0))
    # A Q that is next to 0 is raised, so that it can be divided out of the product again.
    least = jnp.finfo(m.dtype).tiny ** 0.5
    q = lax.optimization_barrier(jnp.maximum(jnp.exp(log_q), least))
    unseen = q.prod(1, keepdims=True) / q
    unseen = jnp.where(unseen > 2 * least, unseen, 0)
    called = sizes > 0
    comparable = (called.sum(0, dtype=jnp.int32) > 1) & (enough == called).all(0)
    return Richness(
        jnp.where(enough, over_alleles(1 - q), jnp.nan),
        jnp.where(enough & comparable, over_alleles((1 - q) * unseen), jnp.nan),
    )


def private_alleles(copies: Array) -> Array:
    """The alleles that are found in one sample alone. A locus called in only one sample has none.

        private = number of i with N_i > 0 here, and N_i = 0 in every other sample

    Shapes: copies (..., populations, k) give (..., populations).
    Source: the usual definition.
    """
    return jnp.moveaxis(_private(_alleles_first(copies)), 0, -1).astype(int)


def _private(copies: Array) -> Array:
    present = (copies > 0).astype(jnp.int32)
    compared = (over_alleles(present) > 0).sum(0, dtype=jnp.int32) > 1
    return over_alleles(present * (present.sum(1, jnp.int32, keepdims=True) == 1)) * compared


def rarefied_sums(max_genes: int, copies: Array, genes: Array) -> Array:
    """(6, populations) sums over (loci, populations, k): the loci with a richness, it and its
    square, the loci with a private richness, that, and the private alleles."""
    copies = lax.optimization_barrier(_alleles_first(copies))
    alleles, private = _rarefy(copies, genes, max_genes)
    terms = ~jnp.isnan(alleles), alleles, alleles**2, ~jnp.isnan(private), private
    return _sums_of_known(*terms, _private(copies))


def diversity_sums(counts: Counts, copies: Array) -> tuple[Array, Array]:
    """(6, populations) sums over (loci, populations, k) of the alleles present among `copies`, and
    of observed and expected heterozygosity, then the loci with each. Also each locus's alleles."""
    present = (_alleles_first(copies) >= 0.5).astype(jnp.int32)  # counts from reads are not whole
    in_pop = over_alleles(present)
    values = jnp.where(in_pop > 0, in_pop, jnp.nan), *(own.T for own in diversity(counts))
    known = (~jnp.isnan(own) for own in values)
    return _sums_of_known(*values, *known), over_alleles(present.max(1))


def _sums_of_known(*terms: Array) -> Array:
    numbers = (jnp.where(jnp.isnan(own), 0, own) for own in map(as_float, terms))
    return jnp.stack(sum_together(*numbers))
