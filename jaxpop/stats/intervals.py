"""95% confidence intervals. The formulas take NumPy arrays as well as JAX's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxpop.stats._numerics import namespace
from jaxpop.stats._roots import WithSlope, solve

Z_95 = 1.959963984540054
SIGNIFICANT_GAIN = Z_95**2 / 2
"""In log-likelihood, for one parameter."""
FLAT = 0.05
"""A likelihood whose deviance has no greater root than this says nothing."""

_MANY_DEGREES = 400
_MOST_REFITS = 12
_CLOSE_ENOUGH = 0.02  # in the root of the deviance; a last secant step does the rest
_FAILED_FIT = 10.0


def student_95(freedom: Any) -> Any:
    """The 97.5% quantile of Student's t, on the host."""
    if np.all(freedom >= _MANY_DEGREES):
        # Fisher's expansion is then right to 1e-10, and spares a large run the import below.
        z = Z_95
        terms = (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96
        last = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
        return np.polyval([last, terms[1], terms[0], z], 1 / freedom)
    from scipy.special import stdtrit

    return stdtrit(freedom, 0.975)


def angle(rate: Any) -> Any:
    """arcsin(sqrt(rate)), in which an estimate at 0 or 1 has a finite curvature too."""
    xp = namespace(rate)
    return xp.arcsin(xp.sqrt(xp.clip(rate, 0, 1)))


def rate_at(angle: Any) -> Any:
    xp = namespace(angle)
    return xp.sin(xp.clip(angle, 0, np.pi / 2)) ** 2


def angular_interval(rate: Any, variance: Any, quantile: Any = Z_95) -> tuple[Any, Any, Any]:
    """A rate's standard error and Wald limits, from the variance of its `angle`."""
    low, high = (rate_at(angle(rate) + side * quantile * variance**0.5) for side in (-1, 1))
    return 2 * (rate * (1 - rate) * variance) ** 0.5, low, high


def difference_interval(one: tuple[Any, ...], other: tuple[Any, ...]) -> tuple[Any, Any]:
    """Limits for the difference of two independent (estimate, low, high), by recovering each
    one's variance on the side that matters."""
    gap = one[0] - other[0]
    hypot = namespace(gap).hypot
    below = hypot(one[0] - one[1], other[2] - other[0])
    return gap - below, gap + hypot(one[2] - one[0], other[0] - other[1])


def limits(slack: WithSlope, centre: Any, ends: Any, guess: Any, digits: float = 0.55) -> Any:
    """The two points, stacked on a first axis, where `slack` falls to 0 around `centre`.

    They lie within `ends`. `centre` may be stacked too, and `guess` is their likely distance.
    """
    xp = namespace(ends)
    side = xp.asarray([-1, 1], ends.dtype).reshape(2, *[1] * (ends.ndim - 1))

    def at_distance(distance: Any) -> tuple[Any, Any]:
        value, slope = slack(centre + side * distance)
        return value, side * slope

    room = xp.maximum(side * (ends - centre), 0)
    start = xp.broadcast_to(guess, room.shape).astype(room.dtype)
    return centre + side * solve(at_distance, 0, room, start, digits)


def likelihood_slack(log_likelihood: WithSlope, maximum: Any, inflation: Any) -> WithSlope:
    """For `limits`: the 95% quantile less the root of the deviance, which is nearly linear."""

    def slack(x: Any) -> tuple[Any, Any]:
        xp = namespace(x)
        value, slope = log_likelihood(x)
        z = xp.sqrt(2 * xp.maximum(maximum - value, 0))
        return Z_95 * inflation**0.5 - z, slope / xp.where(z > 0, z, xp.nan)

    return slack


def refitted_limits(
    fall: Callable[[Any, Any], Any], centre: Any, ends: Any, guess: Any
) -> tuple[Any, Any]:
    """`limits` on the host, for a profile that costs a fit at each point and has no slope.

    `fall(points, wanted)` is how far the log-likelihood is below its maximum at the wanted points.
    Slopes are secants. Also gives the root of the deviance at the last points tried.
    """
    side = np.array([-1.0, 1.0]).reshape(2, *[1] * (ends.ndim - 1))
    tried = np.broadcast_to(centre, ends.shape)
    roots, slopes, refits, done = np.zeros(ends.shape), 0 * tried, 0, tried == ends

    def slack(x: Any) -> tuple[Any, Any]:
        nonlocal tried, roots, slopes, refits, done
        at = np.clip(x, *ends)
        if (wanted := ~done & (at != tried)).any():
            new, refits = roots.copy(), refits + 1
            new[wanted] = np.nan_to_num(np.sqrt(2 * fall(at, wanted).clip(0)), nan=_FAILED_FIT)
            slopes = np.divide(roots - new, at - tried, out=slopes, where=wanted)
            tried, roots = np.where(wanted, at, tried), new
        close = abs(roots - Z_95) < _CLOSE_ENOUGH
        done = done | close | ((tried == ends) & (roots < Z_95)) | (refits == _MOST_REFITS)
        return np.where(done, 0, Z_95 - roots + slopes * (x - at)), np.where(done, -side, slopes)

    # The search may overshoot, so that an end is tried itself and not crept up on.
    limits(slack, centre, ends + 4 * side * (ends[1] - ends[0]), guess)
    last_step = np.divide(roots - Z_95, slopes, out=0 * roots, where=side * slopes < 0)
    return np.clip(tried + last_step, *ends), roots


def tabulated_rate(curves: Any) -> tuple[Any, Any, Any]:
    """The likeliest rate and its outermost limits, from (rows, points) log-likelihoods at evenly
    spaced angles from 0 to a right angle. The rate is NaN where the curve is flat."""
    xp, last = namespace(curves), curves.shape[1] - 1
    rows, best = xp.arange(len(curves)), curves.argmax(1)
    # The curve is even about each bound, so the parabola's top can lie exactly on one.
    left, top, right = (curves[rows, last - abs(last - abs(best + i))] for i in (-1, 0, 1))
    bend = xp.minimum(left - 2 * top + right, -1e-30)
    shift = xp.clip((left - right) / (2 * bend), -0.5, 0.5)
    roots = xp.sqrt(2 * xp.maximum((top - bend * shift**2 / 2)[:, None] - curves, 0))

    def crossing(inner: Any, side: int) -> Any:
        outer = xp.clip(inner + side, 0, last)
        rise = xp.maximum(roots[rows, outer] - roots[rows, inner], 1e-30)
        return inner + (outer - inner) * xp.clip((Z_95 - roots[rows, inner]) / rise, 0, 1)

    within = (roots < Z_95) | (xp.arange(last + 1) == best[:, None])
    ends = crossing(within.argmax(1), -1), crossing(last - within[:, ::-1].argmax(1), 1)
    rate, low, high = (xp.sin(np.pi / 2 / last * place) ** 2 for place in (best + shift, *ends))
    return xp.where(roots.max(1) < FLAT, xp.nan, rate), low, high
