"""The tails of a weighted sum of homozygotes, with a proven bound, from its generating function.

Let S be the sum less its observed value, M(z) = E exp(zS) the product of the samples' own, and
choose a width t and a tilt c > 0. A tilt near the saddle point keeps the relative precision of the
smallest tails. The error has four parts.

1. Smoothing. The step at 0 differs from Phi(S / t) by Phi(-|S| / t), which is at most the bump
   exp(-S^2 / 2t^2) / 2. Let A and B be the means of that smooth step and that bump. A tie adds a
   half to both, so for any h up to half the chance of a tie, P(S >= 0) is within B - h of A + h,
   and P(S > 0) within B - h of A - h.
2. Aliasing. A and B are the integrals of M(z) exp(t^2 z^2 / 2) / 2 pi along z = c + i omega, times
   1 / z for A and t sqrt(pi / 2) for B. By Poisson's summation, the trapezoid rule with steps of
   2 pi / T adds to each exp(-ckT) times its value for S + kT, for every whole k but 0. For any
   u >= 0 the step is at most exp(uS + t^2 u^2 / 2), and the bump half of that. So the two added
   terms are at most 1.5 M(u) exp(t^2 u^2 / 2 + (u - c) kT). With u < c for k > 0 and u > c for
   k < 0, these are two geometric series (`Contour.folded_in`).
3. Frequencies left out. No sample's |M| exceeds its value at omega = 0. So those beyond 4.5 / t add
   at most M(c) exp(t^2 c^2 / 2) [E1(4.5^2 / 2) / 2 pi + Phi(-4.5)], and the bracket is 4e-6. Also a
   partial product bounds the whole, so a frequency that has faded is dropped, and what it could
   add is counted (`upper_tail`). All but the first few samples need a few dozen only.
4. Tables left out. Chains drop their least likely tables, and count their mass. Where very many
   biallelic samples are summed as normal, the Berry-Esseen bound is added (`Inversion.tails`).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpop.exact.chain import Truncation, plan, sample_chain
from jaxpop.exact.levene import Floats
from jaxpop.exact.sums import MultiallelicKind, Tails, WeightedSum

Term = Callable[[Any], Any]
"""log M(z) for a vector of real z, or of complex z that share their real part."""

_CUTOFF = 4.5  # the last frequency, times the width
_BEYOND_CUTOFF = 5e-6  # what the later frequencies can add, relative to Chernoff's bound
_MOST_FREQUENCIES = 1 << 21
_MOST_ZOOMS = 40
_GRID = np.array([-2, -1.2, -0.7, -0.3, 0, 0.3, 0.7, 1.2, 1.7])  # of log tilt
_MOST_BIALLELIC_CELLS = 1 << 21
_CELLS_PER_RELATIVE_WIDTH = 4e6  # long chains get fewer frequencies, and looser bounds on tiny P
_RELATIVE_WIDTHS = (0.02, 0.25)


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
    tilt: float
    log_scale: float
    """The log of Chernoff's bound on the tail."""
    aliasing: float
    """The most that the trapezoid rule should fold in from each side."""
    others: Floats
    """Other values of tilt, on both sides of it."""
    rises: Floats
    """The log of Chernoff's bound at each of them, over that at tilt."""

    def period(self, width: float = 0.0, offset: float = 0.0) -> float:
        """Over a period, the bound at another tilt falls by the period times their distance."""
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
        return np.abs(self.others - self.tilt)

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        return values[self.others < self.tilt], values[self.others > self.tilt]


