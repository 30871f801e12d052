"""Large-sample tests about f. For small samples, `jaxpop.stats.hwe` has exact ones."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, scipy
from jax.typing import ArrayLike

from jaxpop.stats._numerics import divide
from jaxpop.stats.counts import Counts, lower_triangle, table_counts
from jaxpop.stats.inbreeding._estimators import pearson, robertson_hill
from jaxpop.stats.inbreeding._likelihood import at_equilibrium, weighted_log
from jaxpop.stats.inbreeding._maximum import ml_fit
from jaxpop.stats.inbreeding._sample import Sample
from jaxpop.stats.inbreeding._theory import null_variance


class ChiSquare(NamedTuple):
    statistic: Array
    """NaN where there is nothing to test."""
    df: Array

    @property
    def p(self) -> Array:
        return scipy.stats.chi2.sf(self.statistic, self.df)


def robertson_hill_test(counts: Counts, *, inflation: ArrayLike = 1.0) -> ChiSquare:
    """Test f = 0 with 1 d.f.: the square of `robertson_hill` over its exact variance.

        statistic = robertson_hill^2 / (inflation x null_variance)

    Shapes: counts (..., k) give (...).
    Source: Robertson and Hill (1984), eq. 13 and the appendix.
    """
    statistic = divide(robertson_hill(counts) ** 2, inflation * null_variance(counts), jnp.nan)
    return ChiSquare(statistic, jnp.ones_like(statistic))


def likelihood_ratio_test(counts: Counts, *, inflation: ArrayLike = 1.0) -> ChiSquare:
    """Test f = 0 against the joint maximum of (f, p), with 1 d.f.

        statistic = 2 [ln L(f, p) - ln L(0, N_i / 2N)] / inflation, at the maximum

    Shapes: counts (..., k) give (...).
    Source: the likelihood of Robertson and Hill (1984).
    """
    sample = Sample.of(counts)
    gain = jnp.maximum(ml_fit(counts).log_likelihood - at_equilibrium(sample), 0)
    return ChiSquare(sample.if_polymorphic(2 * gain / inflation), jnp.ones_like(gain))


def homogeneity_test(tables: Array) -> ChiSquare:
    """The likelihood ratio of one f against a separate f_ij for each heterozygote.

    It takes (..., k, k) genotype tables, and has k(k - 1) / 2 - 1 d.f.

        statistic = 2 [sum N_ij ln(N_ij / N) - ln L(f, p)], at the maximum

    Shapes: tables (..., k, k) give (...).
    Source: the general model is eq. 1 of Rousset and Raymond (1995).
    """
    counts, observed = table_counts(tables), lower_triangle(tables)
    shares = divide(observed, observed.sum((-2, -1), keepdims=True))
    gain = weighted_log(observed, shares).sum((-2, -1)) - ml_fit(counts).log_likelihood
    return _beyond_f(2 * jnp.maximum(gain, 0), Sample.of(counts))


def residual_test(tables: Array, *, f: ArrayLike | None = None) -> ChiSquare:
    """Pearson's chi-square of what remains after f is fitted, with k(k - 1) / 2 - 1 d.f.

    The fit is the joint maximum of (f, p), or else a given `f` with the observed frequencies.

        statistic = sum (N_ij - N P_ij)^2 / (N P_ij), with P from genotype_probabilities

    Shapes: tables (..., k, k) and f (...) give (...).
    Source: Pearson's test of the model of Robertson and Hill (1984).
    """
    counts = table_counts(tables)
    sample = Sample.of(counts)
    fitted, freqs = ml_fit(counts)[:2] if f is None else (f, sample.freqs)
    return _beyond_f(pearson(tables, fitted, freqs), sample)


def _beyond_f(statistic: Array, sample: Sample) -> ChiSquare:
    df = jnp.maximum(sample.k * (sample.k - 1) / 2 - 1, 0)
    return ChiSquare(jnp.where(df > 0, statistic, jnp.nan), df)
