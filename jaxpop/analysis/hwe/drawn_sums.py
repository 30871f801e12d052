"""The part of a multisample sum that comes from samples too costly for the recursion."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpop.analysis.hwe.chain import Chain, Step
from jaxpop.analysis.hwe.drawing import Request, draw
from jaxpop.analysis.hwe.levene import Floats
from jaxpop.analysis.hwe.scores import compare
from jaxpop.analysis.hwe.sums import Kind

_GROUPS = 2048
_FREQUENCIES_AT_ONCE = 128


class DrawnSum(Chain):
    """One step, whose values ascend but need not be evenly spaced."""

    def _along_line(self, theta: float, omegas: Floats) -> Any:
        transition, values = self.steps[0]
        top = max(theta * values[0], theta * values[-1])
        tilted = transition.ravel() * np.exp(theta * values - top)
        parts = np.array_split(omegas, -(-len(omegas) // _FREQUENCIES_AT_ONCE))
        turned = (np.exp(1j * np.multiply.outer(part, values)) for part in parts)
        with np.errstate(divide="ignore"):
            return top + np.log(np.concatenate([np.einsum("zv,v", one, tilted) for one in turned]))


def drawn_sum(
    kinds: Sequence[Kind], observed: float, draws: int, seed: int, *, whole: bool
) -> DrawnSum:
    """From independent tables. The `observed` part counts as one more draw.

    Sums are replaced by the means of many groups, unless they are `whole` numbers.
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
    return DrawnSum([Step((sizes / len(sums))[:, None, None], means)], 0.0)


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
