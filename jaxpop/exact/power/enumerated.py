"""Exact power for two and three alleles: every table of every likely set of allele counts."""

import math
from functools import partial

import numpy as np

from jaxpop.engine.batching import cut
from jaxpop.engine.runtime import Runtime, map_all
from jaxpop.exact.enumeration import Tables, all_tables
from jaxpop.exact.levene import Floats, Ints, log_factorials, score_weights
from jaxpop.exact.power.design import BOUND, Design, Population, Power
from jaxpop.exact.scores import ESTIMATED, Null, estimate_f, log_probabilities, tolerance
from jaxpop.exact.settings import ASYMPTOTIC, ONE_SIDED, TWO_SIDED

_LEFT_OUT = 1e-7  # the most probability of the allele counts that are skipped
_NEGLIGIBLE = 1e-12  # a table this unlikely under both hypotheses is skipped
_MOST_TABLES = 300_000_000
_MOST_INDIVIDUALS = {2: 1_000_000, 3: 500}
_SETS_PER_JOB = 64

_Sets = dict[tuple[int, ...], list[tuple[int, ...]]]
"""Ascending allele counts, each with the likely ways of giving them to the alleles."""


def likely_counts(population: Population, n: int) -> _Sets | None:
    """Of polymorphic samples. None if their tables are too many."""
    if n > _MOST_INDIVIDUALS.get(population.k, 0):
        return None
    if population.polymorphic_chance(n) < 1e-14:  # none, but for rounding
        return {}
    chances = _allele_count_distribution(population, n)
    copies = np.indices(chances.shape).reshape(chances.ndim, -1)
    copies = np.vstack([copies, 2 * n - copies.sum(0)]).T
    chances = np.where((copies.min(1) >= 0) & (copies.max(1) < 2 * n), chances.ravel(), 0)
    order = np.argsort(chances)
    likely = copies[order[np.cumsum(chances[order].clip(0)) > _LEFT_OUT * chances.sum()]]
    ascending = np.sort(likely, axis=1)[:, :-1]
    tables = (ascending[:, 0] + 2.0) ** (population.k - 1) / 2 ** (population.k - 1)
    if (tables * (ascending[:, 1] / 2 + 1 if population.k == 3 else 1)).sum() > _MOST_TABLES:
        return None
    sets: _Sets = {}
    for counts in likely.tolist():
        sets.setdefault(tuple(sorted(filter(None, counts))), []).append(tuple(counts))
    return sets


def _allele_count_distribution(population: Population, n: int) -> Floats:
    """Over the copies of all alleles but the last: one individual's, convolved n times."""
    one = np.zeros((2 * n + 1,) * (population.k - 1))
    for (i, j), chance in np.ndenumerate(population.genotypes):
        one[tuple(np.bincount([i, j], minlength=population.k)[:-1])] += chance
    return np.fft.ifftn(np.fft.fftn(one) ** n).real


def exact_power(design: Design, n: int, sets: _Sets, runtime: Runtime) -> dict[str, Power]:
    jobs, step = list(cut(sorted(sets.items()), _SETS_PER_JOB)), f"Power with {n:,} individuals"
    totals = np.sum(map_all(partial(_job, design), jobs, runtime, step), axis=0)
    *rejected, counted = totals / design.population.polymorphic_chance(n)
    error = round(max(1 - counted, 0.0), 12)
    return {
        test: Power(min(float(power), 1.0), float(error), "enumeration")
        for test, power in zip(design.tests, rejected, strict=True)
    }


def _job(design: Design, sets: list[tuple[tuple[int, ...], list[tuple[int, ...]]]]) -> Floats:
    return np.sum([_masses(design, np.array(alleles), ways) for alleles, ways in sets], axis=0)


def _masses(design: Design, alleles: Ints, ways: list[tuple[int, ...]]) -> list[float]:
    """The probability that each test rejects, then that of all the tables counted."""
    tables = all_tables(alleles, _MOST_TABLES)
    assert tables is not None
    null = Null.of(tables, [*design.cell_statistics, "u"])
    log_null = log_probabilities(alleles, null.cells["probability"])
    ratios, offsets = zip(
        *(_alternative(design.population, tables, way) for way in ways), strict=True
    )
    true = np.exp(np.array(ratios) + np.array(offsets)[:, None] + log_null)
    kept = (log_null > math.log(_NEGLIGIBLE)) | (true.max(0) > _NEGLIGIBLE / 100)
    cells = {name: scores[kept] for name, scores in null.cells.items()}
    null, chances, true = (
        Null(alleles, cells, null.homozygotes[:, kept]),
        np.exp(log_null[kept]),
        true[:, kept],
    )
    total, scores, masses = true.sum(0), {}, []
    for test in design.tests:
        if test == BOUND:
            regions = (_rejected(design, "f_ml", ratio[kept], chances) for ratio in ratios)
            masses.append(
                sum(mass[region].sum() for mass, region in zip(true, regions, strict=True))
            )
        elif test == ASYMPTOTIC:
            n, k = int(alleles.sum()) // 2, len(alleles)
            masses.append(total[design.rejects_asymptotically(cells["chi_square"], n, k)].sum())
        else:
            statistic, side = ONE_SIDED.get(test, (test, ""))
            if statistic not in scores:
                scores[statistic] = _scores(statistic, null)
            signed = -scores[statistic] if side == "excess" else scores[statistic]
            masses.append(total[_rejected(design, statistic, signed, chances)].sum())
    return [*masses, total.sum()]


def _alternative(
    population: Population, tables: Tables, way: tuple[int, ...]
) -> tuple[Floats, float]:
    """Each table's log likelihood ratio, and the log probability of the allele counts at f = 0."""
    copies = np.array(way)
    order = np.argsort(copies, kind="stable")[-len(tables.alleles) :]
    weights = population.log_ratios[np.ix_(order, order)]
    log = log_factorials(copies.sum())
    offset = log[copies.sum()] - log[copies].sum() + copies @ np.log(population.freqs)
    return tables.total(lambda row, column, counts: weights[row, column] * counts), float(offset)


def _scores(statistic: str, null: Null) -> Floats:
    if statistic in TWO_SIDED:
        return null.cells[statistic]
    if statistic in ESTIMATED and len(null.alleles) > 2:  # with two, all rank tables alike
        return estimate_f(statistic, null.alleles, null.homozygotes.T)
    n = null.alleles.sum() // 2
    return null.weighted(score_weights(null.alleles, n, float(statistic != "u"), math.inf))


def _rejected(design: Design, statistic: str, scores: Floats, chances: Floats) -> np.ndarray:
    """Which tables have a P of at most alpha, when high scores are extreme."""
    order = np.argsort(-scores)
    alpha = design.alpha * (1 + 1e-12)
    place = min(int(np.searchsorted(np.cumsum(chances[order]), alpha, "right")), len(order) - 1)
    critical = scores[order[place]]
    slack = tolerance(statistic, critical)
    beyond, reached = scores > critical + slack, scores >= critical - slack
    tie = design.settings.tie
    p = (1 - tie) * chances[beyond].sum() + tie * chances[reached].sum()
    return reached if p <= alpha else beyond
