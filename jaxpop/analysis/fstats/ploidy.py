"""A block's counts of one ploidy, and a quantity's sums over them."""

from functools import reduce
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.fstats.units import Sums
from jaxpop.data.calls import Rows
from jaxpop.data.counting import CountedBlock
from jaxpop.engine.sums import merge, sum_by_group
from jaxpop.stats.counts import Counts
from jaxpop.stats.fstats.terms import Quantity


class View(NamedTuple):
    """Some loci of a block, with the counts of one ploidy."""

    rows: Rows
    counts: Counts

    def take(self, keep: NDArray[np.bool_]) -> "View":
        return jax.tree.map(lambda array: array[keep], self)


def diploid_views(block: CountedBlock) -> list[View]:
    return [View(group.rows, group.counts) for group in block.groups]


def haploid_views(block: CountedBlock) -> list[View]:
    """Haploid calls as counts without homozygotes."""
    views = []
    for rows, counts, haploid in block.groups:
        nothing = np.zeros_like(counts.alleles)
        views.append(View(rows, Counts._make([nothing if haploid is None else haploid, nothing])))
    return views


def has_calls(views: list[View]) -> NDArray[np.bool_]:
    """For each locus of the block."""
    called = np.zeros(sum(len(view.rows) for view in views), bool)
    for rows, counts in views:
        copies = np.asarray(counts.alleles).reshape(len(rows), -1)
        found = copies[:, 0] > 0  # settles most loci
        found[~found] = copies[~found].any(1)
        called[rows] = found
    return called


def sum_runs(
    quantities: tuple[Quantity, ...], views: list[View], run_of_locus: Rows, n_runs: int
) -> tuple[Sums, ...]:
    """Add each quantity's terms over the loci of each run. A negative run leaves a locus out."""

    def of_view(view: View) -> tuple[Sums, ...]:
        cells = max(quantity.cells(*view.counts.alleles.shape[1:]) for quantity in quantities)
        return tuple(sum_by_group(quantities, view.counts, run_of_locus[view.rows], n_runs, cells))

    return reduce(merge, map(of_view, views))
