"""The tails of a weighted sum of homozygotes, by `transform`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxpop.analysis.hwe import transform
from jaxpop.analysis.hwe.chain import Reach, plan, sample_chain
from jaxpop.analysis.hwe.sums import Kind, Tails, WeightedSum

_MOST_PAIR_CELLS = 1 << 21
_CELLS_PER_RELATIVE_WIDTH = 4e6  # long chains get fewer frequencies, and looser bounds on tiny P
_RELATIVE_WIDTHS = (0.02, 0.25)


class Inversion:
    """The sum is turned so that the observed value is in its upper tail."""

    def __init__(self, total: WeightedSum, reach: Reach, precision: float) -> None:
        self._total, self._reach, self._precision = total, reach, precision
        self._sign = 1 if total.z_score >= 0 else -1
        self._normal, self._pairs, self._normal_error = total.pairs[:0], total.pairs, 0.0
        if total.pairs.widths.sum() > _MOST_PAIR_CELLS:
            split = total.pairs.split_off_normal(precision / 2)
            self._normal, self._pairs, self._normal_error = split
        plans = [(kind.repeats, plan(kind.alleles, kind.weights, reach)) for kind in total.kinds]
        self.lost = math.fsum(repeats * one.lost for repeats, one in plans)
        # N_Het is a whole number, so its tails can be cut midway between values.
        self._gap = 0.5 if total.f == 1 and not len(self._normal) else 0.0
        self._terms = [self._turned(term) for term in self._each_term()]
        z_score, sd = abs(total.z_score), total.moments[1]
        theta = abs(reach.theta) or (z_score + math.hypot(z_score, 2)) / (2 * sd)
        start = theta, total.most_theta, 1e-6 / max(1.0, z_score)
        self._contour = transform.find_contour(self._terms, self._sign * total.observed, *start)
        self._tail: transform.Tail | None = None
        if self._contour is not None and math.exp(self._contour.log_scale) >= self.lost:
            cells = max((one.cells for _, one in plans), default=0)
            relative = np.clip(cells / _CELLS_PER_RELATIVE_WIDTH, *_RELATIVE_WIDTHS)
            absolute = transform.first_width(self._contour, precision - self._normal_error)
            self._invert(self._contour, min(absolute, relative / self._contour.theta))

    def sharpen(self) -> None:
        """Take four times the frequencies."""
        if self._contour is not None and self._tail is not None and self._width > self._gap / 6:
            self._invert(self._contour, self._width / 4)

    def _invert(self, contour: transform.Contour, width: float) -> None:
        self._width = self._gap / 6 if width < self._gap else width
        observed, offsets = self._sign * self._total.observed, np.array([-1, 1]) * self._gap
        self._tail = transform.upper_tail(self._terms, observed, offsets, contour, self._width)

    def tails(self, tied: float, tie: float) -> Tails:
        """`tied` is a lower bound on the probability of the observed value."""
        if self._contour is None:
            return Tails(math.log(0.5), math.log(0.5), 0.5)
        scale = math.exp(self._contour.log_scale)
        outside = self.lost + self._normal_error
        if self._tail is None:  # the tail is no more than what is left out
            bound = (scale + outside) / 2 + self._normal_error
            deficit, excess = (math.log(bound), math.log1p(-bound))[:: self._sign]
            return Tails(deficit, excess, bound)
        smooth, bump, error, likely = self._tail
        half_tied = 0.0 if self._gap or not tied else min(tied / (2 * scale), bump[0])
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

    def _turned(self, term: transform.Term) -> transform.Term:
        return lambda z: term(self._sign * z)

    def _each_term(self) -> Iterator[transform.Term]:
        """The smoothest first."""
        if len(self._normal):
            mean, variance = self._normal.means.sum(), self._normal.variances.sum()
            yield lambda z: mean * z + variance * z**2 / 2
        yield from (batch.log_mgf for batch in self._pairs.batches())
        yield from map(self._of_kind, sorted(self._total.kinds, key=lambda k: -len(set(k.alleles))))
        yield from (chain.log_mgf for chain in self._total.given)  # the costliest

    def _of_kind(self, kind: Kind) -> transform.Term:
        def log_mgf(z: Any) -> Any:
            logs = sample_chain(kind.alleles, kind.weights, self._reach).log_mgf(z)
            # Part by part, because a complex product would make NaN of the log of 0.
            return (kind.repeats * logs.view(float)).view(logs.dtype)

        return log_mgf
