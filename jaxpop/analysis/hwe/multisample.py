"""The U, N_Het and f_A tests over independent samples (Rousset and Raymond 1995, eqs 11-12)."""

import math
from typing import NamedTuple

import numpy as np

from jaxpop.analysis.hwe import chain
from jaxpop.analysis.hwe.drawn_sums import drawn_sum
from jaxpop.analysis.hwe.estimates import estimate_f
from jaxpop.analysis.hwe.levene import score_weights
from jaxpop.analysis.hwe.linear import exact_tails
from jaxpop.analysis.hwe.options import (
    LINEAR,
    ONE_SIDED,
    UNRESOLVED,
    Options,
    at_the_floor,
    draws_for,
    statistic_of,
)
from jaxpop.analysis.hwe.pairs import Pairs, pair_weights
from jaxpop.analysis.hwe.pools import Pool
from jaxpop.analysis.hwe.sums import Kind, Tails, WeightedSum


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
        if method == "monte_carlo" and not rough and at_the_floor(log_p, tails.error):
            note = UNRESOLVED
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
        return value, *_tails(WeightedSum(f, observed, pairs, kinds), pool, options, options.tie)
    # Every table with a root at or below -1 has f_A = -1, and ties.
    tails, method = _tails(WeightedSum(f, individuals - fixed, pairs, kinds), pool, options, 1.0)
    deficit = math.log1p(-(1 - options.tie) * math.exp(tails.log_excess))
    excess = tails.log_excess + math.log(options.tie)
    return value, tails._replace(log_deficit=deficit, log_excess=excess), method


def _tails(total: WeightedSum, pool: Pool, options: Options, tie: float) -> tuple[Tails, str]:
    costly = [kind for kind in total.kinds if not chain.affordable(kind.alleles)]
    if not costly:
        tails = exact_tails(total, options.linear_precision, tie)
        bounded = "normal_bound" if tails.normal else "convolution_bound"
        return tails, bounded if tails.error else "convolution"
    draws = draws_for(0.95 * options.linear_precision)
    others = [kind for kind in total.kinds if chain.affordable(kind.alleles)]
    part = sum(float(kind.weights @ pool.rich[kind.alleles][1:]) for kind in costly)
    drawn = drawn_sum(costly, part, draws, options.seed, whole=total.f == 1)
    mixed = WeightedSum(total.f, total.observed, total.pairs, others, [drawn])
    tails = exact_tails(mixed, 0.3 * options.linear_precision, tie)
    least = math.log(tie / (draws + 1))
    deficit, excess = max(tails.log_deficit, least), max(tails.log_excess, least)
    chances = np.exp([deficit, excess]).clip(1 / draws, 1 - 1 / draws)
    error = math.hypot(math.sqrt((chances * (1 - chances)).max() / draws), tails.error)
    return Tails(deficit, excess, error), "monte_carlo"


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
