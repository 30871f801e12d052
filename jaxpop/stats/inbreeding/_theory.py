"""How the estimators of f vary from sample to sample, and the sample sizes that follow."""

from collections.abc import Callable
from typing import Literal

import jax.numpy as jnp
from jax import Array, scipy
from jax.scipy import special
from jax.typing import ArrayLike

from jaxpop.errors import require_choice
from jaxpop.stats._checks import frequencies
from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats._roots import root
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding._estimators import has_lone_copy
from jaxpop.stats.inbreeding._likelihood import (
    expected_information,
    lower_bound,
    rounding,
    same_again,
)
from jaxpop.stats.inbreeding._sample import Sample

_POISSON_TERMS = 512  # enough for a non-centrality of 800


def variance(f: ArrayLike, freqs: ArrayLike, n: ArrayLike, *, estimator: str) -> Array:
    """The large-sample variance of an estimator, at a true f and (..., k) frequencies.

    `heterozygosity` and `weir_cockerham` have Curie-Cohen's (1982) eq. 5. `homozygosity` and
    `robertson_hill` have his eq. 7, and so has `chi_square` (eq. 9) unless f is near 0. `ml` has
    the inverse of the expected information, and `ml_fixed_p` the delta method's variance. With
    two alleles all are his eq. 3.

        with two alleles, n var = (1 - f)^2 (1 - 2f) + f (1 - f) (2 - f) / (2 p q)
        at f = 0, n var = 1 / (k - 1) for robertson_hill, homozygosity and the ML estimates

    Shapes: f (...), freqs (..., k) and n (...) give (...).
    Source: Curie-Cohen (1982), eqs 3, 5, 7 and 9.
    """
    require_choice("estimator", estimator, [*_TERMS, *_OF_LIKELIHOOD])
    f, p = as_float(f), frequencies(freqs)
    if estimator in _TERMS:
        times_n = _cubic(f, *_TERMS[estimator](p))
    else:
        times_n = _OF_LIKELIHOOD[estimator](f, p)
    return jnp.where((p > 0).sum(-1) > 1, times_n / n, jnp.nan)


def plug_in_variance(counts: Counts, estimator: str) -> Callable[[Array], Array]:
    """`variance` at a sample's frequencies, as a function of f that is flat beyond f's bounds."""
    sample = Sample.of(counts)
    bound, terms = lower_bound(sample.freqs), _TERMS[estimator](sample.freqs)
    per_individual = divide(1, sample.n)
    return lambda f: jnp.maximum(_cubic(jnp.clip(f, bound, 1), *terms), 0) * per_individual


def null_variance(counts: Counts) -> Array:
    """The exact variance of `robertson_hill` at f = 0, given the allele counts.

        [4N^2 (k - 1) - (2N - k) (k - 2) - 2N (2N - 1) sum 1 / N_i]
            / [2 (k - 1)^2 (N - 1)^2 (2N - 3)]

    Shapes: counts (..., k) give (...).
    Source: Robertson and Hill (1984), appendix, in closed form.
    """
    sample = Sample.of(counts)
    n, k = sample.n, sample.k
    rarity = 2 * n * (2 * n - 1) * divide(1, sample.copies).sum(-1)
    spread = jnp.where(
        has_lone_copy(sample), 0, 4 * n**2 * (k - 1) - (2 * n - k) * (k - 2) - rarity
    )
    spread = jnp.where(k == 2 * n, 0, spread)  # no allele can be homozygous
    scale = 2 * (k - 1) ** 2 * (n - 1) ** 2 * (2 * n - 3)
    return sample.if_polymorphic(divide(spread, scale, jnp.nan))


def approximate_null_variance(freqs: ArrayLike, n: ArrayLike) -> Array:
    """The unconditional variance of `robertson_hill` at f = 0, to the order 1 / N^2.

    This is Robertson and Hill's (1984) eq. 15, with the term [3 + 1 / (2(k - 1))] / N that the
    printed form lacks.

        {1 + [3 + (1 - sum 1 / p_i) / (2 (k - 1))] / N} / (N (k - 1))

    Shapes: freqs (..., k) and n (...) give (...).
    Source: Robertson and Hill (1984), eq. 15, corrected.
    """
    p = frequencies(freqs)
    df = (p > 0).sum(-1) - 1
    return (1 + (3 + (1 - divide(1, p).sum(-1)) / (2 * df)) / n) / (n * df)


def crossover(freqs: ArrayLike) -> Array:
    """The f above which `heterozygosity` has a smaller variance than `homozygosity`.

    It is NaN where the two never differ: with two alleles, or equally frequent ones.

        the root in f of variance(heterozygosity) = variance(homozygosity), a quadratic

    Shapes: freqs (..., k) give (...).
    Source: Curie-Cohen (1982), eqs 5 and 7.
    """
    p = frequencies(freqs)
    c, b, a = (one - two for one, two in zip(_f1_terms(p), _f2_terms(p), strict=True))
    differ = c > 1000 * jnp.finfo(p.dtype).eps * divide(1, p).sum(-1)
    spread = jnp.sqrt(jnp.where(differ, b**2 - 4 * a * c, 1))
    return jnp.where(differ, divide(2 * c, spread - b), jnp.nan)


def sib_inflation(family_sizes: ArrayLike) -> Array:
    """The factor by which full-sib families of (..., families) sizes raise var(f) near f = 0.

    It is 3/4 + sum(n^2) / (4 sum(n)) (Robertson and Hill 1984, after eq. 9). Half sibs count as
    families of 1, and a size of 0 is padding.

        3/4 + sum n^2 / (4 sum n)

    Shapes: family_sizes (..., families) give (...).
    Source: Robertson and Hill (1984), after eq. 9.
    """
    sizes = as_float(family_sizes)
    return 0.75 + divide((sizes**2).sum(-1), 4 * sizes.sum(-1), jnp.nan)


