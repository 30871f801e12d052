"""Maximum-likelihood estimates of f, each as the root of one equation in one unknown.

With m_i carriers of allele i and h_i homozygotes, the frequencies that are best for some f lie
on a curve with one parameter, u. Let s_i(u) in [0, 1) solve u = h_i / s - m_i / (1 - s), with
s_i = 0 where that has no solution. Then x_i = N_i - u s_i, p_i = x_i / sum x, and
f = u / (u + sum x). These are the Kuhn-Tucker conditions, so an empty homozygote class holds
its allele at the bound p_i = -f / (1 - f) without any search over constraints.

The joint maximum is where sum s_i = (1 - f) / (2 - f) at u = N f (2 - f) / (1 - f). By the
Cauchy-Schwarz inequality the left side falls faster wherever the two meet, so they meet once.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpop.errors import require_choice
from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats._roots import root, with_slope
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding._estimators import heterozygosity
from jaxpop.stats.inbreeding._likelihood import (
    expected_information,
    kernel,
    log_likelihood,
    observed_information,
    rounding,
    same_again,
)
from jaxpop.stats.inbreeding._sample import Sample
from jaxpop.stats.intervals import Z_95, likelihood_slack, limits

Information = Literal["observed", "expected"]


class MLFit(NamedTuple):
    f: Array
    """NaN with fewer than two alleles."""
    freqs: Array
    se: Array
    """NaN at a bound, where the information says nothing of the error."""
    log_likelihood: Array
    at_bound: Array
    """Some genotype has the fitted probability 0."""


def ml(counts: Counts) -> Array:
    """The f of the joint maximum of (f, p), from -1 / (k - 1) to 1, for the k alleles present.

    No genotype probability is negative there. It is NaN with fewer than two alleles.

        (f, p) = argmax log_likelihood, with every P_ij >= 0

    Shapes: counts (..., k) give (...).
    Source: Robertson and Hill (1984), whose eqs 16 and 17 iterate to the same maximum.
    """
    if counts.alleles.shape[-1] == 2:
        return heterozygosity(counts)  # the model is saturated
    sample = Sample.of(counts)
    n, has_root = sample.n, (sample.k > 1) & (sample.heterozygotes > 0)

    def excess(f: Array) -> Array:
        return _shares(_u_at_maximum(f, n), sample).sum(-1) * (2 - f) / (1 - f) - 1

    # At the root no share is above 2/3, and that bounds u from below.
    least = sample.homozygotes / 0.7 - sample.carriers / 0.3
    u = jnp.where(sample.copies > 0, least, -2 * n[..., None]).max(-1)
    low = divide(2 * u, 2 * n + u + jnp.hypot(2 * n, u))
    start = jnp.maximum(heterozygosity(counts), 0)
    f = root(excess, jnp.where(has_root, low, 0), jnp.where(has_root, 1, 0), start)
    return sample.if_polymorphic(jnp.where(has_root, jnp.maximum(f, least_f(sample)), 1))


def ml_fit(counts: Counts, *, information: Information = "observed") -> MLFit:
    """`ml` with its allele frequencies and its standard error from the Fisher information.

        se = information^(-1/2), at the maximum

    Shapes: counts (..., k) give `freqs` (..., k), and the rest (...).
    Source: Robertson and Hill (1984), eqs 16 and 17.
    """
    require_choice("kind of information", information, ["observed", "expected"])
    sample, f = Sample.of(counts), ml(counts)
    inner = jnp.where((sample.k > 1) & (sample.heterozygotes > 0), f, 0)
    if counts.alleles.shape[-1] == 2:
        freqs = sample.freqs
    else:
        _, freqs = _on_curve(_u_at_maximum(inner, sample.n), sample)
    at_bound = (sample.k > 1) & ((sample.heterozygotes == 0) | holds_an_allele(f, freqs, sample))
    if information == "observed":
        precision = observed_information(inner, freqs, counts)
    else:
        precision = expected_information(inner, freqs, sample.n)
    regular = (sample.k > 1) & ~at_bound
    se = jnp.where(regular, lax.rsqrt(jnp.where(regular, precision, 1)), jnp.nan)
    return MLFit(f, freqs, se, kernel(sample.if_polymorphic(f, 0), freqs, sample), at_bound)


def profile_interval(fit: MLFit, counts: Counts, inflation: ArrayLike) -> Array:
    """(2, ...): the 95% profile-likelihood interval, found along the curve of best frequencies."""
    sample = Sample.of(counts)
    n, k = sample.n, sample.k

    def point(w: Array) -> tuple[Array, Array]:
        """w in (-1, 1) covers the whole curve, and is near f when both are small."""
        return _on_curve(2 * n * w / (1 - abs(w)), sample)

    profile = with_slope(lambda w: kernel(*point(w), sample))
    slack = likelihood_slack(profile, fit.log_likelihood, inflation)
    u = _u_at_maximum(fit.f, n)
    centre = jnp.where(sample.heterozygotes > 0, u / (2 * n + abs(u)), 1)
    # Only a sample without homozygotes has a finite likelihood at the least f.
    even = divide(sample.copies > 0, k[..., None])
    drop = fit.log_likelihood - kernel(least_f(sample), even, sample)
    reaches = jnp.stack([2 * drop <= Z_95**2 * inflation, sample.heterozygotes == 0])
    ends = jnp.stack([-jnp.ones_like(n), jnp.ones_like(n)])
    w = limits(slack, jnp.where(reaches, ends, centre), ends, Z_95 * lax.rsqrt(n * (k - 1)))
    bounds = jnp.stack([least_f(sample), jnp.ones_like(n)])
    return sample.if_polymorphic(jnp.where(reaches, bounds, point(w)[0]))


def profile_log_likelihood(f: ArrayLike, counts: Counts) -> Array:
    """(...): `log_likelihood` at the allele frequencies that are best for `f`.

    It can be differentiated to any order, so a model for f need not carry the frequencies. It is
    -inf below -1 / (k - 1), and 0 in a sample with fewer than two alleles.

        max over p of log_likelihood(f, p, counts)

    Shapes: f (...) and counts (..., k) broadcast from the right, as in `log_likelihood`.
    Source: the Kuhn-Tucker conditions of that maximum.
    """
    f = Sample.of(counts).if_polymorphic(as_float(f), 0)
    return _profile(f, jax.tree.map(as_float, counts))


@jax.custom_jvp
def _profile(f: Array, counts: Counts) -> Array:
    return log_likelihood(f, profile_point(f, Sample.of(counts))[0], counts)


@_profile.defjvp
def _envelope(at: tuple[Array, Counts], changes: tuple[Array, Counts]) -> tuple[Array, Array]:
    """At a maximum, moving the frequencies adds nothing. That spares compiling their slopes."""
    (f, counts), (of_f, of_counts) = at, changes
    freqs, score = profile_point(f, Sample.of(counts))
    value, change = jax.jvp(lambda x: log_likelihood(f, freqs, x), (counts,), (of_counts,))
    possible = value > -jnp.inf
    return value, jnp.where(possible, change, 0) + jnp.where(possible, score, 0) * of_f


def profile_point(f: Array, sample: Sample) -> tuple[Array, Array]:
    """The frequencies that are best for f, and the slope of the profile log-likelihood."""
    genes, k = jnp.maximum(2 * sample.n, 1), jnp.maximum(sample.k, 1)
    outbred = jnp.maximum(1 - f, jnp.finfo(f.dtype).eps)
    odds = jnp.maximum(f / outbred, (rounding(f) / 16 - 1) / k)

    def excess(scale: Array) -> Array:
        """sum x / 2N, less the `scale` that was assumed for it."""
        return 1 - odds * scale * _shares(odds * scale * genes, sample).sum(-1) - scale

    scale = root(excess, 0.25, 2 / jnp.minimum(1 + k * odds, 1), 1 - f / 2)
    u = odds * scale * genes
    p = _on_curve(u, sample)[1]
    # The first form counts the pull of alleles that are held at a bound, but cancels near f = 1.
    held = (scale * genes * _shares(u, sample).sum(-1) / outbred - sample.n) / outbred
    free = divide(sample.homozygotes * (1 - p), same_again(f, p)).sum(-1)
    return p, jnp.where(f < 0.5, held, free - sample.heterozygotes / outbred)


def ml_fixed_p(counts: Counts) -> Array:
    """The f that is likeliest at the observed allele frequencies.

    It is Curie-Cohen's (1982) f4 and Rousset and Raymond's (1995) f_A. Empty homozygote classes
    set it no bound: it is -1 with no homozygotes, and with two alleles if the rarer has none.

        f solves sum_i N_ii / (f + (1 - f) p_i) = N

    Shapes: counts (..., k) give (...).
    Source: Curie-Cohen (1982), eq. 10; Rousset and Raymond (1995), eq. 8.
    """
    return multisample_ml_fixed_p(Counts(*(array[..., None, :] for array in counts)))


def multisample_ml_fixed_p(counts: Counts) -> Array:
    """One f_A for (..., samples, k) counts (Rousset and Raymond 1995, eq. 11).

        f solves sum_s sum_i N_sii / (f + (1 - f) p_si) = sum_s N_s, over polymorphic samples

    Shapes: counts (..., samples, k) give (...).
    Source: Rousset and Raymond (1995), eq. 11.
    """
    sample = Sample.of(counts)
    used = sample.k > 1
    p, n = sample.freqs, jnp.where(used, sample.n, 0).sum(-1)
    homozygotes = jnp.where(used[..., None], sample.homozygotes, 0)
    some, mixed = homozygotes.sum((-2, -1)) > 0, sample.heterozygotes.sum(-1) > 0

    def excess(f: Array) -> Array:
        """The equation as a harmonic mean, which is nearly linear in f."""
        return 1 - divide(n, divide(homozygotes, same_again(f[..., None], p)).sum((-2, -1)))

    low = jnp.where(some & mixed, fixed_p_pole(sample).max(-1), 0)
    f = root(excess, low, jnp.where(some & mixed, 1, 0), jnp.zeros_like(n))
    f = jnp.where(some, jnp.where(mixed, jnp.maximum(f, -1), 1), -1)
    return jnp.where(used.any(-1), f, jnp.nan)


def fixed_p_pole(sample: Sample) -> Array:
    """Where a homozygote that was seen becomes impossible, or -1.5 if that is below."""
    p = jnp.where(sample.homozygotes > 0, sample.freqs, 0.6).min(-1).clip(max=0.6)
    return -p / (1 - p)


def least_f(sample: Sample) -> Array:
    return -1 / jnp.maximum(sample.k - 1, 1)


def holds_an_allele(f: Array, freqs: Array, sample: Sample) -> Array:
    """Whether f is at or below the bound that an allele without homozygotes sets."""
    empty = (sample.copies > 0) & (sample.homozygotes == 0)
    return (empty & (same_again(f, freqs) <= rounding(freqs) * freqs)).any(-1)


def _u_at_maximum(f: Array, n: Array) -> Array:
    return n * f * (2 - f) / (1 - f)


@jax.jit  # so that it is traced once
def _shares(u: Array, sample: Sample) -> Array:
    """s_i(u), by the form of the quadratic's root that does not cancel."""
    u, m, h = u[..., None], sample.carriers, sample.homozygotes
    spread = jnp.sqrt(jnp.where(h > 0, (u + m - h) ** 2 + 4 * m * h, 1))
    spread = jnp.where(h > 0, spread, abs(u + m))
    b = u + m + h
    shares = divide(jnp.where(b > 0, 2 * h, b - spread), jnp.where(b > 0, b + spread, 2 * u))
    return jnp.where(m > 0, shares, 0)


def _on_curve(u: Array, sample: Sample) -> tuple[Array, Array]:
    x = sample.copies - u[..., None] * _shares(u, sample)
    total = x.sum(-1)
    return divide(u, u + total), divide(x, total[..., None])
