"""The U, N_Het and f_A tests without sampling, for one sample or many.

Each is a tail of a weighted sum of homozygote counts. Where the sum has few values they are listed,
and P is exact. Where it has many it is smooth, and its generating function bounds P.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxpop.analysis.hwe import levene, lists, transform
from jaxpop.analysis.hwe.chain import FLOORS, Chain, sample_chain
from jaxpop.analysis.hwe.levene import Floats
from jaxpop.analysis.hwe.pairs import Pairs
from jaxpop.analysis.hwe.scores import tolerance

_EXACT = 1e-10  # a relative error below this is rounding
_LONGEST_LIST = 4096
_MOST_STEPS = (64, 4096)  # for a first try at lists, and for a last resort
_MOST_PAIR_CELLS = 1 << 21
_MOST_TILT = 10.0  # of the log odds of the lightest homozygote


class Kind(NamedTuple):
    """Samples with the same three or more allele counts, ascending."""

    alleles: tuple[int, ...]
    repeats: int
    weights: Floats


class Tails(NamedTuple):
    log_deficit: float
    log_excess: float
    error: float
    normal: bool = False
    """Whether some of the samples were summed by the central limit theorem."""

    @property
    def smaller(self) -> float:
        return math.exp(min(self.log_deficit, self.log_excess))


@dataclass(frozen=True)
class WeightedSum:
    """Over independent samples, with the `levene.score_weights` of `f`."""

    f: float
    observed: float
    pairs: Pairs
    kinds: Sequence[Kind]
    given: Sequence[Chain] = ()
    """Further terms, of one step each."""

    def tails(self, precision: float, tie: float) -> Tails:
        """The best found; its error exceeds `precision` only if every method is too costly."""
        start = int(np.searchsorted([4, 15], abs(self._z_score)))
        for floor in FLOORS[start:]:
            found, lost = self._tails_above(floor, precision, tie)
            if lost <= _EXACT * found.smaller:
                break
        return found

    def _tails_above(self, floor: float, precision: float, tie: float) -> tuple[Tails, float]:
        """Also the mass that a lower floor would restore."""
        masses = self._listed(floor, _LONGEST_LIST, prune=False)
        if masses is not None and (masses.lost < 1e-6 * _least(masses) or floor > FLOORS[-1]):
            return _from_masses(masses, tie), masses.lost
        inverse = _Inverse(self, floor, precision)
        found = inverse.tails(0.0 if masses is None else masses.tied, tie)
        for effort in (1, 4, 16):
            if found.error <= precision:
                break
            masses = self._listed(floor, effort * _LONGEST_LIST, prune=True) or masses
            candidates = [found, inverse.tails(0.0 if masses is None else masses.tied, tie)]
            candidates += [] if masses is None else [_from_masses(masses, tie)]
            if min(one.error for one in candidates) > precision:
                inverse.sharpen()
                candidates.append(inverse.tails(0.0 if masses is None else masses.tied, tie))
            found = min(candidates, key=lambda one: one.error)
        return found, inverse.lost

    def _listed(self, floor: float, longest: int, prune: bool) -> lists.Masses | None:
        n_steps = len(self.pairs) + sum(len(kind.alleles) * kind.repeats for kind in self.kinds)
        alone = len(self.kinds) == 1 and n_steps == len(self.kinds[0].alleles)
        spread = (self.pairs.variances / self.pairs.weights**2).max(initial=0) ** 0.5
        if (n_steps > _MOST_STEPS[prune] and not alone) or spread > longest / 8:
            return None
        chains = [*self.pairs.chains(floor), *self.given]
        for alleles, repeats, weights in self.kinds:
            chains += [sample_chain(alleles, weights, floor)] * repeats
        steps = [step for chain in chains for step in chain.steps]
        found = lists.masses(steps, self.observed, tolerance("u", self.observed), longest, prune)
        return found and found._replace(lost=found.lost + sum(chain.lost for chain in chains))

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation. Below f = 0, where they can be vast, those of U."""
        pairs = self.pairs
        if self.f < 0:
            pairs = replace(pairs, weights=pair_weights(pairs.n, pairs.minor, 0, math.inf))
        mean, variance = pairs.means.sum(), pairs.variances.sum()
        for alleles, repeats, weights in self.kinds:
            copies = np.array(alleles)
            weights = weights if self.f >= 0 else copies.sum() / copies
            mean += repeats * weights @ levene.mean(copies, copies.sum() // 2)
            variance += repeats * levene.weighted_variance(copies, weights)
        for chain in self.given:
            chances, values = chain.steps[0].transition.ravel(), chain.steps[0].values
            mean += chances @ values
            variance += chances @ (values - chances @ values) ** 2
        return float(mean), math.sqrt(max(variance, 1e-12))

    @property
    def _z_score(self) -> float:
        mean, sd = self.moments
        return (self.observed - mean) / sd if self.f >= 0 else self.f * sd - 1e-9


def pair_weights(n: Any, minor: Any, f: float, most: float) -> Floats:
    """One more homozygote of the rarer allele is one more of the other too."""
    return levene.score_weights(minor, n, f, most) + levene.score_weights(2 * n - minor, n, f, most)


def _least(masses: lists.Masses) -> float:
    return masses.tied + min(masses.below, masses.above)


def _from_masses(masses: lists.Masses, tie: float) -> Tails:
    below, tied, above, lost = masses
    error = 0.0 if lost <= _EXACT * _least(masses) else lost / 2
    total = below + tied + above + 2 * error
    deficit, excess = (min(1, (side + tie * tied + error) / total) for side in (above, below))
    return Tails(math.log(deficit), math.log(excess), error + abs(1 - total) * (error > _EXACT))


class _Inverse:
    """The transform of a sum, turned so that the observed value is in its upper tail."""

    def __init__(self, total: WeightedSum, floor: float, precision: float) -> None:
        self._total, self._floor = total, floor
        self._sign = 1 if total._z_score >= 0 else -1
        self._normal, self._pairs, self._normal_error = total.pairs[:0], total.pairs, 0.0
        if total.pairs.widths.sum() > _MOST_PAIR_CELLS:
            self._normal, self._pairs, self._normal_error = total.pairs.split_off_normal(
                precision / 2
            )
        self.lost = sum(kind.repeats * self._chain(kind).lost for kind in total.kinds)
        # N_Het is a whole number, so its tails can be cut midway between values.
        self._gap = 0.5 if total.f == 1 and not len(self._normal) and not total.given else 0.0
        self._terms = [lambda z, term=term: term(self._sign * z) for term in self._each_term()]
        lightest = min([*(kind.weights.min() for kind in total.kinds), *total.pairs.weights, 4.0])
        self._contour = transform.find_contour(
            self._terms,
            self._sign * total.observed,
            abs(total._z_score),
            total.moments[1],
            _MOST_TILT / lightest,
        )
        if self._contour is not None:
            self._width = 4 * transform.first_width(self._contour, precision - self._normal_error)
            self.sharpen()

    def sharpen(self) -> None:
        if self._contour is not None:
            self._width = max(self._width / 4, self._gap / 6)
            observed, offsets = self._sign * self._total.observed, np.array([-1, 1]) * self._gap
            self._tail = transform.upper_tail(
                self._terms, observed, offsets, self._contour, self._width
            )

    def tails(self, tied: float, tie: float) -> Tails:
        """`tied` is a lower bound on the probability of the observed value."""
        if self._contour is None:
            return Tails(math.log(0.5), math.log(0.5), 0.5)
        log_scale, smooth, bump, error = self._tail
        scale = math.exp(log_scale)
        half_tied = 0.0 if self._gap or not tied else min(tied / (2 * scale), bump[0])
        at_least, beyond = smooth[0] + half_tied, smooth[1] - half_tied
        near = max(tie * at_least + (1 - tie) * beyond, error)
        far = 1 - scale * (tie * beyond + (1 - tie) * at_least)
        bound = scale * (max(bump.max() - half_tied, 0) + error) + self.lost + self._normal_error
        log_near = min(log_scale + math.log(near), 0.0)
        if at_least <= error and self.lost:  # the observed value is among those left out
            log_near = math.log(bound / 2)
        logs = log_near, math.log(min(max(far, bound), 1.0))
        deficit, excess = logs[:: self._sign]
        return Tails(deficit, excess, max(bound, np.finfo(float).tiny), len(self._normal) > 0)

    def _chain(self, kind: Kind) -> Chain:
        return sample_chain(kind.alleles, kind.weights, self._floor)

    def _each_term(self) -> Iterator[transform.Term]:
        """The smoothest first."""
        if len(self._normal):
            mean, variance = self._normal.means.sum(), self._normal.variances.sum()
            yield lambda z: mean * z + variance * z**2 / 2
        yield from (chain.log_mgf for chain in self._total.given)
        yield from (batch.log_mgf for batch in self._pairs.batches())
        for kind in sorted(self._total.kinds, key=lambda kind: -len(set(kind.alleles))):
            yield lambda z, kind=kind: _times(kind.repeats, self._chain(kind).log_mgf(z))


def _times(repeats: int, logs: Any) -> Any:
    """Part by part, because a complex product would make NaN of the log of 0."""
    return (repeats * logs.view(float)).view(logs.dtype)
