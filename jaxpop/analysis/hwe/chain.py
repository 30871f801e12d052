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

from jaxpop.analysis.hwe.levene import LOG_2, Floats, log_factorials, window

FLOORS = (1e-18, 1e-60, 1e-300)
"""Counts and states less likely than one of these are left out, and their mass is accounted for."""
_MOST_CELLS = 1 << 22
_MOST_CELLS_CACHED = 1 << 15
_CELLS_AT_ONCE = 1 << 17


class Step(NamedTuple):
    transition: Floats
    """(values, states after, states before)."""
    values: Floats
    """What each number of homozygotes adds to the statistic. They are evenly spaced."""


@dataclass(frozen=True)
class Chain:
    """A weighted sum of homozygote counts. It starts and ends in a single state."""

    steps: list[Step]
    lost: float
    """A bound on the probability of the tables that are left out."""

    def log_mgf(self, z: Any) -> Any:
        """log E exp(z x the sum), for a vector of real or complex z."""
        widest = max(len(step.values) * step.transition.shape[1] for step in self.steps)
        size = max(64, _CELLS_AT_ONCE // widest)
        return np.concatenate([self._sweep(z[i : i + size]) for i in range(0, len(z), size)])

    def _sweep(self, z: Any) -> Any:
        state, log_scale = np.ones((1, len(z)), z.dtype), np.zeros(len(z))
        for transition, values in self.steps:
            top = np.maximum(z.real * values[0], z.real * values[-1])
            factors = np.exp(np.multiply.outer(values, z) - top)
            moved = transition.reshape(-1, len(state)) @ state.view(float)
            moved = moved.view(z.dtype).reshape(len(values), -1, len(z))
            state = np.einsum("asz,az->sz", moved, factors)
            size = np.abs(state).max(0) + np.finfo(float).tiny
            state /= size
            log_scale += top + np.log(size)
        with np.errstate(divide="ignore"):
            return log_scale + np.log(state[0])


class _Plan(NamedTuple):
    order: list[int]
    counts: list[range]
    states: list[range]
    lost: float
    cells: int


def affordable(alleles: tuple[int, ...]) -> bool:
    return _plan(alleles, FLOORS[0]).cells <= _MOST_CELLS


def sample_chain(alleles: tuple[int, ...], weights: Floats, floor: float) -> Chain:
    """For `affordable` ascending allele counts, down to `floor` or as far as cost allows."""
    floor = min(f for f in FLOORS if f >= floor and _plan(alleles, f).cells <= _MOST_CELLS)
    plan = _plan(alleles, floor)
    build = _transitions if plan.cells <= _MOST_CELLS_CACHED else _transitions.__wrapped__
    steps = [
        Step(transition, weights[allele] * np.arange(counts.start, counts.stop))
        for transition, allele, counts in zip(build(alleles, floor), *plan[:2], strict=True)
    ]
    return Chain(steps, plan.lost)


@lru_cache(maxsize=1 << 12)
def _plan(alleles: tuple[int, ...], floor: float) -> _Plan:
    # The common alleles go to the two ends, where the states are fewest.
    descending = list(range(len(alleles)))[::-1]
    order = descending[::2] + descending[1::2][::-1]
    n = sum(alleles) // 2
    counts = [window(alleles[allele], n, floor) for allele in order]
    # The empty individuals are the homozygotes of all the alleles to come, taken as one.
    to_deal = [2 * n - dealt for dealt in accumulate((alleles[a] for a in order), initial=0)]
    states = [window(genes, n, floor) for genes in to_deal]
    cells = sum(
        len(before) * len(count) * len(after)
        for (before, _), (count, _), (after, _) in zip(states, counts, states[1:], strict=False)
    )
    lost = math.fsum(lost for _, lost in counts + states)
    return _Plan(order, [kept for kept, _ in counts], [kept for kept, _ in states], lost, cells)


@lru_cache(maxsize=1 << 10)
def _transitions(alleles: tuple[int, ...], floor: float) -> list[Floats]:
    plan, m = _plan(alleles, floor), sum(alleles)
    log = log_factorials(3 * m)
    transitions = []
    for allele, *ranges in zip(plan.order, plan.counts, plan.states[1:], plan.states, strict=False):
        n = alleles[allele]
        a, after, e = np.ix_(*(np.arange(span.start, span.stop) for span in ranges))
        b, h = e - after - a, m - 2 * e
        c = n - 2 * a - b
        outer = (log[e] + log[h] + log[n] + log[m - n] - log[m]) - log[after]
        transitions.append(np.exp(outer - log[a] + LOG_2 * b - log[b] - log[c] - log[h - c]))
        m -= n
    return transitions
