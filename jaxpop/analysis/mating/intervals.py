"""The errors of a fit's rates, and their 95% intervals, which stay sound at 0 and 1."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.mating.problem import Problem
from jaxpop.engine.kernels import Kernel
from jaxpop.stats.intervals import FLAT, Z_95, angle, angular_interval, rate_at, refitted_limits
from jaxpop.stats.mating import Fit, Parameters, batched
from jaxpop.stats.mating.uncertainty import (
    Spread,
    frequency_se,
    informative,
    invert,
    spread_by_conjugate_gradients,
    spread_from_refits,
)

Floats = NDArray[np.float64]

AT_A_BOUND = "at a bound"
NOT_ESTIMABLE = "not estimable from these data"

_NEAR_A_BOUND = 1e-6
_PROFILE_TOLERANCE = 1e-6
_DENSE_WORK = 1 << 26
_MOST_DENSE = 2000
_TYPICAL_PRODUCTS = 25

_curvature = Kernel(batched.curvature, static_argnums=0)


@dataclass(frozen=True)
class Estimate:
    estimate: float = np.nan
    se: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan
    note: str | None = None
    interval: str | None = None
    """How the interval was made."""

    def noting(self, note: str) -> "Estimate":
        return replace(self, note=f"{self.note}; {note}" if self.note else note)


class Information(NamedTuple):
    spreads: dict[tuple[str, int], Spread]
    """By the parameter's name and entry."""
    frequency_se: tuple[Floats, Floats] | None
    """Of pollen and ovules, if the whole matrix was inverted."""


def information(
    problem: Problem, at: Parameters, wanted: list[tuple[str, int]], frequencies: str = "no"
) -> Information:
    """`frequencies` is "no", "if cheap" or "yes". Without them no matrix is formed."""
    sizes = [np.size(value) for value in at]
    first = dict(zip(at._fields, np.cumsum([0, *sizes[:-1]]), strict=True))
    unit = np.zeros(sum(sizes))
    moving = int((at.pollen > 0).sum() + (at.ovule > 0).sum())
    cheap = frequencies == "if cheap" and problem.total_work(moving) <= _DENSE_WORK
    dense = (cheap or frequencies == "yes") and moving <= _MOST_DENSE

    program = _curvature.for_work(problem.total_work(3 * (moving if dense else _TYPICAL_PRODUCTS)))
    along = partial(program, problem.model, at, problem.free, problem.batches)

    def basis(index: int) -> Floats:
        return np.where(np.arange(len(unit)) == index, 1.0, unit)

    if not dense:
        spreads = {
            (n, i): spread_by_conjugate_gradients(along, basis(first[n] + i)) for n, i in wanted
        }
        return Information(spreads, None)

    scale = along(unit).scale
    active = np.flatnonzero(scale).tolist()
    columns = [along(basis(index)) for index in active]
    inverse = np.zeros((len(unit), len(unit)))
    inverse[np.ix_(active, active)] = invert(np.stack([c.product[active] for c in columns]))
    covariance = scale[:, None] * inverse * scale
    slopes = np.stack([column.slopes for column in columns])
    spreads = {}
    for name, entry in wanted:
        index = first[name] + entry
        influence = scale[index] * inverse[index, active] @ slopes
        spreads[name, entry] = Spread(informative(covariance[index, index]), influence)
    pollen = frequency_se(at.pollen, covariance, first["pollen"])
    ovule = pollen if problem.free.shared else frequency_se(at.ovule, covariance, first["ovule"])
    return Information(spreads, (pollen, ovule))


def along_profile(problem: Problem, fit: Fit, terms: Floats, step: float) -> Spread:
    """The spread of t from two refits, a `step` in its angle to either side.

    `terms` are the families' log-likelihoods at the fit. It needs no further compiled program.
    """
    centre = angle(fit.parameters.t)
    held = [problem.holding("t", np.sin(centre + side * step) ** 2) for side in (-1, 1)]
    jobs = [one.job(one.near(fit.parameters)) for one in held]
    (_, below), (_, above) = problem.fit_by_family(jobs)
    return spread_from_refits(below, terms, above, step)


def at_bound(rate: NDArray[np.float64] | float) -> NDArray[np.bool_]:
    return np.minimum(rate, 1 - rate) < _NEAR_A_BOUND


def from_variance(rate: float, variance: float, quantile: float = Z_95) -> Estimate:
    """The Wald interval of the angle, whose variance is given."""
    if not np.isfinite(variance):
        return Estimate(note=NOT_ESTIMABLE)
    rate = float(round(rate) if at_bound(rate) else rate)
    se, low, high = map(float, angular_interval(rate, variance, quantile))
    if at_bound(rate):
        return Estimate(rate, np.nan, low, high, AT_A_BOUND, "information")
    return Estimate(rate, se, low, high, None, "information")


def profiled(problem: Problem, fit: Fit, variances: dict[tuple[str, int], float]) -> list[Estimate]:
    """For each rate, the values at which the likelihood, maximised over all else, falls by 1.92."""
    keys = list(variances)
    rates = np.array([np.ravel(getattr(fit.parameters, name))[entry] for name, entry in keys])
    ends = np.array([[0.0], [np.pi / 2]]).repeat(len(keys), 1)

    def fall(angles: Floats, wanted: NDArray[np.bool_]) -> Floats:
        places = zip(np.nonzero(wanted)[1], rate_at(angles[wanted]), strict=True)
        fits = problem.fit_all([_holding(problem, fit, *keys[i], rate) for i, rate in places])
        return float(fit.log_likelihood) - np.array([held.log_likelihood for held in fits])

    centre = np.where(at_bound(rates) & (abs(angle(rates) - ends) < 0.1), ends, angle(rates))
    guess = np.minimum(Z_95 * np.sqrt(list(variances.values())), 0.5)
    limits, roots = refitted_limits(fall, centre, ends, guess)
    is_flat = ((limits == ends) & (roots < FLAT)).all(0)
    estimates = []
    for rate, variance, low, high, flat in zip(
        rates.tolist(), variances.values(), *rate_at(limits), is_flat, strict=True
    ):
        if np.isfinite(variance) or at_bound(rate):
            wald = from_variance(rate, variance if np.isfinite(variance) else 1.0)
        else:
            wald = Estimate(note="the maximum is flat, so only the interval is given")
        found = replace(wald, ci_low=low, ci_high=high, interval="profile")
        estimates.append(Estimate(note=NOT_ESTIMABLE) if flat else found)
    return estimates


def _holding(problem: Problem, fit: Fit, name: str, entry: int, rate: float) -> batched.Job:
    job = problem.job(problem.near(fit.parameters), _PROFILE_TOLERANCE)
    value = getattr(job.start, name)
    chosen = np.arange(np.size(value)).reshape(np.shape(value)) == entry
    start = job.start._replace(**{name: np.where(chosen, rate, value)})
    free = job.free._replace(**{name: getattr(job.free, name) & ~chosen})
    return job._replace(start=start, free=free)
