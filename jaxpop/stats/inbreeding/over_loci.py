"""One f from many loci.

The algorithms see their loci only through sums, so they run alike on arrays inside `jit` and on
a stream that is too long for memory. Time and memory are linear in the number of loci.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpop.errors import require_choice
from jaxpop.stats._numerics import divide, namespace
from jaxpop.stats._roots import solve
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding._estimators import RATIOS
from jaxpop.stats.inbreeding._likelihood import (
    at_equilibrium,
    expected_information,
    kernel,
    lower_bound,
    rounding,
    same_again,
)
from jaxpop.stats.inbreeding._maximum import (
    Information,
    fixed_p_pole,
    holds_an_allele,
    least_f,
    profile_point,
)
from jaxpop.stats.inbreeding._sample import Sample
from jaxpop.stats.inbreeding._theory import error_from_freqs, plug_in_variance
from jaxpop.stats.inbreeding._two_alleles import TwoAlleles
from jaxpop.stats.intervals import Z_95, likelihood_slack, limits


class Loci(Protocol):
    """The loci of each of several populations."""

    def sum(self, term: Callable[..., Any], *per_population: Any, **options: str) -> Any:
        """Add `term(counts, *per_population, **options)` over the loci."""
        ...

    def max(self, term: Callable[[Counts], Array]) -> Any: ...


class Combined(NamedTuple):
    f: Array
    se_between_loci: Array
    """The jackknife's over loci, which holds in a subdivided population too. NaN with one."""
    se_sampling: Array
    """From the sampling of individuals alone, if all loci have the same f."""
    n_loci: Array


class SharedFit(NamedTuple):
    f: Array
    se: Array
    """From the information. NaN if f is at an end of its range."""
    ci_low: Array
    ci_high: Array
    se_between_loci: Array
    """From the spread of the loci's scores. NaN with one locus."""
    likelihood_ratio: Array
    """Twice the gain in log-likelihood over f = 0."""
    at_bound: Array
    """At some locus the fit leaves a genotype no probability."""
    n_loci: Array


def combine_loci(counts: Counts, *, estimator: str = "robertson_hill", axis: int = 0) -> Combined:
    """Combine an estimator over the loci along `axis`.

    The errors take loci as independent; `jaxpop.inbreeding` also counts individuals.

        f = sum_l w_l f_l / sum_l w_l
        w = k - 1 for robertson_hill and homozygosity; otherwise the locus's denominator

    Shapes: counts (loci, ..., k) give (...), with the default axis.
    Source: Weir and Cockerham (1984), eq. 10; Robertson and Hill (1984).
    """
    require_choice("estimator", estimator, RATIOS)
    return combine(LociInArrays.along(axis, counts), estimator)


def shared_ml(
    counts: Counts,
    *,
    axis: int = 0,
    fixed_p: bool = False,
    information: Information = "observed",
    inflation: ArrayLike = 1.0,
) -> SharedFit:
    """The likeliest f shared by the loci along `axis`, each with frequencies of its own.

    With `fixed_p` those are the observed frequencies. `inflation` multiplies the variance; see
    `sib_inflation`. The estimate is too low by about 1 / 2N however many loci there are.
    For derivatives, add up `profile_log_likelihood` instead.

        f maximises sum_l max_p log L_l(f, p)

    Shapes: counts (loci, ..., k) give (...), with the default axis.
    Source: Robertson and Hill (1984), eqs 16 and 17, for each locus.
    """
    require_choice("kind of information", information, ["observed", "expected"])
    return fit_shared(LociInArrays.along(axis, counts), fixed_p, information, inflation)


class LociInArrays(NamedTuple):
    counts: Counts
    """(..., loci, k)."""

    @classmethod
    def along(cls, axis: int, counts: Counts) -> "LociInArrays":
        return cls(Counts(*(jnp.moveaxis(jnp.asarray(array), axis, -2) for array in counts)))

    def sum(self, term: Callable[..., Any], *per_population: Any, **options: str) -> Any:
        terms = term(self.counts, *(value[..., None] for value in per_population), **options)
        return jax.tree.map(lambda leaf: leaf.sum(-1), terms)

    def max(self, term: Callable[[Counts], Array]) -> Any:
        return term(self.counts).max(-1)