def find_contour(
    terms: Sequence[Term], observed: float, tilt: float, most_tilt: float, aliasing: float
) -> Contour | None:
    """For the upper tail. The search starts at `tilt`. None if no table is that far out."""

    tried = {0.0: 0.0}

    def exponents(tilts: Floats) -> Floats:
        found = sum(term(tilts) for term in terms) - tilts * observed
        found = np.where(np.isfinite(found), found, np.inf)
        tried.update(zip(tilts.tolist(), found.tolist(), strict=True))
        return found

    tilt, span = min(tilt, most_tilt), 1.0
    for _ in range(_MOST_ZOOMS):
        grid = tilt * np.exp(span * _GRID)
        heights = np.where(grid <= most_tilt, exponents(grid) - np.log(grid), np.inf)
        best = int(heights.argmin())
        tilt = float(grid[best])
        if 2 <= best < len(grid) - 2:
            after = heights[best + 1] if grid[best + 1] <= most_tilt else -np.inf
            if max(heights[best - 1], after) < heights[best] + 3:
                break
            span /= 4
    if not math.isfinite(log_scale := tried[tilt]):
        return None
    others, logs = np.array(list(tried.items())).T
    useful = (others != tilt) & (others < 21 * tilt) & np.isfinite(logs)
    if not (others[useful] > tilt).any():
        return None
    return Contour(tilt, log_scale, aliasing, others[useful], logs[useful] - log_scale)


def first_width(contour: Contour, precision: float) -> float:
    """A width of smoothing at which a bell-shaped sum would just meet `precision`."""
    density = min(1.0, math.exp(min(0.0, contour.log_scale) + 0.3)) * 6 / contour.period()
    return 0.65 * precision / max(density, 1e-200)


def upper_tail(
    terms: Sequence[Term], observed: float, offsets: Floats, contour: Contour, width: float
) -> Tail:
    """The tails beyond `observed` + each of the small `offsets`."""
    tilt, log_scale, offset = contour.tilt, contour.log_scale, np.abs(offsets).max()
    period = contour.period(width, offset)
    count = min(math.ceil(_CUTOFF * period / (2 * math.pi * width)), _MOST_FREQUENCIES)
    width = _CUTOFF * period / (2 * math.pi * count)
    z = tilt + 2j * math.pi / period * np.arange(count + 1)
    weights = np.exp((width * z) ** 2 / 2) * 2 / period
    weights[0] /= 2
    bump = width * math.sqrt(math.pi / 2)
    negligible = 0.03 * bump / period / count
    effect = np.abs(weights) * (1 / np.abs(z) + bump)
    log_product, dropped = np.zeros(len(z), complex), 0.0
    for term in terms:
        log_product += term(z)
        most = effect * np.exp(log_product.real - log_product.real[0])
        live = most > negligible
        dropped += most[~live].sum()
        z, weights, effect, log_product = z[live], weights[live], effect[live], log_product[live]
    log_product -= z * observed + log_scale
    integrand = weights * np.exp(log_product - np.multiply.outer(offsets, z))
    stretch = math.exp(tilt * offset + (tilt * width) ** 2 / 2)
    error = stretch * (dropped + _BEYOND_CUTOFF) + contour.folded_in(period, width, offset)
    # Twice the bump, less the bump of twice the width: a smooth density adds nothing to it.
    half_tied = -2 * bump * (integrand * np.expm1(1.5 * (width * z) ** 2)).real.sum(1)
    return Tail((integrand / z).real.sum(1), bump * integrand.real.sum(1), error, half_tied)


