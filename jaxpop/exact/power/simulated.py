"""Power by simulation: each replicate is tested against tables drawn for its own allele counts."""

import math
from functools import partial

import numpy as np

from jaxpop.engine.batching import cut
from jaxpop.engine.runtime import Runtime, map_all
from jaxpop.exact.levene import Floats, Ints
from jaxpop.exact.power.design import BOUND, Design, Power
from jaxpop.exact.sampling import ROUND, Request, break_even, draw
from jaxpop.exact.scores import Null, Sample, add_estimates, compare, estimate_f
from jaxpop.exact.settings import ASYMPTOTIC, ONE_SIDED

_SAMPLES_PER_JOB = 256
_SCORES_PER_JOB = 1 << 22
_MOST_INDIVIDUALS = 1_000_000
_MOST_PAIRINGS = 3e10  # a few minutes of one core
_TAIL_DRAWS = 50  # null tables expected beyond the critical value


def null_draws(design: Design) -> int:
    return ROUND * math.ceil(_TAIL_DRAWS / design.alpha / ROUND)


def affordable_replicates(design: Design, n: int) -> int:
    k = design.population.k
    pairings = max(min(n, break_even(k)), 50, k) * max(1, k / 16)  # a table's cost
    each = design.loci * null_draws(design) * pairings
    return int(_MOST_PAIRINGS // each) if n <= _MOST_INDIVIDUALS else 0


def simulated_power(design: Design, n: int, runtime: Runtime) -> dict[str, Power]:
    size = max(1, min(_SAMPLES_PER_JOB // design.loci, _SCORES_PER_JOB // null_draws(design)))
    jobs, step = list(cut(range(design.replicates), size)), f"Power with {n:,} individuals"
    rejected = np.concatenate(map_all(partial(_job, design, n), jobs, runtime, step))
    if not len(rejected):
        return {}
    count = len(rejected)
    inner = rejected.sum(0).clip(0.5, max(count - 0.5, 0.5)) / count  # the error is never 0
    errors = np.sqrt(inner * (1 - inner) / count)
    return {
        test: Power(float(power), float(error), "monte_carlo")
        for test, power, error in zip(design.tests, rejected.mean(0), errors, strict=True)
    }


def _job(design: Design, n: int, replicates: range) -> np.ndarray:
    """(replicates with a polymorphic locus, tests): whether the test rejects."""
    population = design.population
    rng = np.random.default_rng([design.seed, replicates.start])
    chances = population.genotypes.ravel()
    tables = rng.multinomial(n, chances / chances.sum(), (len(replicates), design.loci))
    tables = tables.reshape(len(replicates), design.loci, population.k, population.k)
    alleles = tables.sum(-1) + tables.sum(-2)
    places = np.argwhere(np.count_nonzero(alleles, axis=-1) > 1).tolist()
    samples, requests = [], []
    for replicate, locus in places:
        order = _ascending(alleles[replicate, locus])
        table = tables[replicate, locus][np.ix_(order, order)]
        samples.append(Sample(np.tril(table) + np.triu(table, 1).T))
        number = replicates[replicate] * design.loci + locus
        weights = population.log_ratios[np.ix_(order, order)]
        requests.append(Request(samples[-1].alleles, null_draws(design), number, weights))
    statistics = design.settings.statistics
    if design.loci == 1:
        add_estimates(samples, statistics)
    elif "f_a" in statistics:
        shared = estimate_f("f_a", alleles, tables.diagonal(axis1=-2, axis2=-1))
        for sample, (replicate, _) in zip(samples, places, strict=True):
            sample.f["f_a"] = shared[replicate]
    tallies = _Tallies(design, len(replicates))
    cells = [*design.cell_statistics, *["weighted"] * (BOUND in design.tests)]
    for index, null in draw(requests, cells, design.seed):
        tallies.add(places[index][0], samples[index], requests[index], null)
    return tallies.rejected()[sorted({replicate for replicate, _ in places})]


def _ascending(copies: Ints) -> Ints:
    """The alleles present."""
    return np.argsort(copies, kind="stable")[-np.count_nonzero(copies) :]


class _Tallies:
    """Each replicate's scores and its null tables', summed over its loci."""

    def __init__(self, design: Design, replicates: int) -> None:
        self._design = design
        statistics = design.settings.statistics
        self._own = {statistic: np.zeros(replicates) for statistic in statistics}
        self._null = {name: np.zeros((replicates, null_draws(design))) for name in statistics}
        self._asymptotic = np.zeros(replicates, bool)
        self._filled: dict[int, int] = {}

    def add(self, replicate: int, sample: Sample, request: Request, null: Null) -> None:
        start = self._filled.get(request.replicate, 0)
        self._filled[request.replicate] = stop = start + null.homozygotes.shape[1]
        for statistic in self._own:
            own, others = _scores(statistic, sample, request, null)
            self._own[statistic][replicate] += own * (start == 0)
            self._null[statistic][replicate, start:stop] += others
        if ASYMPTOTIC in self._design.tests:
            size = sample.table.sum(), len(sample.table)
            chi_square = np.array(sample.scores("chi_square", null)[0])
            self._asymptotic[replicate] = self._design.rejects_asymptotically(chi_square, *size)

    def rejected(self) -> np.ndarray:
        return np.stack([self._rejects(test) for test in self._design.tests], axis=1)

    def _rejects(self, test: str) -> np.ndarray:
        if test == ASYMPTOTIC:
            return self._asymptotic
        statistic, side = ONE_SIDED.get(test, (test, ""))
        sides = compare(statistic, self._own[statistic][:, None], self._null[statistic])
        beyond = (sides == (0 if side == "excess" else 2)).sum(1)
        hits = beyond + self._design.settings.tie * ((sides == 1).sum(1) + 1)
        return hits <= self._design.alpha * (sides.shape[1] + 1)


def _scores(statistic: str, sample: Sample, request: Request, null: Null) -> tuple[float, Floats]:
    if statistic == BOUND:
        assert request.weights is not None
        return float((sample.table * request.weights).sum()), null.cells["weighted"]
    return sample.scores(statistic, null)
