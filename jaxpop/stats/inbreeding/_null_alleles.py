"""f estimated jointly with a null allele at each locus: an extension built on `stats.fit`.

A null allele of frequency r makes its heterozygotes look homozygous and its homozygotes blank.
The calls that are seen then follow the plain model exactly, with a larger, apparent f. So only
the blanks and the differences between loci tell null alleles from inbreeding.

Calls also fail, at a rate b. With g = 1 - f and e = 1 - apparent f, the chance of a call is
(1 - b) (1 + g)^2 / g times e / (1 + e)^2. If b is unknown, the likelihood therefore has a flat
ridge: less inbreeding, with more null alleles at every locus and fewer failures, fits as well.
The estimate is the end with the fewest null alleles, where at least one locus has none.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.counts import Counts
from jaxpop.stats.fit import Interval, fit
from jaxpop.stats.inbreeding._estimators import heterozygosity
from jaxpop.stats.inbreeding._likelihood import weighted_log
from jaxpop.stats.inbreeding._maximum import profile_log_likelihood
from jaxpop.stats.inbreeding._sample import Sample

_AT_BOUND = 1e-5
_Params = tuple[Array, Array]
"""f with the failure rate, and the (loci,) null frequencies."""


class NullAlleleFit(NamedTuple):
    f: Array
    """From 0 to 1. NaN without convergence, or with one polymorphic locus and a free rate."""
    se: Array
    """NaN at a bound."""
    null_freqs: Array
    """(loci,): NaN at a locus with fewer than two alleles, which is left out."""
    null_se: Array
    failure_rate: Array
    """The chance of a blank for other reasons, the same at every locus."""
    log_likelihood: Array
    score: Array
    """The slope of the log-likelihood in f, which is that of its profile where f is given."""


def null_allele_log_likelihood(
    f: ArrayLike, null_freqs: ArrayLike, failure_rate: ArrayLike, counts: Counts, blanks: ArrayLike
) -> Array:
    """(...): the log-likelihood of the calls and of the number of `blanks` beside them.

    The frequencies of the visible alleles are at their best, as in `profile_log_likelihood`.
    """
    f, r = as_float(f), as_float(null_freqs)
    blank = failure_rate + (1 - failure_rate) * r * (f + (1 - f) * r)
    of_blanks = weighted_log(as_float(blanks), blank) + weighted_log(Sample.of(counts).n, 1 - blank)
    return profile_log_likelihood(_apparent_f(f, r), counts) + of_blanks


def null_allele_fit(
    counts: Counts, blanks: ArrayLike, *, f: ArrayLike = jnp.nan, failure_rate: ArrayLike = jnp.nan
) -> NullAlleleFit:
    """Fit one population's (loci, k) counts and (loci,) numbers of individuals without a call.

    `f` and `failure_rate` are estimated where NaN, and otherwise held fixed. Use `jax.vmap` for
    several populations. The cost is linear in the number of loci.
    """
    used, blanks = Sample.of(counts).k > 1, as_float(blanks)
    given = jnp.array([f, failure_rate], blanks.dtype)
    free = jnp.isnan(given)

    def total(params: _Params) -> Array:
        (f, failure_rate), null_freqs = params
        terms = null_allele_log_likelihood(f, null_freqs, failure_rate, counts, blanks * used)
        return jnp.where(used, terms, 0).sum()

    def climb(start: _Params) -> tuple[_Params, Array]:
        shared = Interval(start[0], jnp.where(free, 0, given), jnp.where(free, 1, given))
        found = fit(total, (shared, Interval(start[1], 0, used)), covariance=False, max_steps=5000)
        return found.params, jnp.where(found.converged, found.log_likelihood, -jnp.inf)

    peaks, values = lax.map(climb, _starts(counts, blanks))
    shared, null_freqs = _along_ridge(*(x[values.argmax()] for x in peaks), used, free.all())
    (slopes, _), times_hessian = jax.linearize(jax.grad(total), (shared, null_freqs))
    errors, null_se = _standard_errors(times_hessian, _inside(shared) & free, _inside(null_freqs))
    f, failure_rate = jnp.where(free, _snap(shared), given)
    null_freqs = jnp.where(used, _snap(null_freqs), jnp.nan)
    fields = (f, errors[0], null_freqs, null_se, failure_rate, values.max(), slopes[0])
    defined = (used.sum() > free[1]) & jnp.isfinite(values.max())
    return NullAlleleFit(*(jnp.where(defined, field, jnp.nan) for field in fields))


def _apparent_f(f: Array, r: Array) -> Array:
    return 1 - (1 - r) * (1 - f) / (1 + r * (1 - f))


def _along_ridge(shared: Array, null_freqs: Array, used: Array, on_ridge: Array) -> _Params:
    """Raise f until a locus has no null allele, leaving every probability as it is."""
    e = jnp.where(used, 1 - _apparent_f(shared[0], null_freqs), 0)
    old, g = 1 - shared[0], e.max()
    success = (1 - shared[1]) * (1 + old) ** 2 / old * g / (1 + g) ** 2
    moves = on_ridge & (g > _AT_BOUND)
    return (
        jnp.where(moves, jnp.stack([1 - g, jnp.maximum(1 - success, 0)]), shared),
        jnp.where(moves & used, (g - e) / (g * (1 + e)), null_freqs),
    )


def _starts(counts: Counts, blanks: Array) -> _Params:
    """The likelihood can have several peaks, so start from each rival explanation.

    They are inbreeding with failed calls, null alleles judged by the lack of heterozygotes, and
    null alleles judged by the blanks.
    """
    sample = Sample.of(counts)
    used = sample.k > 1
    apparent = jnp.where(used, heterozygosity(counts).clip(0.02, 0.95), 0)
    blank = jnp.where(used, divide(blanks + 0.1, blanks + sample.n + 0.2), 0)
    mean_f, mean_blank = (divide(x.sum(), used.sum(), 0.5) for x in (apparent, blank))
    return (
        jnp.array(
            [[mean_f, mean_blank], [mean_f / 10, mean_blank / 2], [mean_f / 3, mean_blank / 50]]
        ),
        jnp.stack([apparent / 20, apparent / (2 - apparent), jnp.sqrt(blank)]),
    )


def _standard_errors(
    times_hessian: Callable[[_Params], _Params], shared_free: Array, null_free: Array
) -> tuple[Array, Array]:
    """Invert the information, with parameters on a bound taken as known.

    Null frequencies of different loci do not interact, so three products give the whole Hessian.
    """
    dtype, loci = as_float(0.0).dtype, len(null_free)
    along_nulls = jnp.array([0, 0, 1], dtype)[:, None] * jnp.ones(loci, dtype)
    shared_rows, null_rows = jax.vmap(times_hessian)((jnp.eye(3, 2, dtype=dtype), along_nulls))
    own = jnp.where(null_free, -null_rows[2], 0)
    shift = divide(-null_rows[:2], own) * shared_free[:, None]
    both_free = shared_free & shared_free[:, None]
    reduced = jnp.where(both_free, -shared_rows[:2] - (shift * own) @ shift.T, jnp.eye(2))
    covariance = jnp.linalg.inv(reduced)
    null_variance = divide(1, own) + (shift * (covariance @ shift)).sum(0)
    return (
        jnp.where(shared_free, jnp.sqrt(jnp.diagonal(covariance)), jnp.nan),
        jnp.where(null_free, jnp.sqrt(null_variance), jnp.nan),
    )


def _inside(x: Array) -> Array:
    return (x > _AT_BOUND) & (x < 1 - _AT_BOUND)


def _snap(x: Array) -> Array:
    return jnp.where(_inside(x), x, jnp.round(x))
