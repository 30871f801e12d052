"""Independent tables drawn a cell at a time, at a cost that does not grow with the individuals."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxpop.analysis.hwe.levene import Floats, Ints
from jaxpop.analysis.hwe.scores import Null, cell_score


def break_even(k: int) -> int:
    """The pairings of genes that cost as much as drawing the cells of a table of k alleles."""
    return 100 * (k + 1)


def draw_by_cells(
    rng: np.random.Generator,
    alleles: Ints,
    draws: int,
    statistics: Sequence[str],
    weights: Floats | None,
) -> Null:
    """With the scores of `stats.hwe`'s draws."""
    terms = {name: cell_score(name, alleles) for name in statistics if name != "weighted"}
    if weights is not None and "weighted" in statistics:
        terms["weighted"] = lambda row, column, counts: weights[row, column] * counts
    cells = {name: np.zeros(draws) for name in terms}
    homozygotes = np.empty((len(alleles), draws), np.int32)
    for row, column, counts in _cells(rng, alleles, draws):
        if row == column:
            homozygotes[row] = counts
        for name, term in terms.items():
            cells[name] += term(row, column, counts)
    return Null(alleles, cells, homozygotes)


def _cells(rng: np.random.Generator, alleles: Ints, draws: int) -> Iterator[tuple[int, int, Ints]]:
    """An allele's copies fall at random among the first and second genes of the individuals left.

    Where the two overlap are its homozygotes. The partners of its other copies are a sample of
    the other alleles' genes.
    """
    left = np.repeat(alleles[:, None], draws, axis=1).astype(np.int64)
    last = len(alleles) - 1
    for row, copies in enumerate(left[:last]):
        others = left[row + 1 :].sum(0)
        n = (copies + others) // 2
        first = rng.hypergeometric(n, n, copies)
        homozygotes = rng.hypergeometric(first, n - first, copies - first)
        yield row, row, homozygotes
        single = copies - 2 * homozygotes
        for column in range(row + 1, last + 1):
            others -= left[column]
            counts = rng.hypergeometric(left[column], others, single) if column < last else single
            left[column] -= counts
            single = single - counts
            yield row, column, counts
    yield last, last, left[last] // 2