def combine(loci: Loci, estimator: str) -> Combined:
    top, bottom = loci.sum(RATIOS[estimator])
    xp = namespace(top)
    f = top / xp.where(bottom > 0, bottom, xp.nan)
    count, shift, square, sampling = loci.sum(_spread_terms, f, bottom, estimator=estimator)
    several = xp.where(count > 1, count, xp.nan)
    jackknife = xp.maximum(square - shift**2 / several, 0) * (several - 1) / several
    return Combined(f, xp.sqrt(jackknife), xp.where(count > 0, xp.sqrt(sampling), xp.nan), count)


def _spread_terms(counts: Counts, f: Array, total: Array, estimator: str) -> tuple[Array, ...]:
    top, bottom = RATIOS[estimator](counts)
    shift = divide(f * bottom - top, total - bottom)  # of f, when this locus is left out
    sampling = divide(bottom, total) ** 2 * plug_in_variance(counts, estimator)(f)
    parts = (jnp.ones_like(shift), shift, shift**2, sampling)
    return tuple(jnp.where(bottom > 0, part, 0) for part in parts)


def combine_chi_square(loci: Loci, statistic: Any, weight: Any) -> tuple[Any, Any]:
    """Curie-Cohen's f3 and its variance, from the sums of chi-square and of N (k - 1)."""
    xp = namespace(weight)
    weight = xp.where(weight > 0, weight, xp.nan)
    f = xp.sqrt(statistic / weight)
    spread = loci.sum(_weighted_variance, f)
    return f, xp.where(spread > 0, spread, xp.nan) / weight**2


def chi_square_variance(counts: Counts, f: Array) -> Array:
    return plug_in_variance(counts, "chi_square")(f) * (f < 1 - 1e-12)  # 0 at 1, however rounded


def _weighted_variance(counts: Counts, f: Array) -> Array:
    return (1.0 * counts.n * (counts.k - 1)) ** 2 * chi_square_variance(counts, f)


@dataclass(frozen=True)
class Linearised:
    """An `influence.LeftOut` of these estimators in one population.

    Its parameters are each one's (populations, estimators) f and summed `equation_terms` slope.
    """

    estimators: tuple[str, ...]

    def __call__(self, at: tuple[Array, Array], _: Counts, rest: Counts, pop: Array) -> Array:
        f, slopes = (values[pop] for values in at)
        terms = [equation_terms(rest, f[i], name)[0] for i, name in enumerate(self.estimators)]
        return divide(jnp.stack(terms, -1), slopes)


def linear_terms(left_out: Linearised, f: Array, counts: Counts) -> Array:
    """(loci, populations, estimators) slopes of `equation_terms`."""
    slopes = [
        equation_terms(counts, f[:, i], name)[1] for i, name in enumerate(left_out.estimators)
    ]
    return jnp.stack(slopes, -1)


def equation_terms(counts: Counts, f: Array, estimator: str) -> tuple[Array, Array]:
    """A locus's term in the equation that an estimator over loci solves, and its fall with f.

    The likelihoods' score is taken at the observed frequencies, and at an f that no allele bounds.
    """
    if estimator in RATIOS:
        top, bottom = RATIOS[estimator](counts)
        return top - f * bottom, bottom
    sample, f = Sample.of(counts), jnp.clip(f, 0, 0.99) * jnp.ones(counts.alleles.shape[:-1])
    p = sample.freqs
    pull = divide(1 - p, same_again(f, p))
    score = (sample.homozygotes * pull).sum(-1) - sample.heterozygotes / (1 - f)
    information = sample.n * (p * (1 - p) * (pull + 1 / (1 - f[..., None]))).sum(-1)
    return sample.if_polymorphic(score, 0), sample.if_polymorphic(information, 0)


def small_sample_bias(n_loci: Any, individuals: Any) -> Any:
    """-1 / (2N - 1): the mean at f = 0 of the estimators that are not corrected for it.

    `individuals` is the sum of N over the loci.
    """
    return -n_loci / (2 * namespace(n_loci).maximum(individuals, 1) - n_loci)


class _Terms(NamedTuple):
    """What a locus adds at some f."""

    gain: Array
    """The log-likelihood, less its value at f = 0."""
    score: Array
    information: Array
    score_variance: Array
    score_squared: Array
    at_bound: Array
    loci: Array
    heterozygotes: Array


