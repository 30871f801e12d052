"""The U, N_Het and f_A tests over independent samples (Rousset and Raymond 1995, eqs 11-12)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxpop.exact import chain
from jaxpop.exact.chain import Chain, Step
from jaxpop.exact.levene import Floats, Ints, score_weights
from jaxpop.exact.linear import exact_tails
from jaxpop.exact.sampling import Request, draw
from jaxpop.exact.scores import compare, estimate_f
from jaxpop.exact.settings import (
    Settings,
    draws_for,
)
from jaxpop.exact.sums import (
    BiallelicKinds,
    MultiallelicKind,
    Tails,
    WeightedSum,
    biallelic_weights,
)

_GROUPS = 2048
_FREQUENCIES_AT_ONCE = 128


class Pool(NamedTuple):
    """Polymorphic samples, with those of the same allele counts added together."""

    biallelic: Ints
    """(kinds, 4) for two alleles: n, the rarer's copies, samples, and its homozygotes in all."""
    multiallelic: dict[tuple[int, ...], Ints]
    """By ascending allele counts: the number of samples, then each allele's homozygotes in all."""

    @property
    def n_samples(self) -> int:
        return int(self.biallelic[:, 2].sum() + sum(sums[0] for sums in self.multiallelic.values()))

    @property
    def key(self) -> tuple[object, ...]:
        return self.biallelic.tobytes(), *(
            (kind, sums.tobytes()) for kind, sums in self.multiallelic.items()
        )


def multisample_test(pool: Pool, statistic: str, settings: Settings) -> tuple[float, Tails, str]:
    """The statistic, its tails and the method."""
    n, minor, repeats, _ = pool.biallelic.T
    f = _multisample_f_a(pool) if statistic == "f_a" else float(statistic == "n_het")
    individuals = n @ repeats + sum(
        sums[0] * sum(kind) // 2 for kind, sums in pool.multiallelic.items()
    )
    most = 2.0 * individuals
    total = _weighted_sum(pool, f, most)
    observed = total.observed
    # The homozygotes that the commoner of two alleles has in every table.
    fixed = float((repeats * (n - minor)) @ score_weights(2 * n - minor, n, f, most))
    score = observed + fixed - individuals
    value = {"u": score, "n_het": float(round(-score)), "f_a": f}[statistic]
    if f > -1:
        return value, *_tails(total, pool, settings, settings.tie)
    # Every table with a root at or below -1 has f_A = -1, and ties.
    tails, method = _tails(replace(total, observed=individuals - fixed), pool, settings, 1.0)
    deficit = math.log1p(-(1 - settings.tie) * math.exp(tails.log_excess))
    excess = tails.log_excess + math.log(settings.tie)
    return value, tails._replace(log_deficit=deficit, log_excess=excess), method


def null_variance(pool: Pool, statistic: str) -> float:
    """Of U, or of N_Het, if the samples are independent."""
    return _weighted_sum(pool, float(statistic == "n_het"), math.inf).moments[1] ** 2


