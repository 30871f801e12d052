"""f estimated jointly with a null allele at each locus: an extension built on `stats.fit`.

A null allele of frequency r makes its heterozygotes look homozygous and its homozygotes blank.
The calls that are seen then follow the plain model exactly, with a larger, apparent f. So only
the blanks and the differences between loci tell null alleles from inbreeding.

Calls also fail, at a rate b. With g = 1 - f and e = 1 - apparent f, the chance of a call is
(1 - b) (1 + g)^2 / g times e / (1 + e)^2. If b is unknown, the likelihood therefore has a flat
ridge: less inbreeding, with more null alleles at every locus and fewer failures, fits as well.
So either b must be known, or some loci must be taken to have no null allele.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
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
_TRIAL_FREQS = np.linspace(0, 0.98, 50) ** 2
_Params = tuple[Array, Array]
"""f with the failure rate, and the (loci,) null frequencies."""


class NullAlleleFit(NamedTuple):
    f: Array
    """From 0 to 1. NaN without convergence, or if the model is not identified."""
    se: Array
    """NaN at a bound."""
    null_freqs: Array
    """(loci,): NaN at a locus with fewer than two alleles, which is left out."""
    null_se: Array
    evidence: Array
    """(loci,): the gain in log-likelihood from a null allele, at the fitted f and failure rate.
    Outside the suspects it is the best of a grid of frequencies, so a little too low."""
    failure_rate: Array
    """The chance of a blank for other reasons, the same at every locus."""
    log_likelihood: Array
    score: Array
    """The slope of the log-likelihood in f, which is that of its profile where f is given."""


def null_allele_log_likelihood(
    f: ArrayLike, null_freqs: ArrayLike, failure_rate: ArrayLike, counts: Counts, blanks: ArrayLike
) -> Array:
    """The log-likelihood of the calls and of the number of `blanks` beside them.

    The frequencies of the visible alleles are at their best, as in `profile_log_likelihood`.

        apparent f = 1 - (1 - r)(1 - f) / (1 + r (1 - f)), for the null frequency r
        the chance of a blank = b + (1 - b) r (f + (1 - f) r), for the failure rate b

    Shapes: counts (..., k), and the others (...), give (...).
    Source: the model of Chybicki and Burczyk (2009).
    """
    f, r, b = as_float(f), as_float(null_freqs), as_float(failure_rate)
    apparent_f = 1 - (1 - r) * (1 - f) / (1 + r * (1 - f))
    blank = b + (1 - b) * r * (f + (1 - f) * r)
    of_blanks = weighted_log(as_float(blanks), blank) + weighted_log(Sample.of(counts).n, 1 - blank)
    return profile_log_likelihood(apparent_f, counts) + of_blanks


def null_allele_fit(
    counts: Counts,
    blanks: ArrayLike,
    *,
    failure_rate: ArrayLike = 0.0,
    suspects: ArrayLike = True,
    f: ArrayLike = jnp.nan,
) -> NullAlleleFit:
    """Fit one population's f and null alleles, given its numbers of individuals without a call.

    Only the `suspects` may have a null allele. `failure_rate` and `f` are estimated where NaN, and
    otherwise held fixed; to estimate both, some locus must be above suspicion. Use `jax.vmap` for
    several populations. The cost is linear in the number of loci.

        f, r and b maximise the sum over loci of null_allele_log_likelihood

    Shapes: counts (loci, k), with blanks and suspects (loci,).
    Source: the model of Chybicki and Burczyk (2009).
    """
    used, blanks = Sample.of(counts).k > 1, as_float(blanks)
    given = jnp.array([f, failure_rate], blanks.dtype)
    free, suspects = jnp.isnan(given), used & suspects

    def by_locus(params: _Params) -> Array:
        (f, failure_rate), null_freqs = params
        terms = null_allele_log_likelihood(f, null_freqs, failure_rate, counts, blanks * used)
        return jnp.where(used, terms, 0)

    def total(params: _Params) -> Array:
        return by_locus(params).sum()

    shared, null_freqs = _start(counts, blanks)
    start = (
        Interval(shared, jnp.where(free, 0, given), jnp.where(free, 1, given)),
        Interval(null_freqs, 0, suspects),
    )
    found = fit(total, start, covariance=False, max_steps=5000)
    shared, null_freqs = found.params
    (slopes, _), times_hessian = jax.linearize(jax.grad(total), found.params)
    errors, null_se = _standard_errors(times_hessian, _inside(shared) & free, _inside(null_freqs))
    grid = _TRIAL_FREQS.astype(blanks.dtype)[:, None] + jnp.zeros_like(null_freqs)
    trials = lax.map(lambda r: by_locus((shared, r)), jnp.vstack([grid, null_freqs]))
    f, failure_rate = jnp.where(free, _snap(shared), given)
    result = NullAlleleFit(
        f=f,
        se=errors[0],
        null_freqs=jnp.where(used, _snap(null_freqs), jnp.nan),
        null_se=null_se,
        evidence=trials.max(0) - trials[0],
        failure_rate=failure_rate,
        log_likelihood=found.log_likelihood,
        score=slopes[0],
    )
    defined = found.converged & jnp.where(free.all(), used & ~suspects, used).any()
    return jax.tree.map(lambda field: jnp.where(defined, field, jnp.nan), result)


def _start(counts: Counts, blanks: Array) -> _Params:
    """Share the lack of heterozygotes, and the blanks, between their rival causes."""
    sample = Sample.of(counts)
    used = sample.k > 1
    apparent = jnp.where(used, heterozygosity(counts).clip(0.02, 0.95), 0)
    blank = jnp.where(used, divide(blanks + 0.1, blanks + sample.n + 0.2), 0)
    means = divide(jnp.stack([apparent, blank]).sum(-1), used.sum())
    return means / 2, (apparent / 2 + jnp.sqrt(blank)) / 3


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
    (a, b), (c, d) = reduced  # a kernel that calls LAPACK cannot be kept between runs
    covariance = jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)
    null_variance = divide(1, own) + (shift * (covariance @ shift)).sum(0)
    return (
        jnp.where(shared_free, jnp.sqrt(jnp.diagonal(covariance)), jnp.nan),
        jnp.where(null_free, jnp.sqrt(null_variance), jnp.nan),
    )


def _inside(x: Array) -> Array:
    return (x > _AT_BOUND) & (x < 1 - _AT_BOUND)


def _snap(x: Array) -> Array:
    return jnp.where(_inside(x), x, jnp.round(x))