def fit_shared(loci: Loci, fixed_p: bool, information: Information, inflation: Any) -> SharedFit:
    terms = _fixed_p_terms if fixed_p else _profile_terms
    low = loci.max(_least_fixed_p if fixed_p else _least)
    xp = namespace(low)
    one = xp.ones_like(low)

    def equation(f: Any) -> tuple[Any, Any]:
        """The score times 1 - f, which removes its pole at 1."""
        total = loci.sum(terms, f)
        return (1 - f) * total.score, (f - 1) * total.information - total.score

    totals = loci.sum(terms, 0 * one)
    used, mixed = totals.loci > 0, totals.heterozygotes > 0
    f = solve(equation, xp.where(mixed, low, 1), one, 0 * one)
    f = xp.where(f < low + rounding(low), low, f)
    best = loci.sum(terms, f)
    inside = mixed & (f > low)
    observed = xp.where(inside, best.information, xp.nan)
    if information == "expected" and not fixed_p:
        error = 1 / xp.where(inside, loci.sum(_expected_information, f), xp.nan)
    else:
        error = best.score_variance / observed**2
    # Frequencies that are estimated but held fixed make the likelihood too narrow.
    widening = xp.where(inside, best.score_variance / observed, 1)
    centre, peak = f, best.gain
    if fixed_p:
        # Below the frequencies' bound this is no likelihood, and its peak would rule out every
        # possible f. So the upper limit is measured from the best f that is possible.
        centre = xp.stack([f, xp.maximum(f, loci.max(_least_possible))])
        peak = loci.sum(terms, centre).gain
    slack = likelihood_slack(lambda f: loci.sum(terms, f)[:2], peak, widening * inflation)
    se = xp.sqrt(error * inflation)
    ends = xp.stack([xp.where(used, low, 1), one])
    interval = xp.where(used, limits(slack, centre, ends, Z_95 * se), xp.nan)
    several = xp.where(best.loci > 1, best.loci, xp.nan)
    return SharedFit(
        f=xp.where(used, f, xp.nan),
        se=se,
        ci_low=interval[0],
        ci_high=interval[1],
        se_between_loci=xp.sqrt(best.score_squared * several / (several - 1)) / observed,
        likelihood_ratio=xp.where(used, 2 * xp.maximum(best.gain, 0), xp.nan),
        at_bound=used & (~inside | (best.at_bound > 0)),
        n_loci=totals.loci,
    )


def _profile_terms(counts: Counts, f: Array) -> _Terms:
    if counts.alleles.shape[-1] == 2:
        return _two_allele_terms(counts, f)
    sample = Sample.of(counts)
    f = sample.if_polymorphic(f, 0)
    (p, score), (_, slope) = jax.jvp(lambda f: profile_point(f, sample), (f,), (jnp.ones_like(f),))
    return _as_terms(f, p, sample, score, -slope, -slope)


def _two_allele_terms(counts: Counts, f: Array) -> _Terms:
    pair = TwoAlleles.of(counts)
    used = pair.carriers[1] > 0
    f = jnp.where(used, f, 0)
    gain, score, information, at_bound = pair.profile(f)
    terms = gain, score, information, information, score**2, at_bound, jnp.ones_like(f)
    return _Terms(*(jnp.where(used, term, 0) for term in (*terms, pair.heterozygotes)))


def _fixed_p_terms(counts: Counts, f: Array) -> _Terms:
    sample = Sample.of(counts)
    f, p = sample.if_polymorphic(f, 0), sample.freqs
    gradient = jax.grad(lambda f, p: kernel(f, p, sample).sum())
    score, slope = jax.jvp(lambda f: gradient(f, p), (f,), (jnp.ones_like(f),))
    slopes = divide(sample.homozygotes, same_again(f, p) ** 2)  # of the score, in each frequency
    spread = divide(error_from_freqs(f, p, slopes), sample.n) - slope
    return _as_terms(f, p, sample, score, -slope, spread)


def _as_terms(
    f: Array, p: Array, sample: Sample, score: Array, information: Array, spread: Array
) -> _Terms:
    gain = kernel(f, p, sample) - at_equilibrium(sample)
    at_bound = holds_an_allele(f, p, sample).astype(f.dtype)
    terms = (gain, score, information, spread, score**2, at_bound, jnp.ones_like(f))
    return _Terms(*(sample.if_polymorphic(term, 0) for term in (*terms, sample.heterozygotes)))


def _expected_information(counts: Counts, f: Array) -> Array:
    sample = Sample.of(counts)
    f = sample.if_polymorphic(f, 0)
    return sample.if_polymorphic(expected_information(f, profile_point(f, sample)[0], sample.n), 0)


def _least(counts: Counts) -> Array:
    return least_f(Sample.of(counts))


def _least_possible(counts: Counts) -> Array:
    return lower_bound(Sample.of(counts).freqs)


def _least_fixed_p(counts: Counts) -> Array:
    return jnp.maximum(fixed_p_pole(Sample.of(counts)), -1)