def sib_rejection_rate(family_sizes: ArrayLike, *, alpha: ArrayLike = 0.05) -> Array:
    """How often a two-sided test at level `alpha` that ignores the families rejects a true f = 0.

    This is Table 2 of Robertson and Hill (1984).

        2 Phi(Phi^-1(alpha / 2) / sqrt(sib_inflation))

    Shapes: family_sizes (..., families) and alpha (...) give (...).
    Source: Robertson and Hill (1984), Table 2.
    """
    return 2 * special.ndtr(special.ndtri(alpha / 2) / jnp.sqrt(sib_inflation(family_sizes)))


def sample_size(
    f: ArrayLike,
    k: ArrayLike,
    *,
    alpha: ArrayLike = 0.05,
    power: ArrayLike = 0.9,
    test: Literal["robertson_hill", "chi_square"] = "robertson_hill",
) -> Array:
    """The individuals needed to detect a small f at a locus with `k` alleles, not rounded.

    `robertson_hill` is the two-sided test with 1 d.f., and `chi_square` the overall test with
    k(k - 1) / 2. Both have the non-centrality N (k - 1) f^2.

        N = lambda / ((k - 1) f^2), for the non-centrality lambda that gives the power

    Shapes: all broadcast to (...).
    Source: Robertson and Hill (1984).
    """
    require_choice("test", test, ["robertson_hill", "chi_square"])
    k, alpha, power = jnp.broadcast_arrays(as_float(k), alpha, power)
    df = k * (k - 1) / 2 if test == "chi_square" else jnp.ones_like(k)
    critical = root(lambda x: scipy.stats.chi2.sf(x, df) - alpha, 0, 2 * df + 2000, df)
    terms = jnp.arange(_POISSON_TERMS)
    misses = scipy.stats.chi2.cdf(critical[..., None], df[..., None] + 2 * terms)

    def shortfall(noncentrality: Array) -> Array:
        mixture = scipy.stats.poisson.pmf(terms, noncentrality[..., None] / 2)
        return (mixture * misses).sum(-1) - (1 - power)

    noncentrality = root(shortfall, 0, 800, jnp.full_like(df, 10))
    return jnp.where(noncentrality < 799, noncentrality, jnp.nan) / ((k - 1) * as_float(f) ** 2)


def subdivision_moments(f_st: ArrayLike, n_pops: ArrayLike, k: ArrayLike) -> tuple[Array, Array]:
    """The mean of f in a mixture of `n_pops` drifted populations, and its variance over loci.

    They are (n - 1) F_ST / n and 2 E(f)^2 / ((n - 1)(k - 1)), for a small F_ST and without the
    sampling of individuals (Robertson and Hill 1984, after eq. 18).

        mean = (n - 1) F_ST / n
        variance = 2 mean^2 / ((n - 1) (k - 1))

    Shapes: all broadcast to (...).
    Source: Robertson and Hill (1984), after eq. 18.
    """
    mean = (n_pops - 1) * as_float(f_st) / n_pops
    return mean, 2 * mean**2 / ((n_pops - 1) * (k - 1))


def _f1_terms(p: Array) -> tuple[Array, Array, Array]:
    """Eq. 5 as N var / (1 - f) = c + b f + a f^2."""
    mixed = (p * (1 - p)).sum(-1)
    uneven = 2 * (p * (p - 1 + mixed[..., None]) ** 2).sum(-1)
    scale = divide(1, mixed**2)
    return (mixed - mixed**2 - uneven) * scale, 1 + 2 * uneven * scale, -uneven * scale


def _f2_terms(p: Array) -> tuple[Array, Array, Array]:
    """Eq. 7 in the same form."""
    k, rarity = (p > 0).sum(-1).astype(p.dtype), divide(1, p).sum(-1)
    scale = divide(1, 2 * (k - 1) ** 2)
    return 2 * (k - 1) * scale, 2 * (rarity - 2 * k + 1) * scale, (k**2 - rarity) * scale


def _cubic(f: Array, c: Array, b: Array, a: Array) -> Array:
    return (1 - f) * (c + f * (b + f * a))


def _fixed_p(f: Array, p: Array) -> Array:
    again = jnp.maximum(same_again(f, p), rounding(p) * p)
    information = (divide(p * (1 - p) ** 2, again) + divide(p * (1 - p), 1 - f[..., None])).sum(-1)
    spread = information + error_from_freqs(f, p, divide(p, again))
    return jnp.where(f < 1, divide(spread, information**2), 0)


def error_from_freqs(f: Array, p: Array, slopes: Array) -> Array:
    """N var(sum slopes_i p_i) for counted frequencies, which do not covary with the score of f."""
    mean = (p * slopes).sum(-1, keepdims=True)
    return (1 + f) / 2 * (p * (slopes - mean) ** 2).sum(-1)


def _ml(f: Array, p: Array) -> Array:
    return jnp.where(f < 1, divide(1, expected_information(f, p, 1)), 0)


_TERMS = {
    "weir_cockerham": _f1_terms,
    "robertson_hill": _f2_terms,
    "heterozygosity": _f1_terms,
    "homozygosity": _f2_terms,
    "chi_square": _f2_terms,
}
_OF_LIKELIHOOD = {"ml": _ml, "ml_fixed_p": _fixed_p}