def _weighted_sum(pool: Pool, f: float, most: float) -> WeightedSum:
    n, minor, repeats, homozygotes = pool.biallelic.T
    biallelic = BiallelicKinds(n, minor, repeats, biallelic_weights(n, minor, f, most))
    kinds, observed = [], float(biallelic.weights @ homozygotes)
    for alleles, sums in pool.multiallelic.items():
        weights = score_weights(np.array(alleles), sum(alleles) // 2, f, most)
        kinds.append(MultiallelicKind(alleles, int(sums[0]), weights))
        observed += float(weights @ sums[1:])
    return WeightedSum(f, observed, biallelic, kinds)


def _tails(total: WeightedSum, pool: Pool, settings: Settings, tie: float) -> tuple[Tails, str]:
    costly = [kind for kind in total.multiallelic if not chain.affordable(kind.alleles)]
    if not costly:
        tails = exact_tails(total, settings.linear_precision, tie)
        bounded = "normal_bound" if tails.normal else "convolution_bound"
        return tails, bounded if tails.error else "convolution"
    draws = draws_for(0.95 * settings.linear_precision)
    others = [kind for kind in total.multiallelic if chain.affordable(kind.alleles)]
    part = sum(float(kind.weights @ pool.multiallelic[kind.alleles][1:]) for kind in costly)
    drawn = _drawn_sum(costly, part, draws, settings.seed, whole=total.f == 1)
    mixed = WeightedSum(total.f, total.observed, total.biallelic, others, [drawn])
    tails = exact_tails(mixed, 0.3 * settings.linear_precision, tie)
    least = math.log(tie / (draws + 1))
    deficit, excess = max(tails.log_deficit, least), max(tails.log_excess, least)
    chances = np.exp([deficit, excess]).clip(1 / draws, 1 - 1 / draws)
    error = math.hypot(math.sqrt((chances * (1 - chances)).max() / draws), tails.error)
    return Tails(deficit, excess, error), "monte_carlo"


def _multisample_f_a(pool: Pool) -> float:
    """Samples with the same allele counts enter eq. 11 as their sum would."""
    kinds, width = (
        len(pool.biallelic) + len(pool.multiallelic),
        max(map(len, pool.multiallelic), default=2),
    )
    rows = 1 << max(6, 3 * math.ceil(math.log(kinds, 8)))
    counts = np.zeros((2, rows, width))
    n, minor, repeats, homozygotes = pool.biallelic.T
    counts[0, : len(n), :2] = (repeats * [minor, 2 * n - minor]).T
    counts[1, : len(n), :2] = (homozygotes + repeats * [0 * n, n - minor]).T
    for row, (alleles, sums) in enumerate(pool.multiallelic.items(), len(n)):
        counts[:, row, : len(alleles)] = sums[0] * np.array(alleles), sums[1:]
    return float(estimate_f("f_a", *counts[:, None])[0])


class _DrawnSum(Chain):
    """One step, whose values ascend but need not be evenly spaced."""

    def _along_line(self, tilt: float, omegas: Floats) -> Any:
        transition, values = self.steps[0]
        top = max(tilt * values[0], tilt * values[-1])
        tilted = transition.ravel() * np.exp(tilt * values - top)
        parts = np.array_split(omegas, -(-len(omegas) // _FREQUENCIES_AT_ONCE))
        turned = (np.exp(1j * np.multiply.outer(part, values)) for part in parts)
        with np.errstate(divide="ignore"):
            return top + np.log(np.concatenate([np.einsum("zv,v", one, tilted) for one in turned]))


def _drawn_sum(
    kinds: Sequence[MultiallelicKind], observed: float, draws: int, seed: int, *, whole: bool
) -> _DrawnSum:
    """The part of the sum from samples too costly for the recursion, from independent tables.

    The `observed` part counts as one more draw. Sums are replaced by the means of many groups,
    unless they are `whole` numbers.
    """
    each = [(kind, replicate) for kind in kinds for replicate in range(kind.repeats)]
    requests = [Request(np.array(kind.alleles), draws, replicate) for kind, replicate in each]
    sums, filled = np.zeros(draws), [0] * len(each)
    for index, null in draw(requests, (), seed):
        part = sums[filled[index] :][: null.homozygotes.shape[1]]
        part += null.weighted(each[index][0].weights)[: len(part)]
        filled[index] += len(part)
    sums = np.sort(np.append(sums, observed))
    starts = np.unique(sums.round(), return_index=True)[1] if whole else _groups(sums, observed)
    sizes = np.diff(starts, append=len(sums))
    first = sums[starts]
    means = first + np.add.reduceat(sums - np.repeat(first, sizes), starts) / sizes
    return _DrawnSum([Step((sizes / len(sums))[:, None, None], means)], 0.0)


def _groups(ascending: Floats, observed: float) -> np.ndarray:
    """Where they start. Half a group holds less mass than the sampling error of a tail there.

    No group straddles the observed sum, and a frequent value is a group of its own, so that ties
    stay ties.
    """
    shares = np.sin(np.linspace(0, np.pi / 2, _GROUPS)) ** 2
    marks = ascending[(shares * (len(ascending) - 1)).astype(int)]
    frequent = marks[1:][marks[1:] == marks[:-1]]
    starts = np.r_[
        np.searchsorted(ascending, marks),
        np.searchsorted(ascending, frequent, "right"),
        np.searchsorted(compare("u", observed, ascending), [1, 2]),
    ]
    return np.unique(starts[starts < len(ascending)])
