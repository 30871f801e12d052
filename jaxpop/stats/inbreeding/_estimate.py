"""Each sample's f with its standard error and 95% interval."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpop.errors import require_choice
from jaxpop.stats._numerics import divide
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding._estimators import RATIOS
from jaxpop.stats.inbreeding._likelihood import rounding
from jaxpop.stats.inbreeding._maximum import Information, ml_fit, profile_interval
from jaxpop.stats.inbreeding._over_loci import plug_in_variance, shared_ml
from jaxpop.stats.inbreeding._roots import Z_95, limits, with_slope
from jaxpop.stats.inbreeding._sample import Sample


class Estimate(NamedTuple):
    f: Array
    se: Array
    ci_low: Array
    ci_high: Array
    at_bound: Array
    """The estimate leaves some genotype no probability. The standard error may then be NaN."""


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
    spread = inflation * plug_in_variance(f, counts, estimator)
    at_bound = (Sample.of(counts).heterozygotes == 0) | (f <= rounding(f) - 1) | (spread == 0)
    at_bound &= ~jnp.isnan(f)
    se = jnp.where(at_bound, jnp.nan, jnp.sqrt(jnp.where(at_bound, 1, spread)))
    low, high = _score_interval(*lax.stop_gradient((f, se, counts)), estimator, inflation)
    return Estimate(f, se, low, high, at_bound)


def _score_interval(
    f: Array, se: Array, counts: Counts, estimator: str, inflation: ArrayLike
) -> tuple[Array, Array]:
    centre = jnp.clip(f, -1, 1)

    def slack(x: Array) -> Array:
        return Z_95**2 * inflation * plug_in_variance(x, counts, estimator) - (x - centre) ** 2

    ends = jnp.stack([-jnp.ones_like(f), jnp.ones_like(f)])
    low, high = limits(
        with_slope(slack), jnp.where(slack(ends) >= 0, ends, centre), ends, Z_95 * se
    )
    return jnp.minimum(low, f), jnp.maximum(high, f)
