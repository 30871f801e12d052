"""95% intervals for rates, which stay sound at 0 and 1."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.mating.kernels import FAMILY_ANGLES, Job
from jaxpop.analysis.mating.problem import Problem
from jaxpop.stats.mating._fit import Fit

Z = 1.959963984540054
AT_A_BOUND = "at a bound"
NOT_ESTIMABLE = "not estimable from these data"

_RIGHT_ANGLE = np.pi / 2
_NEAR_A_BOUND = 1e-6
_MOST_ROUNDS = 12
_PROFILE_TOLERANCE = 1e-6
_CLOSE_ENOUGH = 0.02
_FLAT = 0.05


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


def angle(rate: float) -> float:
    return float(np.arcsin(np.sqrt(np.clip(rate, 0, 1))))


def rate_at(angle: float) -> float:
    return float(np.sin(np.clip(angle, 0, _RIGHT_ANGLE)) ** 2)


def at_bound(rate: NDArray[np.float64] | float) -> NDArray[np.bool_]:
    return np.minimum(rate, 1 - rate) < _NEAR_A_BOUND


def from_variance(rate: float, variance: float, quantile: float = Z) -> Estimate:
    """The Wald interval of the angle, whose variance is given."""
    if not np.isfinite(variance):
        return Estimate(note=NOT_ESTIMABLE)
    rate = float(round(rate) if at_bound(rate) else rate)
    low, high = (rate_at(angle(rate) + side * quantile * variance**0.5) for side in (-1, 1))
    if at_bound(rate):
        return Estimate(rate, np.nan, low, high, AT_A_BOUND, "information")
    return Estimate(rate, 2 * (rate * (1 - rate) * variance) ** 0.5, low, high, None, "information")


def profiled(problem: Problem, fit: Fit, variances: dict[tuple[str, int], float]) -> list[Estimate]:
    """For each rate, the values at which the likelihood, maximised over all else, falls by 1.92."""
    rates = {key: float(np.ravel(getattr(fit.parameters, key[0]))[key[1]]) for key in variances}
    searches = [
        _Search(*key, angle(rates[key]), side, min(Z * variances[key] ** 0.5, 0.5))
        for key in variances
        for side in (-1, 1)
    ]
    for _ in range(_MOST_ROUNDS):
        going = [search for search in searches if not search.done]
        fits = problem.fit_all([search.job(problem, fit) for search in going])
        for search, held in zip(going, fits, strict=True):
            search.record(max(2 * float(fit.log_likelihood - held.log_likelihood), 0) ** 0.5)
    estimates = []
    for key, below, above in zip(variances, searches[::2], searches[1::2], strict=True):
        rate, known = rates[key], np.isfinite(variances[key])
        if max(below.inside[1], above.inside[1]) < _FLAT and below.at_end and above.at_end:
            estimates.append(Estimate(note=NOT_ESTIMABLE))
            continue
        if known or at_bound(rate):
            wald = from_variance(rate, variances[key] if known else 1.0)
        else:
            wald = Estimate(note="the maximum is flat, so only the interval is given")
        estimates.append(replace(wald, ci_low=below.rate, ci_high=above.rate, interval="profile"))
    return estimates


@dataclass
class _Search:
    """For one end of an interval. The root of twice the fall is nearly linear in the angle."""

    name: str
    entry: int
    centre: float
    side: int
    distance: float
    inside: tuple[float, float] = (0.0, 0.0)
    """The farthest distance known to lie within the interval, and the root there."""
    outside: float = np.inf
    last: tuple[float, float] = (0.0, 0.0)
    done: bool = field(init=False)

    def __post_init__(self) -> None:
        self.distance = min(self.distance, self.room)
        self.done = bool(at_bound(rate_at(self.centre))) and self.room < 0.1
        self.distance = self.room if self.done else self.distance

    @property
    def room(self) -> float:
        return self.centre if self.side < 0 else _RIGHT_ANGLE - self.centre

    @property
    def at_end(self) -> bool:
        return self.distance >= self.room

    @property
    def rate(self) -> float:
        if self.at_end:
            return float(self.side > 0)
        return rate_at(self.centre + self.side * self.distance)

    def job(self, problem: Problem, fit: Fit) -> Job:
        job = problem.job(problem.near(fit.parameters), _PROFILE_TOLERANCE)
        value = getattr(job.start, self.name)
        chosen = np.arange(np.size(value)).reshape(np.shape(value)) == self.entry
        start = job.start._replace(**{self.name: np.where(chosen, self.rate, value)})
        free = job.free._replace(**{self.name: getattr(job.free, self.name) & ~chosen})
        return job._replace(start=start, free=free)

    def record(self, root: float) -> None:
        if root < Z:
            self.inside = self.distance, root
            if self.at_end:
                self.done = True
                return
        else:
            self.outside = self.distance
        (before, root_before), self.last = self.last, (self.distance, root)
        slope = (root - root_before) / ((self.distance - before) or 1e-12)
        guess = self.distance + (Z - root) / slope if slope > 0 else np.inf
        if not self.inside[0] <= guess <= self.outside:
            guess = (self.inside[0] + self.outside) / 2
        self.distance = min(guess, 3 * self.distance, self.room)
        self.done = abs(root - Z) < _CLOSE_ENOUGH


def from_curves(curves: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    """The best t and its interval from each row of log-likelihoods at `FAMILY_ANGLES`."""
    rows, step, last = np.arange(len(curves)), FAMILY_ANGLES[1], len(FAMILY_ANGLES) - 1
    best = curves.argmax(1)
    # The curve is even about each bound, so the parabola's top can lie exactly on one.
    left, top, right = (curves[rows, last - abs(last - abs(best + i))] for i in (-1, 0, 1))
    bend = np.minimum(left - 2 * top + right, -1e-300)
    shift = np.clip((left - right) / (2 * bend), -0.5, 0.5)
    roots = np.sqrt(2 * np.maximum((top - bend * shift**2 / 2)[:, None] - curves, 0))

    def crossing(inner: NDArray[np.intp], side: int) -> NDArray[np.float64]:
        outer = np.clip(inner + side, 0, last)
        rise = np.maximum(roots[rows, outer] - roots[rows, inner], 1e-300)
        return inner + (outer - inner) * np.clip((Z - roots[rows, inner]) / rise, 0, 1)

    within = (roots < Z) | (np.arange(last + 1) == best[:, None])
    ends = crossing(within.argmax(1), -1), crossing(last - within[:, ::-1].argmax(1), 1)
    t, low, high = (np.sin(step * position) ** 2 for position in (best + shift, *ends))
    return np.where(roots.max(1) < _FLAT, np.nan, t), low, high
