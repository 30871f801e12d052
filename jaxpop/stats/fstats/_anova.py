"""The analysis of variance of allele frequencies: eqs 1 to 4, written as mean squares."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpop.stats._checks import require_counts
from jaxpop.stats._numerics import as_float, divide, proportion
from jaxpop.stats.counts import Counts, noise_in


class Components(NamedTuple):
    """Components of variance."""

    a: Array
    """Between populations."""
    b: Array
    """Between individuals within populations."""
    c: Array
    """Between gametes within individuals."""

    def sum(self, axis: int | tuple[int, ...] | None = -1) -> "Components":
        """Add over the last axis, or the given ones."""
        return Components(*(part.sum(axis) for part in self))


class FStatistics(NamedTuple):
    F_IT: Array
    """F, the correlation of genes within individuals."""
    F_ST: Array
    """Theta, the correlation of genes of different individuals in one population."""
    F_IS: Array
    """f, the correlation of genes within individuals within populations."""


def f_statistics(components: Components) -> FStatistics:
    """Eq. 1; NaN where a denominator is 0.

        F_IT = (a + b) / (a + b + c)
        F_ST = a / (a + b + c)
        F_IS = b / (b + c)

    Shapes: components (...) give (...).
    Source: Weir and Cockerham (1984), eq. 1.
    """
    a, b, c = components
    total = a + b + c
    return FStatistics(
        divide(a + b, total, jnp.nan), divide(a, total, jnp.nan), divide(b, b + c, jnp.nan)
    )


def estimable(sizes: Array) -> Array:
    """Whether (..., populations) sample sizes allow theta: two samples, one of two or more.

        r > 1 and sum n_i > r, for r samples that are not empty

    Shapes: sizes (..., populations) give (...).
    Source: the degrees of freedom in Weir and Cockerham (1984), eqs 2 to 4.
    """
    n_pops = (sizes > 0).sum(-1)
    return (n_pops > 1) & (sizes.sum(-1) > n_pops)


class Partition(NamedTuple):
    """The variation of genes within and between samples. Arrays end in an axis of alleles."""

    genes: Array
    n_pops: Array
    mean_size: Array
    """2 n_c, the effective number of genes in a sample."""
    frequency: Array
    between: Array
    """The sum of squares between populations."""
    within: Array
    """The sum of squares between genes within populations."""


def partition(copies: Array) -> Partition:
    """Of (..., populations, alleles) copies. A population without genes does not count."""
    copies = as_float(copies)
    return _partition(copies, copies.sum(-1, keepdims=True), -2)


def _partition(copies: Array, sizes: Array, axis: int) -> Partition:
    genes, n_pops = sizes.sum(axis), (sizes > 0).sum(axis, dtype=copies.dtype)
    frequencies, mean = proportion(copies, sizes), proportion(copies.sum(axis), genes)
    return Partition(
        genes,
        n_pops,
        divide(genes - divide((sizes**2).sum(axis), genes), n_pops - 1),
        mean,
        (sizes * (frequencies - jnp.expand_dims(mean, axis)) ** 2).sum(axis),
        (copies * (1 - frequencies)).sum(axis),
    )


def diploid_partition(counts: Counts) -> Partition:
    """Without what reads add to the sums of squares, if the counts come from them."""
    parts = partition(counts.alleles)
    if (noise := noise_in(counts)) is None:
        return parts
    within = divide(noise, 2 * counts.n).sum(-1, keepdims=True)
    between = within - divide(noise.sum(-1, keepdims=True), parts.genes)
    return parts._replace(between=parts.between - between, within=parts.within + within)


def diploid_components(parts: Partition, heterozygotes: Array, min_pops: int = 2) -> Components:
    """From sums of squares and the number of heterozygotes; 0 where they are not estimable."""
    freedom = parts.genes / 2 - parts.n_pops
    defined = (parts.n_pops >= min_pops) & (freedom > 0)
    individuals = divide(parts.within - heterozygotes / 2, freedom)
    gametes = divide(heterozygotes, parts.genes)
    a = divide(divide(parts.between, parts.n_pops - 1) - individuals, parts.mean_size)
    return Components(
        *(jnp.where(defined, x, 0) for x in (a, (individuals - gametes) / 2, gametes))
    )


def allele_components(counts: Counts) -> Components:
    """Eqs 2 to 4 for each allele: (..., populations, alleles) gives (..., alleles).

        a = (n / n_c) {s^2 - [p q - (r - 1) s^2 / r - h / 4] / (n - 1)}
        b = n / (n - 1) [p q - (r - 1) s^2 / r - (2n - 1) h / (4n)]
        c = h / 2

        r samples, of mean size n; n_c = (r n - sum n_i^2 / (r n)) / (r - 1)
        p = 1 - q and s^2: the weighted mean and variance of the allele's frequency
        h: the share of individuals that are heterozygous for it

    Shapes: counts (..., populations, k) give (..., k).
    Source: Weir and Cockerham (1984), eqs 2 to 4.
    """
    return diploid_components(diploid_partition(counts), heterozygotes_by_allele(counts).sum(-2))


def within_components(counts: Counts) -> Components:
    """b and c of each allele, with a = 0. They need only one population, and give F_IS.

        a = 0, with b and c as in allele_components

    Shapes: counts (..., populations, k) give (..., k).
    Source: Weir and Cockerham (1984), eqs 3 and 4.
    """
    heterozygotes = heterozygotes_by_allele(counts).sum(-2)
    a, b, c = diploid_components(diploid_partition(counts), heterozygotes, min_pops=1)
    return Components(jnp.zeros_like(a), b, c)


def biallelic_components(counts: Counts) -> tuple[Components, Array]:
    """`allele_components` summed over two alleles, whose shares are equal; and whether they are
    estimable. With populations on the first axis, the work vectorises along the loci."""
    require_counts(*counts)
    (copies, others), (homozygotes, _) = (
        as_float(jnp.moveaxis(x, (-1, -2), (0, 1))) for x in counts
    )
    parts = _partition(copies, copies + others, 0)
    halves = diploid_components(parts, (copies - 2 * homozygotes).sum(0))
    defined = (parts.n_pops > 1) & (parts.genes > 2 * parts.n_pops)
    return Components(*(2 * half for half in halves)), defined


def heterozygotes_by_allele(counts: Counts) -> Array:
    return as_float(counts.alleles - 2 * counts.homozygotes)


def gene_components(copies: Array) -> Components:
    """Components of each allele when genes are the units: haploids, or random union of gametes.

    `c` holds the paper's pooled d and `b` is 0, so only F_ST has a meaning.

        d = sum_i m_i p_i (1 - p_i) / (sum m_i - r), for r samples of m_i genes
        a = [sum_i m_i (p_i - p)^2 / (r - 1) - d] / m_c
        m_c = (sum m_i - sum m_i^2 / sum m_i) / (r - 1)

    Shapes: copies (..., populations, k) give (..., k).
    Source: Weir and Cockerham (1984), on the random union of gametes.
    """
    return haploid_components(partition(copies))


def haploid_components(parts: Partition) -> Components:
    defined = (parts.n_pops > 1) & (parts.genes > parts.n_pops)
    d = jnp.where(defined, divide(parts.within, parts.genes - parts.n_pops), 0)
    a = divide(divide(parts.between, parts.n_pops - 1) - d, parts.mean_size)
    return Components(jnp.where(defined, a, 0), jnp.zeros_like(d), d)
