"""Test statistics of genotype tables, (..., k, k) lower triangles. Rousset and Raymond (1995)."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc, gammaln, xlogy

from jaxpop.stats._checks import require_counts
from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.counts import Counts, lower_triangle, table_counts


def log_probability(tables: Array) -> Array:
    """Levene's probability of a table, given its allele counts (eq. 4).

        Pr = N! 2^H prod N_i! / ((2N)! prod N_ij!), for H heterozygotes

    Shapes: tables (..., k, k) give its natural log, (...).
    Source: Rousset and Raymond (1995), eq. 4.
    """
    tables = lower_triangle(tables)
    counts = table_counts(tables)
    return (
        gammaln(counts.n + 1)
        - gammaln(2 * counts.n + 1)
        + gammaln(counts.alleles + 1).sum(-1)
        - gammaln(tables + 1).sum((-2, -1))
        + counts.heterozygotes * jnp.log(2)
    )


def chi_square(tables: Array) -> Array:
    """Pearson's statistic (eq. 5).

        X^2 = sum (N_ij - E_ij)^2 / E_ij, with E_ii = N p_i^2 and E_ij = 2N p_i p_j

    Shapes: tables (..., k, k) give (...).
    Source: Rousset and Raymond (1995), eq. 5.
    """
    tables = lower_triangle(tables)
    expected = expected_tables(tables)
    return divide((tables - expected) ** 2, expected).sum((-2, -1))


def g_statistic(tables: Array) -> Array:
    """The usual likelihood-ratio statistic, which is -2 times eq. 6. Large values are extreme.

        G = 2 sum N_ij ln(N_ij / E_ij), with E as in chi_square

    Shapes: tables (..., k, k) give (...).
    Source: Rousset and Raymond (1995), eq. 6.
    """
    tables = lower_triangle(tables)
    return 2 * xlogy(tables, divide(tables, expected_tables(tables), 1.0)).sum((-2, -1))


def u_score(counts: Counts) -> Array:
    """The score for f at f = 0 (eq. 9). It is positive when heterozygotes are lacking.

        U = sum_i N_ii / p_i - N

    Shapes: counts (..., k) give (...).
    Source: Rousset and Raymond (1995), eq. 9.
    """
    require_counts(*counts)
    n = as_float(counts.alleles).sum(-1) / 2
    return n * (2 * divide(as_float(counts.homozygotes), counts.alleles).sum(-1) - 1)


def asymptotic_log_p(tables: Array) -> Array:
    """Log P of Pearson's statistic as a chi-square of k(k - 1)/2 df. NaN with one allele.

        chi_square_log_p(X^2, k (k - 1) / 2)

    Shapes: tables (..., k, k) give (...).
    Source: Rousset and Raymond (1995), eq. 5.
    """
    k = table_counts(tables).k
    return jnp.where(k > 1, chi_square_log_p(chi_square(tables), k * (k - 1) // 2), jnp.nan)


def chi_square_log_p(statistic: Array, df: Array) -> Array:
    """The log of a chi-square distribution's upper tail, which does not underflow.

        ln[Gamma(df / 2, statistic / 2) / Gamma(df / 2)]

    Shapes: both broadcast to (...).
    Source: the incomplete gamma function, and Legendre's continued fraction for it.
    """
    half = as_float(statistic) / 2
    shape = jnp.asarray(df).astype(half.dtype) / 2
    p = gammaincc(shape, half)
    return jnp.where(p > jnp.finfo(p.dtype).tiny ** 0.5, jnp.log(p), _far_tail(shape, half))


def _far_tail(shape: Array, x: Array) -> Array:
    """The log of the upper incomplete gamma ratio for x well past `shape`: Legendre's fraction."""
    rest = jnp.zeros_like(x)
    for depth in range(8, 0, -1):
        rest = depth * (depth - shape) / (x + 2 * depth + 1 - shape - rest)
    return shape * jnp.log(x) - x - gammaln(shape) - jnp.log(x + 1 - shape - rest)


def expected_tables(tables: Array) -> Array:
    alleles = table_counts(as_float(tables)).alleles
    products = alleles[..., :, None] * alleles[..., None, :]
    share = jnp.tri(alleles.shape[-1], dtype=alleles.dtype) - jnp.eye(alleles.shape[-1]) / 2
    return divide(products * share.astype(alleles.dtype), alleles.sum(-1)[..., None, None])
