"""Every genotype table that has given allele counts, built a cell at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpop.exact.levene import Floats, Ints, log_factorials

_MISJUDGED = 8  # the rough count is rarely this many times too high


class _Cell(NamedTuple):
    row: int
    column: int
    children: Ints | None
    """How many ways each partial table has to fill this cell; None if there is one."""
    counts: Ints


@dataclass(frozen=True)
class Tables:
    """A tree whose levels are cells and whose leaves are tables."""

    alleles: Ints
    cells: list[_Cell]

    def __len__(self) -> int:
        return len(self.cells[-1].counts)

    def total(self, term: Callable[[int, int, Ints], Any]) -> Floats:
        """For each table, the sum over its cells of `term(row, column, counts)`."""
        total = np.zeros(1)
        for row, column, children, counts in self.cells:
            if children is not None:
                total = np.repeat(total, children)
            total += term(row, column, counts)
        return total

    def homozygotes(self) -> NDArray[np.int32]:
        """(k, tables)."""
        found = np.zeros((0, 1), np.int32)
        for row, column, children, counts in self.cells:
            if children is not None:
                found = np.repeat(found, children, axis=1)
            if row == column:
                found = np.vstack([found, counts], dtype=np.int32)
        return found


def all_tables(alleles: Ints, limit: int) -> Tables | None:
    """None if there are more than `limit`. The alleles must be present, and should ascend.

    No level of the tree is larger than the last, and each is counted before it is made.
    """
    if is_hopeless(alleles, limit):
        return None
    left = [np.array([copies]) for copies in alleles]
    cells = []
    for row, column in _order(len(alleles)):
        least, most = _range(left, row, column)
        counts, children = least, None
        if most is not least:
            children = most - least + 1
            ends = np.cumsum(children)
            if ends[-1] > limit:
                return None
            counts = np.arange(ends[-1]) - np.repeat(ends - children - least, children)
            left[row:] = [np.repeat(copies, children) for copies in left[row:]]
        left[row] = left[row] - counts
        left[column] = left[column] - counts
        cells.append(_Cell(row, column, children, counts))
    return Tables(alleles, cells)


def is_hopeless(alleles: Ints, limit: int) -> bool:
    """Whether a rough count already shows more tables than `limit`."""
    return log_rough_count(alleles) > math.log(_MISJUDGED * limit)


def _order(k: int) -> Iterator[tuple[int, int]]:
    return ((row, column) for row in range(k) for column in range(row, k))


def _range(left: list[Ints], row: int, column: int) -> tuple[Ints, Ints]:
    """The counts in a cell that leave a table that can be completed."""
    if column == len(left) - 1:
        only = left[row] // 2 if row == column else left[row]
        return only, only
    surplus = np.maximum(left[row] - sum(left[column + 1 :]), 0)
    if row == column:
        return (surplus + 1) // 2, left[row] // 2
    return surplus, np.minimum(left[row], left[column])


def log_rough_count(alleles: Ints) -> float:
    """The number of tables, were the rows of a symmetric table independent but for their total."""
    k, genes = len(alleles), int(alleles.sum())
    log = log_factorials(genes + k * (k + 1))

    def log_ways(items: Any, boxes: int) -> Any:
        return log[items + boxes - 1] - log[items] - log[boxes - 1]

    tables = log_ways(genes // 2, k * (k + 1) // 2)
    return float(tables + log_ways(alleles, k).sum() - log_ways(genes, k * k))
