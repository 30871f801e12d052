"""Each sample's f with its standard error and 95% interval."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpop.errors import require_choice
from jaxpop.stats._numerics import divide
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding._estimators import RATIOS
from jaxpop.stats.inbreeding._likelihood import rounding
from jaxpop.stats.inbreeding._maximum import Information, ml_fit, profile_interval
from jaxpop.stats.inbreeding._sample import Sample
from jaxpop.stats.inbreeding._theory import plug_in_variance
from jaxpop.stats.inbreeding.over_loci import shared_ml
from jaxpop.stats.intervals import Z_95


class Estimate(NamedTuple):
    f: Array
    se: Array
    ci_low: Array
    ci_high: Array
    at_bound: Array
    """The estimate leaves some genotype no probability, or is the least that the allele counts
    allow. The standard error is then NaN or too small, but the interval holds."""


def estimate(
    counts: Counts,
    *,
    estimator: str = "ml",
    information: Information = "observed",
    inflation: ArrayLike = 1.0,
) -> Estimate:
    """Any estimator but `chi_square`, for (..., k) counts.

    The two likelihood estimators have likelihood intervals. The others' intervals hold every f
    that is within 1.96 of its own standard errors of the estimate, so they keep their width
    where the estimate is extreme. `inflation` multiplies the variance; see `sib_inflation`.
    Derivatives do not pass through the intervals.

        se^2 = inflation x variance(f), at the sample's frequencies, or from the information
        likelihood interval: 2 [ln L(estimate) - ln L(f)] <= 1.96^2 inflation
        other intervals: (estimate - f)^2 <= 1.96^2 inflation x variance(f)

    Shapes: counts (..., k) give (...).
    Source: each estimator's own; Curie-Cohen (1982), eqs 5 and 7, for the variances.
    """
    require_choice("estimator", estimator, [*RATIOS, "ml", "ml_fixed_p"])
    if estimator == "ml":
        fit = ml_fit(counts, information=information)
        low, high = profile_interval(*lax.stop_gradient((fit, counts)), inflation)
        return Estimate(fit.f, fit.se * inflation**0.5, low, high, fit.at_bound)
    if estimator == "ml_fixed_p":
        alone = Counts(counts.alleles[None], counts.homozygotes[None])
        shared = shared_ml(alone, fixed_p=True, inflation=inflation)
        return Estimate(shared.f, shared.se, shared.ci_low, shared.ci_high, shared.at_bound)
    f = divide(*RATIOS[estimator](counts), jnp.nan)
    variance_at = plug_in_variance(counts, estimator)
    spread = inflation * variance_at(f)
    sample = Sample.of(counts)
    no_error = (sample.heterozygotes == 0) | (f <= rounding(f) - 1) | (spread == 0)
    se = jnp.where(no_error, jnp.nan, jnp.sqrt(jnp.where(no_error, 1, spread)))
    low, high = _score_interval(f, lambda x: variance_at(x) * inflation)
    least = (sample.homozygotes > 0).sum(-1) <= (sample.k == 2)
    return Estimate(f, se, low, high, (no_error | least) & ~jnp.isnan(f))


def _score_interval(f: Array, variance_at: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Step outwards by halving steps. The variance is a cubic, so that costs little."""
    centre = jnp.clip(lax.stop_gradient(f), -1, 1)
    side = jnp.array([-1, 1], f.dtype).reshape(2, *[1] * f.ndim)

    def advance(limit: Array, step: Array) -> tuple[Array, None]:
        further = jnp.clip(limit + side * step, -1, 1)
        inside = (further - centre) ** 2 <= Z_95**2 * variance_at(further)
        return jnp.where(inside, further, limit), None

    steps = 0.5 ** np.arange(jnp.finfo(f.dtype).nmant, dtype=f.dtype)
    (low, high), _ = lax.scan(advance, jnp.stack([centre, centre]), steps)
    return jnp.minimum(low, f), jnp.maximum(high, f)
