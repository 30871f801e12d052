"""The homozygote counts of a sample as a hidden Markov chain, dealt one allele at a time.

With m genes still to deal, e individuals are empty and h = m - 2e are half filled. An allele with
n copies fills a empty individuals twice (its homozygotes), b once, and c = n - 2a - b half-filled
ones with probability e! / (a! b! (e - a - b)!) 2^b C(h, c) / C(m, n). Then e becomes e - a - b.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from jaxpop.exact.levene import LOG_2, Floats, log_factorials, log_odds, window

_TINY = np.finfo(float).tiny
_FEW_CELLS = 1 << 16
_MOST_CELLS = 1 << 22
_MOST_CELLS_KEPT = 1 << 24
SMALL_PRODUCT = 1 << 18
"""BLAS keeps so many multiplications on one thread. Its own threads would fight with ours."""


class Truncation(NamedTuple):
    """Counts and states that are less likely than `floor` are left out."""

    floor: float
    tilt: float = 0.0
    """They are judged with each table exp(tilt x its sum) times as likely as it is."""


USUAL = Truncation(1e-18)
DEEP = Truncation(1e-300)
"""A chain that cannot afford this is truncated as usual."""


class Step(NamedTuple):
    transition: Floats
    """(values, states after, states before)."""
    values: Floats
    """What each number of homozygotes adds to the statistic. They ascend evenly."""


@dataclass(frozen=True)
class Chain:
    """A weighted sum of homozygote counts. It starts and ends in a single state."""

    steps: list[Step]
    lost: float
    """A bound on the probability of the tables that are left out."""
    log_scale: float = 0.0
    """The log of what the transitions have been divided by, far out in a tail."""
    tilt: float = 0.0
    """There they also include the factor exp(tilt x the values)."""

    def log_mgf(self, z: Any) -> Any:
        """log E exp(z x the sum), for real z or for complex z that share their real part."""
        z = z - self.tilt
        if not np.iscomplexobj(z):
            return self._at_real(z)
        widest = max(step.transition[0].size for step in self.steps)
        size = min(max(4, SMALL_PRODUCT // (2 * widest)), 1024)
        parts = [self._along_line(z[0].real, z.imag[i : i + size]) for i in range(0, len(z), size)]
        return np.concatenate(parts)

    def _at_real(self, tilts: Floats) -> Floats:
        state, logs = np.ones((1, len(tilts))), np.full(len(tilts), self.log_scale)
        for transition, values in self.steps:
            exponents = values[:, None] * tilts
            top = np.maximum(exponents[0], exponents[-1])
            state = np.einsum("asz,az->sz", transition @ state, np.exp(exponents - top))
            size = state.max(0) + _TINY
            state /= size
            logs += top + np.log(size)
        with np.errstate(divide="ignore"):
            return logs + np.log(state[0])

    def _along_line(self, tilt: float, omegas: Floats) -> Any:
        state, log_scale, least = np.ones((1, len(omegas)), complex), self.log_scale, 0.0
        tilted = np.ones(1)  # the state at omega = 0, which sets the scale
        for transition, values in self.steps:
            top = max(tilt * values[0], tilt * values[-1])
            transition = transition * np.exp(tilt * values - top)[:, None, None]
            tilted = (transition @ tilted).sum(0)
            size = tilted.max() + _TINY
            tilted /= size
            *lower, state = ((transition / size) @ state.view(float)).view(complex)
            if lower:
                turn = np.exp(1j * (values[1] - values[0]) * omegas)
                for term in reversed(lower):  # Horner's rule
                    state *= turn
                    state += term
            log_scale, least = log_scale + top + math.log(size), least + values[0]
        with np.errstate(divide="ignore"):
            return log_scale + np.log(np.abs(state[0])) + 1j * (np.angle(state[0]) + least * omegas)


class Plan(NamedTuple):
    """The order of the alleles, and the homozygote counts and states that are kept."""

    alleles: tuple[int, ...]
    order: tuple[int, ...]
    counts: tuple[range, ...]
    states: tuple[range, ...]
    lost: float
    cells: int
    tilts: tuple[float, ...] = ()
    """By allele, what a homozygote adds to the log of a transition."""


def affordable(alleles: tuple[int, ...]) -> bool:
    return _plan(alleles, USUAL.floor).cells <= _MOST_CELLS


def plan(alleles: tuple[int, ...], weights: Floats, truncation: Truncation) -> Plan:
    """For ascending allele counts."""
    if not truncation.tilt:
        found = _plan(alleles, truncation.floor)
        return found if found.cells <= _MOST_CELLS else _plan(alleles, USUAL.floor)
    tilts, found = tuple((truncation.tilt * weights).tolist()), _plan(alleles, DEEP.floor)
    if found.lost or found.cells > _FEW_CELLS:
        found = _plan(alleles, truncation.floor, tilts)
    return found._replace(lost=0.0, tilts=tilts)  # it gives an estimate only


@lru_cache(maxsize=1 << 12)
def _plan(alleles: tuple[int, ...], floor: float, tilts: tuple[float, ...] = ()) -> Plan:
    # The common alleles go to the two ends, where the states are fewest.
    k, n = len(alleles), sum(alleles) // 2
    descending = tuple(range(k))[::-1]
    order = descending[::2] + descending[1::2][::-1]
    # The empty individuals are the homozygotes of all the alleles to come, taken as one.
    copies = [alleles[i] for i in order]
    genes = copies + [2 * n - dealt for dealt in accumulate(copies, initial=0)]
    odds = [0.0] * len(genes)
    if tilts:
        members = np.vstack([np.eye(k), 1 - np.tri(k + 1, k, -1)]) > 0
        odds = log_odds(np.array(copies), np.take(tilts, order), members).tolist()
    found = (window(count, n, floor, tilt) for count, tilt in zip(genes, odds, strict=True))
    windows, lost = zip(*found, strict=True)
    counts, states = windows[:k], windows[k:]
    cells = sum(math.prod(map(len, step)) for step in zip(states, counts, states[1:], strict=False))
    return Plan(alleles, order, counts, states, math.fsum(lost), cells)


_kept: dict[Plan, tuple[list[Floats], float]] = {}
"""Recent transitions. A sample is met again in each of its multisample tests."""


def sample_chain(alleles: tuple[int, ...], weights: Floats, truncation: Truncation) -> Chain:
    """For `affordable` ascending allele counts."""
    chosen = plan(alleles, weights, truncation)
    built = _kept.get(chosen)
    if built is None:
        if len(_kept) >= 2048 or sum(one.cells for one in list(_kept)) > _MOST_CELLS_KEPT:
            forget()
        built = _kept[chosen] = _transitions(chosen)
    steps = [
        Step(transition, weights[allele] * np.arange(counts.start, counts.stop))
        for transition, allele, counts in zip(built[0], chosen.order, chosen.counts, strict=True)
    ]
    return Chain(steps, chosen.lost, built[1], truncation.tilt)


def forget() -> None:
    _kept.clear()


def _transitions(chosen: Plan) -> tuple[list[Floats], float]:
    m = sum(chosen.alleles)
    log = log_factorials(3 * m)
    transitions, log_scales = [], np.zeros(1)
    spans = zip(chosen.counts, chosen.states[1:], chosen.states, strict=False)
    for allele, (counts, afters, befores) in zip(chosen.order, spans, strict=True):
        n = chosen.alleles[allele]
        a = np.arange(counts.start, counts.stop)[:, None, None]
        after = np.arange(afters.start, afters.stop)[:, None]
        e = np.arange(befores.start, befores.stop)
        b, h = e - after - a, m - 2 * e
        c = n - 2 * a - b
        outer = (log[e] + log[h] + (log[n] + log[m - n] - log[m])) - log[after]
        logs = outer - log[a] + LOG_2 * b - log[b] - log[c] - log[h - c]
        if chosen.tilts:  # each state gets a scale of its own: that of its likeliest path
            logs += chosen.tilts[allele] * a + log_scales
            log_scales = logs.max((0, 2))
            logs -= np.where(np.isfinite(log_scales), log_scales, 0)[:, None]
        transitions.append(np.exp(logs))
        m -= n
    return transitions, float(log_scales[0])
