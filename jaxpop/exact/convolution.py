"""The exact tails of a chain's sum, from lists of its values that meet in the middle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpop.exact.chain import SMALL_PRODUCT, Step
from jaxpop.exact.levene import Floats

_MOST_CELLS = 1 << 23  # in one step's result
UNDERFLOW = 1e-290
"""The mass that every list is taken to have lost."""


class Masses(NamedTuple):
    """Probabilities of sums below, at and above the observed one. Each may lack up to `lost`."""

    below: float
    tied: float
    above: float
    lost: float


class _Side(NamedTuple):
    values: Floats
    """The distinct partial sums, ascending."""
    mass: Floats
    """(values, states): joint with the state from the start, or given the state from the end."""
    lost: float = 0.0


def masses(
    steps: Sequence[Step], observed: float, slack: float, longest: int, prune: bool
) -> Masses | None:
    """Lists of more than `longest` values keep their likeliest if `prune`, or else give None."""
    sides = [_Side(np.zeros(1), np.ones((1, 1)))] * 2
    chances = _state_probabilities(steps) if prune else []
    ends = [0, len(steps)]
    while ends[0] < ends[1]:
        candidates = steps[ends[0]], steps[ends[1] - 1]
        sizes = [len(s.values) * len(c.values) for s, c in zip(sides, candidates, strict=True)]
        back = sizes[1] < sizes[0]
        transition, values = candidates[back]
        transition = transition if back else transition.swapaxes(1, 2)
        if sizes[back] * transition.shape[2] > _MOST_CELLS:
            return None
        side = _extend(sides[back], transition, values, slack / 64)
        ends[back] += -1 if back else 1
        if len(side.values) > longest and ends[0] < ends[1]:
            if not prune:
                return None
            side = _keep(side, side.mass @ chances[ends[1]] if back else side.mass.sum(1), longest)
        sides[back] = side
    return _meet(sides[0], sides[1], observed, slack)


def _state_probabilities(steps: Sequence[Step]) -> list[Floats]:
    chances = [np.ones(1)]
    for step in steps:
        chances.append(step.transition.sum(0) @ chances[-1])
    return chances


def _extend(side: _Side, transition: Floats, values: Floats, slack: float) -> _Side:
    sums = np.add.outer(values, side.values).ravel()
    mass = np.empty((len(values), len(side.values), transition.shape[2]))
    size = max(8, SMALL_PRODUCT // transition[0].size)
    for start in range(0, len(side.values), size):
        rows = slice(start, start + size)
        np.matmul(side.mass[rows], transition, out=mass[:, rows])
    order = np.argsort(sums, kind="stable")  # quick on runs that are already sorted
    sums, mass = sums[order], mass.reshape(len(sums), -1).take(order, axis=0)
    new = np.concatenate([[True], sums[1:] - sums[:-1] > slack])
    if new.all():
        return _Side(sums, mass, side.lost)
    starts = np.flatnonzero(new)
    return _Side(sums[starts], np.add.reduceat(mass, starts), side.lost)


def _keep(side: _Side, chances: Floats, count: int) -> _Side:
    order = np.argpartition(-chances, count)
    kept = np.sort(order[:count])
    return _Side(side.values[kept], side.mass[kept], side.lost + chances[order[count:]].sum())


def _meet(one: _Side, other: _Side, observed: float, slack: float) -> Masses:
    """Every sum is of positive terms, so the smallest tails keep their relative precision."""
    nothing = np.zeros_like(other.mass[:1])
    up_to = np.concatenate([nothing, np.cumsum(other.mass, axis=0)])
    from_on = np.concatenate([np.cumsum(other.mass[::-1], axis=0)[::-1], nothing])
    low, high = np.searchsorted(other.values, observed - one.values + [[-slack], [slack]])
    tied = np.flatnonzero(high > low)
    spans = np.stack([low[tied], high[tied]], axis=1).ravel()
    at = np.add.reduceat(np.concatenate([other.mass, nothing]), spans)[::2]
    return Masses(
        float(np.einsum("vs,vs", one.mass, up_to[low])),
        float(np.einsum("vs,vs", one.mass[tied], at)),
        float(np.einsum("vs,vs", one.mass, from_on[high])),
        one.lost + other.lost + UNDERFLOW,
    )
