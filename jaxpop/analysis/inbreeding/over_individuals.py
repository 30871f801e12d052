"""Widening the errors of f for the sampling of individuals."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.influence import by_population
from jaxpop.data.counting import CountedBlock
from jaxpop.engine.batching import map_rows
from jaxpop.engine.kernels import specialised
from jaxpop.engine.sums import merge
from jaxpop.stats.inbreeding.over_loci import Linearised, linear_terms
from jaxpop.stats.influence import OverIndividuals, combine

_FEW_CALLS = 1 << 15

_linear_terms = specialised(linear_terms)


def over_individuals(
    sample: CountedBlock, estimators: Sequence[str], f: NDArray[np.float64]
) -> list[OverIndividuals]:
    """For each estimator, whose (populations, estimators) values are `f`, by population."""
    # To first order, the chi-square estimator moves as the homozygosity one does.
    alike = tuple("homozygosity" if name == "chi_square" else name for name in estimators)
    left_out, f = Linearised(alike), np.nan_to_num(f)
    kernel = partial(_linear_terms, left_out, f)
    slopes = (map_rows(kernel, group.counts) for group in sample.groups)
    total, squares = reduce(merge, ((own.sum(0), (own**2).sum(0)) for own in slopes))
    overlap = squares / np.maximum(total**2, 1e-30)
    sums = by_population(sample, left_out, (f, total), len(estimators), overlap[sample.pops])
    found = combine(sums, lambda x: x)
    return [OverIndividuals(*(field[:, i] for field in found)) for i in range(len(estimators))]


def rehearsal(sample: CountedBlock | None, estimators: Sequence[str]) -> list[Callable[[], object]]:
    """With few calls, `over_individuals` costs only its compiling, which need not wait for f."""
    if sample is None or len(sample.loci) * len(sample.pops) > _FEW_CALLS:
        return []
    f = np.zeros((sample.pops.max() + 1, len(estimators)))
    return [partial(over_individuals, sample, estimators, f)]
