"""A weighted sum of homozygote counts over independent samples: the U, N_Het and f_A statistics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jaxpop.analysis.hwe import levene
from jaxpop.analysis.hwe.chain import Chain
from jaxpop.analysis.hwe.levene import Floats
from jaxpop.analysis.hwe.pairs import Pairs, pair_weights
from jaxpop.analysis.hwe.tilting import log_odds

_MOST_TILT = 10.0  # of the log odds of the lightest homozygote
_HALVINGS = 16
_MOST_ROUGH_PAIRS = 2048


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
    """With the `levene.score_weights` of `f`."""

    f: float
    observed: float
    pairs: Pairs
    kinds: Sequence[Kind]
    given: Sequence[Chain] = ()
    """Further terms, of one step each."""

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
    def z_score(self) -> float:
        """Roughly. Below f = 0 it is negative, because the upper tail there has no moments."""
        mean, sd = self.moments
        return (self.observed - mean) / sd if self.f >= 0 else self.f * sd - 1e-9

    @property
    def most_theta(self) -> float:
        """A tilt exp(theta x the sum) that leaves little but the most extreme tables."""
        weights = [*(kind.weights.min() for kind in self.kinds), *self.pairs.weights, 4.0]
        return _MOST_TILT / min(weights)

    def rough_theta(self) -> float:
        """The tilt under which the observed sum is the mean, leaving out the `given` terms."""
        sign = 1 if self.z_score >= 0 else -1
        high = self.most_theta
        low, fewer = 1e-6 * high, replace(self, pairs=self.pairs.pooled(_MOST_ROUGH_PAIRS))
        for _ in range(_HALVINGS):
            theta = math.sqrt(low * high)
            short = sign * (fewer._tilted_mean(sign * theta) - self.observed) < 0
            low, high = (theta, high) if short else (low, theta)
        return sign * theta

    def _tilted_mean(self, theta: float) -> float:
        mean = sum(
            (batch.repeats * batch.weights) @ batch.tilted_counts(theta * batch.weights)
            for batch in self.pairs.batches()
        )
        for k, group in groupby(sorted(self.kinds, key=_size), _size):
            copies, repeats, weights = map(np.array, zip(*group, strict=True))
            odds = log_odds(copies, theta * weights, np.eye(k, dtype=bool)).ravel()
            n, copies = np.repeat(copies.sum(1) // 2, k), copies.ravel()
            each = Pairs(n, np.minimum(copies, 2 * n - copies), np.repeat(repeats, k), odds)
            counts = each.tilted_counts(odds) + np.maximum(copies - n, 0)
            mean += (each.repeats * weights.ravel()) @ counts
        return float(mean)


def _size(kind: Kind) -> int:
    return len(kind.alleles)
