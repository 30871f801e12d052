"""The estimators of f that need no likelihood. Each is NaN where it is undefined."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.counts import Counts, lower_triangle, table_counts
from jaxpop.stats.diversity import diversity
from jaxpop.stats.inbreeding._likelihood import genotype_probabilities
from jaxpop.stats.inbreeding._sample import Sample

Ratio = tuple[Array, Array]
"""A numerator and a denominator, both 0 where f is undefined. Each adds over loci."""


def weir_cockerham(counts: Counts) -> Array:
    """Weir and Cockerham's (1984) f = b / (b + c) for one sample: Genepop's F_IS (W&C).

        f = 1 - observed / expected, with both as in diversity

    Shapes: counts (..., k) give (...).
    Source: Weir and Cockerham (1984), eqs 1, 3 and 4.
    """
    return divide(*_weir_cockerham(counts), jnp.nan)


def robertson_hill(counts: Counts) -> Array:
    """Robertson and Hill's (1984) eq. 13, unbiased and of least variance at f = 0.

        f = [(2N - 1) sum_i (2 N_ii / N_i) - (2N - k)] / [2 (N - 1) (k - 1)]

    Shapes: counts (..., k) give (...).
    Source: Robertson and Hill (1984), eq. 13; Rousset and Raymond (1995), eq. 10.
    """
    return divide(*_robertson_hill(counts), jnp.nan)


def heterozygosity(counts: Counts) -> Array:
    """Curie-Cohen's (1982) f1, eq. 4: the share of the expected heterozygotes that is lacking.

        f = 1 - H / [N (1 - sum p_i^2)], for H heterozygotes

    Shapes: counts (..., k) give (...).
    Source: Curie-Cohen (1982), eq. 4.
    """
    return divide(*_heterozygosity(counts), jnp.nan)


def homozygosity(counts: Counts) -> Array:
    """Curie-Cohen's (1982) f2, eq. 6: [sum N_ii / (N p_i) - 1] / (k - 1).

        f = [sum_i N_ii / (N p_i) - 1] / (k - 1)

    Shapes: counts (..., k) give (...).
    Source: Curie-Cohen (1982), eq. 6, corrected.
    """
    return divide(*_homozygosity(counts), jnp.nan)


def chi_square(tables: Array) -> Array:
    """Curie-Cohen's (1982) f3, eq. 8, from (..., k, k) genotype tables. It is never negative.

        f = sqrt(X^2 / (N (k - 1))), for Pearson's X^2

    Shapes: tables (..., k, k) give (...).
    Source: Curie-Cohen (1982), eq. 8.
    """
    sample = Sample.of(table_counts(tables))
    statistic = pearson(tables, 0.0, sample.freqs)
    return sample.if_polymorphic(jnp.sqrt(divide(statistic, sample.n * (sample.k - 1))))


def pearson(tables: Array, f: ArrayLike, freqs: Array) -> Array:
    """Pearson's chi-square against the genotype numbers that f and the frequencies predict."""
    observed = lower_triangle(tables)
    expected = observed.sum((-2, -1), keepdims=True) * genotype_probabilities(f, freqs)
    return divide((observed - expected) ** 2, jnp.maximum(expected, 0)).sum((-2, -1))


def pool_rare_alleles(tables: Array, below: ArrayLike) -> Array:
    """Merge the alleles rarer than `below` in each (..., k, k) table into the first of them.

    A heterozygote for two such alleles becomes a homozygote, so this needs whole tables.

        allele i is rare if N_i / 2N < below

    Shapes: tables (..., k, k) and below (...) give (..., k, k).
    Source: a relabelling, with no model.
    """
    freqs = Sample.of(table_counts(tables)).freqs
    # Rounding must not make an allele rare that is exactly at the limit.
    rare = freqs * (1 + 4 * jnp.finfo(freqs.dtype).eps) < as_float(below)[..., None]
    first = jnp.argmax(rare & (freqs > 0), axis=-1)[..., None]
    label = jnp.where(rare, first, jnp.arange(rare.shape[-1]))

    def relabel(table: Array, label: Array) -> Array:
        row, column = jnp.maximum(label[:, None], label), jnp.minimum(label[:, None], label)
        return jnp.zeros_like(table).at[row, column].add(table)

    return jnp.vectorize(relabel, signature="(k,k),(k)->(k,k)")(tables, label)


def _weir_cockerham(counts: Counts) -> Ratio:
    sample = Sample.of(counts)
    observed, expected = diversity(counts)
    return _only_where((sample.k > 1) & (sample.n > 1), expected - observed, expected)


def _robertson_hill(counts: Counts) -> Ratio:
    sample = Sample.of(counts)
    n, k = sample.n, sample.k
    # Eq. 13 summed out, as in eq. 10 of Rousset and Raymond (1995).
    weighted = divide((2 * n - 1) * _homozygous_shares(sample) - (2 * n - k), 2 * (n - 1))
    weighted = jnp.where(has_lone_copy(sample), 0, weighted)  # exactly, whatever the rounding
    return _only_where((k > 1) & (n > 1), weighted, k - 1)


def _heterozygosity(counts: Counts) -> Ratio:
    sample = Sample.of(counts)
    expected = (sample.freqs * (2 * sample.n[..., None] - sample.copies)).sum(-1) / 2
    return _only_where(sample.k > 1, expected - sample.heterozygotes, expected)


def _homozygosity(counts: Counts) -> Ratio:
    sample = Sample.of(counts)
    return _only_where(sample.k > 1, _homozygous_shares(sample) - 1, sample.k - 1)


def _homozygous_shares(sample: Sample) -> Array:
    return divide(2 * sample.homozygotes, sample.copies).sum(-1)


def has_lone_copy(sample: Sample) -> Array:
    """All genes but one are alike, so the allele counts leave only one possible sample."""
    return sample.copies.max(-1) == 2 * sample.n - 1


def _only_where(defined: Array, numerator: Array, denominator: Array) -> Ratio:
    return jnp.where(defined, numerator, 0), jnp.where(defined, denominator, 0)


RATIOS: dict[str, Callable[[Counts], Ratio]] = {
    "weir_cockerham": _weir_cockerham,
    "robertson_hill": _robertson_hill,
    "heterozygosity": _heterozygosity,
    "homozygosity": _homozygosity,
}
