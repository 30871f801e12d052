"""The U, N_Het and f_A tests over independent samples (Rousset and Raymond 1995, eqs 11-12)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpop.analysis.hwe import chain
from jaxpop.analysis.hwe.chain import Chain, Step
from jaxpop.analysis.hwe.drawing import Request, draw
from jaxpop.analysis.hwe.estimates import estimate_f
from jaxpop.analysis.hwe.levene import score_weights
from jaxpop.analysis.hwe.linear import exact_tails
from jaxpop.analysis.hwe.options import LINEAR, ONE_SIDED, Options, draws_for, statistic_of
from jaxpop.analysis.hwe.pairs import Pairs, pair_weights
from jaxpop.analysis.hwe.pools import Pool
from jaxpop.analysis.hwe.sums import Kind, Tails, WeightedSum

_DRAWN_VALUES = 1024  # the drawn samples' sum is shared between the nearest two of these


class Row(NamedTuple):
    test: str
    n_samples: int
    statistic: float | None = None
    log_p: float | None = None
    error: float | None = None
    method: str | None = None
    note: str | None = None


def multisample_tests(options: Options) -> tuple[str, ...]:
    return tuple(test for test in options.tests if statistic_of(test) in LINEAR)


def pool_rows(pool: Pool, options: Options) -> list[Row]:
    """A row for each of the `multisample_tests`."""
    tests = multisample_tests(options)
    if pool.n_samples == 0:
        return [Row(test, 0, note="no polymorphic sample") for test in tests]
    found = {s: _test(pool, s, options) for s in dict.fromkeys(map(statistic_of, tests))}
    rows = []
    for test in tests:
        statistic, side = ONE_SIDED[test]
        value, tails, method = found[statistic]
        log_p = tails.log_deficit if side == "deficit" else tails.log_excess
        rough = tails.error > options.linear_precision
        note = "the precision asked for is out of reach" if rough else None
        rows.append(Row(test, pool.n_samples, value, log_p, tails.error, method, note))
    return rows


def _test(pool: Pool, statistic: str, options: Options) -> tuple[float, Tails, str]:
    """The statistic, its tails and the method."""
    n, minor, repeats, homozygotes = pool.pairs.T
    f = _multisample_f_a(pool) if statistic == "f_a" else float(statistic == "n_het")
    individuals = n @ repeats + sum(sums[0] * sum(kind) // 2 for kind, sums in pool.rich.items())
    most = 2.0 * individuals
    pairs = Pairs(n, minor, repeats, pair_weights(n, minor, f, most))
    kinds, observed = [], float(pairs.weights @ homozygotes)
    for alleles, sums in pool.rich.items():
        weights = score_weights(np.array(alleles), sum(alleles) // 2, f, most)
        kinds.append(Kind(alleles, int(sums[0]), weights))
        observed += float(weights @ sums[1:])
    # The homozygotes that the commoner of two alleles has in every table.
    fixed = float((repeats * (n - minor)) @ score_weights(2 * n - minor, n, f, most))
    score = observed + fixed - individuals
    value = {"u": score, "n_het": float(round(-score)), "f_a": f}[statistic]
    if f > -1:
        return value, *_tails(WeightedSum(f, observed, pairs, kinds), options, options.tie)
    # Every table with a root at or below -1 has f_A = -1, and ties.
    tails, method = _tails(WeightedSum(f, individuals - fixed, pairs, kinds), options, 1.0)
    deficit = math.log1p(-(1 - options.tie) * math.exp(tails.log_excess))
    excess = tails.log_excess + math.log(options.tie)
    return value, tails._replace(log_deficit=deficit, log_excess=excess), method


def _tails(total: WeightedSum, options: Options, tie: float) -> tuple[Tails, str]:
    costly = [kind for kind in total.kinds if not chain.affordable(kind.alleles)]
    if not costly:
        tails = exact_tails(total, options.linear_precision, tie)
        bounded = "normal_bound" if tails.normal else "convolution_bound"
        return tails, bounded if tails.error else "convolution"
    draws = draws_for(0.95 * options.linear_precision)
    others = [kind for kind in total.kinds if chain.affordable(kind.alleles)]
    drawn = [_drawn_sum(costly, draws, options.seed)]
    mixed = WeightedSum(total.f, total.observed, total.pairs, others, drawn)
    tails = exact_tails(mixed, 0.3 * options.linear_precision, tie)
    least = -math.log(draws + 1)
    deficit, excess = max(tails.log_deficit, least), max(tails.log_excess, least)
    p = math.exp(min(deficit, excess))
    error = math.hypot(math.sqrt(p * (1 - p) / draws), tails.error)
    return Tails(deficit, excess, error), "monte_carlo"


def _drawn_sum(kinds: Sequence[Kind], draws: int, seed: int) -> Chain:
    """The distribution of these samples' part of the sum, from independent tables."""
    each = [(kind, replicate) for kind in kinds for replicate in range(kind.repeats)]
    requests = [Request(np.array(kind.alleles), draws, replicate) for kind, replicate in each]
    sums, filled = np.zeros(draws), [0] * len(each)
    for index, null in draw(requests, (), seed):
        part = sums[filled[index] :][: null.homozygotes.shape[1]]
        part += null.weighted(each[index][0].weights)[: len(part)]
        filled[index] += len(part)
    low, high = np.quantile(sums, [0, 1])
    if np.allclose(sums, sums.round(), rtol=0, atol=1e-9):  # N_Het, whose ties must stay ties
        values = np.arange(round(low), round(high) + 2, dtype=float)
    else:
        values = np.linspace(low, high + 1e-6, _DRAWN_VALUES)
    share, below = np.modf((sums - values[0]).clip(0) / (values[1] - values[0]))
    places = below.astype(int)
    chances = np.bincount(np.r_[places, places + 1], np.r_[1 - share, share], len(values)) / draws
    return Chain([Step(chances[:, None, None], values)], 0.0)


def _multisample_f_a(pool: Pool) -> float:
    """Samples with the same allele counts enter eq. 11 as their sum would."""
    kinds, width = len(pool.pairs) + len(pool.rich), max(map(len, pool.rich), default=2)
    rows = 1 << max(6, 3 * math.ceil(math.log(kinds, 8)))
    counts = np.zeros((2, rows, width))
    n, minor, repeats, homozygotes = pool.pairs.T
    counts[0, : len(n), :2] = (repeats * [minor, 2 * n - minor]).T
    counts[1, : len(n), :2] = (homozygotes + repeats * [0 * n, n - minor]).T
    for row, (alleles, sums) in enumerate(pool.rich.items(), len(n)):
        counts[:, row, : len(alleles)] = sums[0] * np.array(alleles), sums[1:]
    return float(estimate_f("f_a", *counts[:, None])[0])