class Inversion:
    """The sum is turned so that the observed value is in its upper tail."""

    def __init__(self, total: WeightedSum, truncation: Truncation, precision: float) -> None:
        self._total, self._reach, self._precision = total, truncation, precision
        self._sign = 1 if total.z_score >= 0 else -1
        self._normal, self._biallelic, self._normal_error = (
            total.biallelic[:0],
            total.biallelic,
            0.0,
        )
        if total.biallelic.widths.sum() > _MOST_BIALLELIC_CELLS:
            split = total.biallelic.split_off_normal(precision / 2)
            self._normal, self._biallelic, self._normal_error = split
        plans = [
            (kind.repeats, plan(kind.alleles, kind.weights, truncation))
            for kind in total.multiallelic
        ]
        self.lost = math.fsum(repeats * one.lost for repeats, one in plans)
        # N_Het is a whole number, so its tails can be cut midway between values.
        self._gap = 0.5 if total.f == 1 and not len(self._normal) else 0.0
        self._terms = [self._turned(term) for term in self._each_term()]
        z_score, sd = abs(total.z_score), total.moments[1]
        tilt = abs(truncation.tilt) or (z_score + math.hypot(z_score, 2)) / (2 * sd)
        start = tilt, total.most_tilt, 1e-6 / max(1.0, z_score)
        self._contour = find_contour(self._terms, self._sign * total.observed, *start)
        self._tail: Tail | None = None
        if self._contour is not None and math.exp(self._contour.log_scale) >= self.lost:
            cells = max((one.cells for _, one in plans), default=0)
            relative = np.clip(cells / _CELLS_PER_RELATIVE_WIDTH, *_RELATIVE_WIDTHS)
            absolute = first_width(self._contour, precision - self._normal_error)
            self._invert(self._contour, min(absolute, relative / self._contour.tilt))

    def sharpen(self) -> None:
        """Take four times the frequencies."""
        if self._contour is not None and self._tail is not None and self._width > self._gap / 6:
            self._invert(self._contour, self._width / 4)

    def _invert(self, contour: Contour, width: float) -> None:
        self._width = self._gap / 6 if width < self._gap else width
        observed, offsets = self._sign * self._total.observed, np.array([-1, 1]) * self._gap
        self._tail = upper_tail(self._terms, observed, offsets, contour, self._width)

    def tails(self, tied: float, tie: float) -> Tails:
        """`tied` is a lower bound on the probability of the observed value."""
        if self._contour is None:
            return Tails(math.log(0.5), math.log(0.5), 0.5)
        scale = math.exp(self._contour.log_scale)
        outside = self.lost + self._normal_error  # part 4
        if self._tail is None:  # the tail is no more than what is left out
            bound = (scale + outside) / 2 + self._normal_error
            deficit, excess = (math.log(bound), math.log1p(-bound))[:: self._sign]
            return Tails(deficit, excess, bound)
        smooth, bump, error, likely = self._tail
        half_tied = 0.0 if self._gap or not tied else min(tied / (2 * scale), bump[0])
        # Part 1 is B - h, and `error` holds parts 2 and 3. Both are in units of M(c).
        bound = scale * (max(bump.max() - half_tied, 0) + error) + outside
        if not self._gap and bound < self._precision:
            # Counting the likely ties too is nearer the truth, though it widens the bound.
            more = max(min(likely[0], bump[0]) - half_tied, 0)
            if scale * more > (room := 0.99 * (self._precision - bound)):
                more = room / scale
            half_tied, bound = half_tied + more, bound + scale * more * (2 * tie - 1)
        at_least, beyond = smooth[0] + half_tied, smooth[1] - half_tied
        near = max(tie * at_least + (1 - tie) * beyond, error)
        far = 1 - scale * (tie * beyond + (1 - tie) * at_least)
        bound = max(bound, np.finfo(float).tiny)  # an error of 0 would claim exactness
        logs = min(self._contour.log_scale + math.log(near), 0), math.log(np.clip(far, bound, 1))
        deficit, excess = logs[:: self._sign]
        return Tails(deficit, excess, float(bound), len(self._normal) > 0)

    def _turned(self, term: Term) -> Term:
        return lambda z: term(self._sign * z)

    def _each_term(self) -> Iterator[Term]:
        """The smoothest first."""
        if len(self._normal):
            mean, variance = self._normal.means.sum(), self._normal.variances.sum()
            yield lambda z: mean * z + variance * z**2 / 2
        yield from (batch.log_mgf for batch in self._biallelic.batches())
        yield from map(
            self._of_kind, sorted(self._total.multiallelic, key=lambda k: -len(set(k.alleles)))
        )
        yield from (chain.log_mgf for chain in self._total.given)  # the costliest

    def _of_kind(self, kind: MultiallelicKind) -> Term:
        def log_mgf(z: Any) -> Any:
            logs = sample_chain(kind.alleles, kind.weights, self._reach).log_mgf(z)
            # Part by part, because a complex product would make NaN of the log of 0.
            return (kind.repeats * logs.view(float)).view(logs.dtype)

        return log_mgf
