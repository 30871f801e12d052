"""Testing samples with three or more alleles, each by the cheapest method that is good enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxpop.analysis.hwe import chain
from jaxpop.analysis.hwe.drawing import Request, draw
from jaxpop.analysis.hwe.enumeration import all_tables
from jaxpop.analysis.hwe.levene import Floats, score_weights
from jaxpop.analysis.hwe.linear import exact_tails
from jaxpop.analysis.hwe.options import LINEAR, ONE_SIDED, TWO_SIDED, Options, PValue, draws_for
from jaxpop.analysis.hwe.pairs import Pairs
from jaxpop.analysis.hwe.scores import Null, Sample, add_estimates, compare, log_probabilities
from jaxpop.analysis.hwe.sums import Kind, WeightedSum

_TABLES_PER_DRAW = 7  # enumerated in about the time of one draw, at N = 50
_MOST_TABLES = 2_000_000

_Tails = tuple[PValue, PValue]
"""For scores at least the observed one, and for scores at most it."""


@dataclass
class _Family:
    """Samples with the same allele counts, which share a null distribution."""

    samples: list[Sample] = field(default_factory=list)
    answers: dict[str, list[_Tails]] = field(default_factory=dict)
    """By statistic, an entry for each sample."""

    @property
    def alleles(self) -> tuple[int, ...]:
        return tuple(self.samples[0].alleles.tolist())


def exact_p_values(samples: Sequence[Sample], options: Options) -> list[dict[str, PValue]]:
    """For each sample, the result of each exact test."""
    add_estimates(samples, options.statistics)
    families: dict[bytes, _Family] = {}
    for sample in samples:
        families.setdefault(sample.alleles.tobytes(), _Family()).samples.append(sample)
    linear = [statistic for statistic in options.statistics if statistic in LINEAR]
    left = list(families.values())
    if len(linear) < len(options.statistics):
        left = [family for family in left if not _enumerate(family, options)]
        _draw(left, options)
    for family in left:
        _recurse(family, options)
    _draw([family for family in left if not set(linear) <= set(family.answers)], options, True)
    found = {
        id(sample): {test: _pick(family, place, test) for test in options.exact_tests}
        for family in families.values()
        for place, sample in enumerate(family.samples)
    }
    return [found[id(sample)] for sample in samples]


def _pick(family: _Family, place: int, test: str) -> PValue:
    statistic, side = ONE_SIDED.get(test, (test, ""))
    return family.answers[statistic][place][side == "excess"]


def _enumerate(family: _Family, options: Options) -> bool:
    alleles = family.samples[0].alleles
    cost = max(50, int(alleles[:-1].sum()) / 2)  # of a draw
    limit = _TABLES_PER_DRAW * draws_for(options.precision) * cost / 50
    tables = all_tables(alleles, int(min(limit, _MOST_TABLES)))
    if tables is None:
        return False
    null = Null.of(tables, options.statistics)
    logs = log_probabilities(alleles, null.cells["probability"])
    chances = np.exp(logs)

    def tails(sample: Sample, statistic: str) -> _Tails:
        sides = compare(statistic, *sample.scores(statistic, null))
        masses = np.bincount(sides, chances, minlength=3).astype(float)
        found = (_log_tail(masses[::way], (sides - 1) * way, logs, options.tie) for way in (1, -1))
        above, below = (PValue(log_p, 0.0, "enumeration") for log_p in found)
        return above, below

    for statistic in options.statistics:
        family.answers[statistic] = [tails(sample, statistic) for sample in family.samples]
    return True


def _log_tail(masses: Floats, sides: np.ndarray, logs: Floats, tie: float) -> float:
    """From the masses below, at and above the observed score, unless they underflow."""
    tail = (masses[2] + tie * masses[1]) / (masses[0] + (masses[2] + masses[1]))
    if tail > 1e-280:
        return math.log(tail)
    inside = logs[sides >= 0] + np.where(sides[sides >= 0] == 0, math.log(tie), 0)
    return float(inside.max() + np.log(np.exp(inside - inside.max()).sum()))


def _recurse(family: _Family, options: Options) -> None:
    """Answer what is left of the linear statistics, where that is precise enough."""
    for statistic in options.statistics:
        if statistic in LINEAR and statistic not in family.answers:
            if not chain.affordable(family.alleles):
                return
            found = [_without_sampling(sample, statistic, options) for sample in family.samples]
            if _good_enough(found, options):
                family.answers[statistic] = found


def _good_enough(found: list[_Tails], options: Options) -> bool:
    return all(above.error <= options.linear_precision for above, _ in found)


def _without_sampling(sample: Sample, statistic: str, options: Options) -> _Tails:
    n, f = sample.table.sum(), sample.f[statistic]
    weights = score_weights(sample.alleles, n, f, 2 * n)
    kind = Kind(tuple(sample.alleles.tolist()), 1, weights)
    total = WeightedSum(f, float(weights @ sample.homozygotes), Pairs.none(), [kind])
    deficit, excess, error, _ = exact_tails(total, options.linear_precision, options.tie)
    method = "recursion_bound" if error else "recursion"
    return PValue(deficit, error, method), PValue(excess, error, method)


def _draw(families: Sequence[_Family], options: Options, last_resort: bool = False) -> None:
    """One set of draws for every statistic that the recursion does not answer."""
    wanted, requests = [], []
    for family in families:
        recursive = LINEAR if not last_resort and chain.affordable(family.alleles) else ()
        wanted.append([s for s in options.statistics if s not in (*family.answers, *recursive)])
        error = options.linear_precision if set(wanted[-1]) & {*LINEAR} else options.precision
        requests.append(Request(family.samples[0].alleles, draws_for(error)))
    cells = [] if last_resort else [s for s in options.statistics if s in TWO_SIDED]
    tallies: dict[int, np.ndarray] = {}
    for index, null in draw(requests, cells, options.seed):
        family = families[index]
        if index not in tallies and not last_resort:
            _recurse(family, options)  # while the device draws
        sides = [
            [compare(s, *one.scores(s, null)) for one in family.samples] for s in wanted[index]
        ]
        counted = [[np.bincount(side, minlength=3) for side in row] for row in sides]
        tallies[index] = tallies.get(index, 0) + np.array(counted)
    for index, tally in tallies.items():
        for statistic, rows in zip(wanted[index], tally, strict=True):
            families[index].answers[statistic] = [
                (_estimate(row, options.tie), _estimate(row[::-1], options.tie)) for row in rows
            ]


def _estimate(tally: np.ndarray, tie: float) -> PValue:
    """The observed table counts as one more draw, so that P is valid and never 0."""
    below, tied, above = tally.tolist()
    draws = below + tied + above
    p = (above + tie * (tied + 1)) / (draws + 1)
    inner = min(max(p, 1 / (draws + 1)), draws / (draws + 1))  # so that the error is never 0
    return PValue(math.log(p), math.sqrt(inner * (1 - inner) / draws), "monte_carlo")
