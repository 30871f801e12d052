"""A tail of a sum of independent terms, with a proven bound, from its generating function.

Let S be the sum less a threshold. For any width t, |1[S >= 0] - Phi(S / t)| is at most
exp(-S^2 / 2t^2) / 2. The expectations of that smooth step and that bump are integrals of
M(z) exp(t^2 z^2 / 2) along the line z = theta + i omega, and M is a product over the terms. The
trapezoid rule's error is bounded by Chernoff's inequality. No term can raise |M|, so frequencies
are dropped as they fade, and all but the first few terms are evaluated at a few dozen only.
Taking theta near the saddle point keeps the relative precision of the smallest tails.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpop.analysis.hwe.levene import Floats

Term = Callable[[Any], Any]
"""log M(z) for a vector of real z, or of complex z that share their real part."""

_CUTOFF = 4.5  # the last frequency, times the width
_BEYOND_CUTOFF = 5e-6  # what the later frequencies can add, relative to Chernoff's bound
_MOST_FREQUENCIES = 1 << 21
_MOST_ZOOMS = 40
_GRID = np.array([-2, -1.2, -0.7, -0.3, 0, 0.3, 0.7, 1.2, 1.7])  # of log theta


class Tail(NamedTuple):
    """Arrays over the thresholds, in units of the contour's exp(log_scale)."""

    smooth: Floats
    """The tail, with ties counted by half."""
    bump: Floats
    """Bounds the effect of smoothing. It includes half of the ties."""
    error: float
    """Bounds every other error."""
    half_tied: Floats
    """An estimate: the part of `bump` that does not grow with the width."""


class Contour(NamedTuple):
    theta: float
    log_scale: float
    """The log of Chernoff's bound on the tail."""
    aliasing: float
    """The most that the trapezoid rule should fold in from each side."""
    others: Floats
    """Other values of theta, on both sides of it."""
    rises: Floats
    """The log of Chernoff's bound at each of them, over that at theta."""

    def period(self, width: float = 0.0, offset: float = 0.0) -> float:
        """Over a period, the bound at another theta falls by the period times their distance."""
        falls = (self._smoothed(width, offset) - math.log(self.aliasing)).clip(1)
        return float(max(side.min() for side in self._sides(falls / self._distances)))

    def folded_in(self, period: float, width: float, offset: float) -> float:
        """From each side comes a geometric series, for the step and half as much for the bump."""
        falls = period * self._distances
        logs = self._smoothed(width, offset) - falls - np.log(-np.expm1(-falls))
        return 1.5 * sum(math.exp(min(side.min(), 700)) for side in self._sides(logs))

    def _smoothed(self, width: float, offset: float) -> Floats:
        return self.rises + (self.others * width) ** 2 / 2 + self.others * offset

    @property
    def _distances(self) -> Floats:
        return np.abs(self.others - self.theta)

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        return values[self.others < self.theta], values[self.others > self.theta]


def find_contour(
    terms: Sequence[Term], observed: float, theta: float, most_theta: float, aliasing: float
) -> Contour | None:
    """For the upper tail. The search starts at `theta`. None if nothing is in reach."""

    tried = {0.0: 0.0}

    def exponents(thetas: Floats) -> Floats:
        found = sum(term(thetas) for term in terms) - thetas * observed
        found = np.where(np.isfinite(found), found, np.inf)
        tried.update(zip(thetas.tolist(), found.tolist(), strict=True))
        return found

    theta, reach = min(theta, most_theta), 1.0
    for _ in range(_MOST_ZOOMS):
        grid = theta * np.exp(reach * _GRID)
        heights = np.where(grid <= most_theta, exponents(grid) - np.log(grid), np.inf)
        best = int(heights.argmin())
        theta = float(grid[best])
        if 2 <= best < len(grid) - 2:
            after = heights[best + 1] if grid[best + 1] <= most_theta else -np.inf
            if max(heights[best - 1], after) < heights[best] + 3:
                break
            reach /= 4
    if not math.isfinite(log_scale := tried[theta]):
        return None
    others, logs = np.array(list(tried.items())).T
    useful = (others != theta) & (others < 21 * theta) & np.isfinite(logs)
    if not (others[useful] > theta).any():
        return None
    return Contour(theta, log_scale, aliasing, others[useful], logs[useful] - log_scale)


def first_width(contour: Contour, precision: float) -> float:
    """A width of smoothing at which a bell-shaped sum would just meet `precision`."""
    density = min(1.0, math.exp(min(0.0, contour.log_scale) + 0.3)) * 6 / contour.period()
    return 0.65 * precision / max(density, 1e-200)


def upper_tail(
    terms: Sequence[Term], observed: float, offsets: Floats, contour: Contour, width: float
) -> Tail:
    """The tails beyond `observed` + each of the small `offsets`."""
    theta, log_scale, offset = contour.theta, contour.log_scale, np.abs(offsets).max()
    period = contour.period(width, offset)
    count = min(math.ceil(_CUTOFF * period / (2 * math.pi * width)), _MOST_FREQUENCIES)
    width = _CUTOFF * period / (2 * math.pi * count)
    z = theta + 2j * math.pi / period * np.arange(count + 1)
    weights = np.exp((width * z) ** 2 / 2) * 2 / period
    weights[0] /= 2
    bump = width * math.sqrt(math.pi / 2)
    negligible = 0.03 * bump / period / count
    reach = np.abs(weights) * (1 / np.abs(z) + bump)
    log_product, dropped = np.zeros(len(z), complex), 0.0
    for term in terms:
        log_product += term(z)
        most = reach * np.exp(log_product.real - log_product.real[0])
        live = most > negligible
        dropped += most[~live].sum()
        z, weights, reach, log_product = z[live], weights[live], reach[live], log_product[live]
    log_product -= z * observed + log_scale
    integrand = weights * np.exp(log_product - np.multiply.outer(offsets, z))
    stretch = math.exp(theta * offset + (theta * width) ** 2 / 2)
    error = stretch * (dropped + _BEYOND_CUTOFF) + contour.folded_in(period, width, offset)
    # Twice the bump, less the bump of twice the width: a smooth density adds nothing to it.
    half_tied = -2 * bump * (integrand * np.expm1(1.5 * (width * z) ** 2)).real.sum(1)
    return Tail((integrand / z).real.sum(1), bump * integrand.real.sum(1), error, half_tied)
