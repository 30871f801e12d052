"""The statistics of tables drawn from Levene's distribution, as quickly as 64 bits allow."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, xlogy

from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.hwe._urn import fold_rows, sum_rows
from jaxpop.stats.prng import Seed

_OF_COUNT = {"probability": lambda c: gammaln(c + 1), "g": lambda c: xlogy(c, c)}
_INCREMENTS = {"probability": jnp.log, "g": lambda c: xlogy(c, c) - xlogy(c - 1, c - 1)}
_MOST_INCREMENTS = 127  # more would be slow, and their rounding errors would break ties


class Scores(NamedTuple):
    """What the tests need of some tables, which run along the last axis."""

    cells: dict[str, Array]
    """Statistics of the whole table, up to constants. Large values are extreme."""
    homozygotes: Array
    """(k, tables)."""


def null_scores(
    key: Array | list[Seed],
    alleles: Array,
    weights: Array | None = None,
    *,
    statistics: Sequence[str],
    draws: int,
    max_n: int,
) -> Scores:
    """Scores of tables drawn for (k,) allele counts. Only one row of each table is ever held.

    The statistic `weighted` is the sum of the cells times their symmetric (k, k) `weights`.
    """
    inverse = divide(1.0, as_float(alleles))

    def add_row(scores: Scores, i: Array, row: Array) -> Scores:
        homozygous = row[i].astype(float)
        cells = dict(scores.cells)
        if doubled := {name: homozygous * jnp.log(2) for name in cells if name in _OF_COUNT}:
            for name, total in _add_cells(doubled, row, max_n).items():
                cells[name] += total
        if "chi_square" in cells:
            squares = sum_rows(row.astype(float) ** 2 * inverse[:, None])
            cells["chi_square"] += inverse[i] * (squares + homozygous**2 * inverse[i])
        if weights is not None:
            cells["weighted"] += sum_rows(row * weights[i, :, None])
        kept = scores.homozygotes
        return Scores(cells, kept.at[i].set(row[i].astype(kept.dtype)))

    narrow = jnp.uint8 if max_n < 256 else jnp.int32
    empty = Scores(
        {name: jnp.zeros(draws) for name in statistics}, jnp.zeros((len(alleles), draws), narrow)
    )
    return fold_rows(add_row, empty, key, alleles, draws, max_n)


def _add_cells(totals: dict[str, Array], row: Array, max_n: int) -> dict[str, Array]:
    """Add a function of every cell. Small counts go one at a time: comparing beats looking up."""
    largest = (reduce(jnp.maximum, row) if len(row) <= 32 else row).max().astype(jnp.int32)

    def add(count: Array, totals: dict[str, Array]) -> dict[str, Array]:
        reached = sum_rows((row >= count.astype(row.dtype)).astype(row.dtype))
        reached = lax.optimization_barrier(reached)  # apart from the step that is done in place
        c = count.astype(float)
        return {name: total + _INCREMENTS[name](c) * reached for name, total in totals.items()}

    def by_increments() -> dict[str, Array]:
        return lax.fori_loop(jnp.int32(2), largest + 1, add, totals)

    def at_once() -> dict[str, Array]:
        counts = row.astype(float)
        return {name: total + _OF_COUNT[name](counts).sum(0) for name, total in totals.items()}

    if max_n <= _MOST_INCREMENTS:
        return by_increments()
    return lax.cond(largest <= _MOST_INCREMENTS, by_increments, at_once)
