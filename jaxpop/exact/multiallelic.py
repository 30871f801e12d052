"""Testing samples with three or more alleles, each by the cheapest method that is good enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxpop.engine.batching import batch_size
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.sums import merge
from jaxpop.exact import chain
from jaxpop.exact.enumeration import all_tables, is_hopeless
from jaxpop.exact.levene import Floats, Ints, score_weights
from jaxpop.exact.linear import exact_tails
from jaxpop.exact.sampling import Request, draw
from jaxpop.exact.scores import Null, Sample, add_estimates, compare, log_probabilities
from jaxpop.exact.settings import (
    ASYMPTOTIC,
    LINEAR,
    ONE_SIDED,
    TWO_SIDED,
    PValue,
    Settings,
    draws_for,
)
from jaxpop.exact.sums import BiallelicKinds, MultiallelicKind, WeightedSum
from jaxpop.stats.hwe import asymptotic_log_p

_TABLES_PER_DRAW = 7  # enumerated in about the time of one draw, at N = 50
_MOST_TABLES = 2_000_000

_asymptotic = Kernel(asymptotic_log_p)

_Tails = tuple[PValue, PValue]
"""For scores at least the observed one, and for scores at most it."""


@dataclass
class _SharedNull:
    """Samples with the same allele counts, which share a null distribution."""

    samples: list[Sample] = field(default_factory=list)
    answers: dict[str, list[_Tails]] = field(default_factory=dict)
    """By statistic, an entry for each sample."""

    @property
    def alleles(self) -> tuple[int, ...]:
        return tuple(self.samples[0].alleles.tolist())


def p_values(samples: Sequence[Sample], settings: Settings) -> list[dict[str, PValue]]:
    """For each sample, the result of each test."""
    if not samples:
        return []
    add_estimates(samples, settings.statistics)
    groups: dict[bytes, _SharedNull] = {}
    for sample in samples:
        groups.setdefault(sample.alleles.tobytes(), _SharedNull()).samples.append(sample)
    linear = [statistic for statistic in settings.statistics if statistic in LINEAR]
    left = list(groups.values())
    if len(linear) < len(settings.statistics):
        # Draws go first where they can: their kernel is by far the slowest to compile.
        large: list[_SharedNull] = []
        small: list[_SharedNull] = []
        for group in left:
            (large if is_hopeless(*_to_enumerate(group, settings)) else small).append(group)
        _draw(large, settings)
        _draw(left := [group for group in small if not _enumerate(group, settings)], settings)
        left += large
    for group in left:
        _recurse(group, settings)
    _draw([group for group in left if not set(linear) <= set(group.answers)], settings, True)
    found = {
        id(sample): {test: _pick(group, place, test) for test in settings.exact_tests}
        for group in groups.values()
        for place, sample in enumerate(group.samples)
    }
    for sample in samples if ASYMPTOTIC in settings.tests else ():
        k = len(sample.table)
        padded = np.pad(sample.table, (0, batch_size(max(k, 32)) - k))
        found[id(sample)][ASYMPTOTIC] = PValue(float(_asymptotic(padded)), np.nan, "asymptotic")
    return [found[id(sample)] for sample in samples]


def _pick(group: _SharedNull, place: int, test: str) -> PValue:
    statistic, side = ONE_SIDED.get(test, (test, ""))
    return group.answers[statistic][place][side == "excess"]


def _to_enumerate(group: _SharedNull, settings: Settings) -> tuple[Ints, int]:
    """The allele counts, and the most tables that cost less than drawing."""
    alleles = group.samples[0].alleles
    cost = max(50, int(alleles[:-1].sum()) / 2)  # of a draw
    limit = _TABLES_PER_DRAW * draws_for(settings.precision) * cost / 50
    return alleles, int(min(limit, _MOST_TABLES))


def _enumerate(group: _SharedNull, settings: Settings) -> bool:
    alleles, limit = _to_enumerate(group, settings)
    tables = all_tables(alleles, limit)
    if tables is None:
        return False
    null = Null.of(tables, settings.statistics)
    logs = log_probabilities(alleles, null.cells["probability"])
    chances = np.exp(logs)

    def tails(sample: Sample, statistic: str) -> _Tails:
        sides = compare(statistic, *sample.scores(statistic, null))
        masses = np.bincount(sides, chances, minlength=3).astype(float)
        found = (_log_tail(masses[::way], (sides - 1) * way, logs, settings.tie) for way in (1, -1))
        above, below = (PValue(log_p, 0.0, "enumeration") for log_p in found)
        return above, below

    for statistic in settings.statistics:
        group.answers[statistic] = [tails(sample, statistic) for sample in group.samples]
    return True


def _log_tail(masses: Floats, sides: np.ndarray, logs: Floats, tie: float) -> float:
    """From the masses below, at and above the observed score, unless they underflow."""
    tail = (masses[2] + tie * masses[1]) / (masses[0] + (masses[2] + masses[1]))
    if tail > 1e-280:
        return math.log(tail)
    inside = logs[sides >= 0] + np.where(sides[sides >= 0] == 0, math.log(tie), 0)
    return float(inside.max() + np.log(np.exp(inside - inside.max()).sum()))


def _recurse(group: _SharedNull, settings: Settings) -> None:
    """Answer what is left of the linear statistics, where that is precise enough."""
    for statistic in settings.statistics:
        if statistic in LINEAR and statistic not in group.answers:
            if not chain.affordable(group.alleles):
                return
            found = [_without_sampling(sample, statistic, settings) for sample in group.samples]
            if _good_enough(found, settings):
                group.answers[statistic] = found


def _good_enough(found: list[_Tails], settings: Settings) -> bool:
    return all(above.error <= settings.linear_precision for above, _ in found)


def _without_sampling(sample: Sample, statistic: str, settings: Settings) -> _Tails:
    n, f = sample.table.sum(), sample.f[statistic]
    weights = score_weights(sample.alleles, n, f, 2 * n)
    kind = MultiallelicKind(tuple(sample.alleles.tolist()), 1, weights)
    total = WeightedSum(f, float(weights @ sample.homozygotes), BiallelicKinds.none(), [kind])
    deficit, excess, error, _ = exact_tails(total, settings.linear_precision, settings.tie)
    method = "recursion_bound" if error else "recursion"
    return PValue(deficit, error, method), PValue(excess, error, method)


def _draw(groups: Sequence[_SharedNull], settings: Settings, last_resort: bool = False) -> None:
    """One set of draws for every statistic that the recursion does not answer."""
    wanted, requests = [], []
    for group in groups:
        recursive = LINEAR if not last_resort and chain.affordable(group.alleles) else ()
        wanted.append([s for s in settings.statistics if s not in (*group.answers, *recursive)])
        error = settings.linear_precision if set(wanted[-1]) & {*LINEAR} else settings.precision
        requests.append(Request(group.samples[0].alleles, draws_for(error)))
    cells = [] if last_resort else [s for s in settings.statistics if s in TWO_SIDED]
    tallies: dict[int, np.ndarray] = {}
    for index, null in draw(requests, cells, settings.seed):
        group = groups[index]
        if index not in tallies and not last_resort:
            _recurse(group, settings)  # while the device draws
        sides = [[compare(s, *one.scores(s, null)) for one in group.samples] for s in wanted[index]]
        counted = [[np.bincount(side, minlength=3) for side in row] for row in sides]
        merge(tallies, {index: np.array(counted)})
    for index, tally in tallies.items():
        for statistic, rows in zip(wanted[index], tally, strict=True):
            groups[index].answers[statistic] = [
                (_estimate(row, settings.tie), _estimate(row[::-1], settings.tie)) for row in rows
            ]


def _estimate(tally: np.ndarray, tie: float) -> PValue:
    """The observed table counts as one more draw, so that P is valid and never 0."""
    below, tied, above = tally.tolist()
    draws = below + tied + above
    p = (above + tie * (tied + 1)) / (draws + 1)
    inner = min(max(p, 1 / (draws + 1)), draws / (draws + 1))  # so that the error is never 0
    return PValue(math.log(p), math.sqrt(inner * (1 - inner) / draws), "monte_carlo")
