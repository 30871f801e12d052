"""Monte Carlo tests: one set of independent tables serves every statistic."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, xlogy

from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.counts import table_counts
from jaxpop.stats.hwe._urn import fold_rows

CELL_STATISTICS = ("probability", "chi_square", "g")
_INCREMENTS = {"probability": jnp.log, "g": lambda c: xlogy(c, c) - xlogy(c - 1, c - 1)}
_ONE_SIDED = ("deficit", "excess", "n_het_deficit", "n_het_excess")


class Scores(NamedTuple):
    """What the tests need of some tables, which run along the last axis."""

    cells: dict[str, Array]
    """Statistics of the whole table, up to constants. Large values are extreme."""
    homozygotes: Array
    """(k, tables)."""


class MonteCarloP(NamedTuple):
    p: Array
    se: Array


def null_scores(
    key: Array,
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
        if by_count := {name: cells[name] for name in cells if name in _INCREMENTS}:
            by_count = {name: total + homozygous * jnp.log(2) for name, total in by_count.items()}
            cells |= _add_increments(by_count, row)
        if "chi_square" in cells:
            squares = _sum_rows(row.astype(float) ** 2 * inverse[:, None])
            cells["chi_square"] += inverse[i] * (squares + homozygous**2 * inverse[i])
        if weights is not None:
            cells["weighted"] += _sum_rows(row * weights[i, :, None])
        kept = scores.homozygotes
        return Scores(cells, kept.at[i].set(row[i].astype(kept.dtype)))

    narrow = jnp.uint8 if max_n < 256 else jnp.int32
    empty = Scores(
        {name: jnp.zeros(draws) for name in statistics}, jnp.zeros((len(alleles), draws), narrow)
    )
    return fold_rows(add_row, empty, key, alleles, draws, max_n)


def _add_increments(totals: dict[str, Array], row: Array) -> dict[str, Array]:
    """Add a function of every cell, one count at a time: comparing beats looking up."""

    def add(count: Array, totals: dict[str, Array]) -> dict[str, Array]:
        reached = _sum_rows((row >= count.astype(row.dtype)).astype(row.dtype))
        c = count.astype(float)
        return {name: total + _INCREMENTS[name](c) * reached for name, total in totals.items()}

    return lax.fori_loop(jnp.int32(2), _max_rows(row).max().astype(jnp.int32) + 1, add, totals)


def _max_rows(terms):
    import functools

    return functools.reduce(jnp.maximum, terms)


def _sum_rows(terms: Array) -> Array:
    """XLA fuses a short chain of additions into one vector loop, and a reduction it does not."""
    return sum(terms[1:], terms[0]) if len(terms) <= 32 else terms.sum(0)


def monte_carlo_test(
    key: Array,
    tables: Array,
    *,
    tests: Sequence[str] = ("probability", "deficit", "excess"),
    draws: int = 10_000,
    max_n: int = 4_095,
    mid_p: bool = False,
) -> dict[str, MonteCarloP]:
    """Each test's P and its standard error, for (..., k, k) lower-triangular tables.

    Tests are `probability`, `chi_square`, `g`, `deficit`, `excess`, `n_het_deficit` and
    `n_het_excess`. The observed table counts as one more draw, so P is never 0. `max_n` is a
    static bound on the number of individuals; up to 127 is quickest, and P is NaN beyond it.
    """
    if unknown := set(tests) - {*CELL_STATISTICS, *_ONE_SIDED}:
        raise ValueError(f"unknown tests {sorted(unknown)}; see the docstring for the choices")
    flat = tables.reshape(-1, *tables.shape[-2:])
    test = partial(_test_one, tests=tests, draws=draws, max_n=max_n, tie=0.5 if mid_p else 1.0)
    results = jax.vmap(test)(jax.random.split(key, len(flat)), flat)
    return jax.tree.map(lambda leaf: leaf.reshape(tables.shape[:-2]), results)


def _test_one(
    key: Array, table: Array, *, tests: Sequence[str], draws: int, max_n: int, tie: float
) -> dict[str, MonteCarloP]:
    counts = table_counts(table.astype(jnp.int32))
    order = jnp.argsort(counts.alleles)
    alleles = counts.alleles[order]
    statistics = [test for test in tests if test in CELL_STATISTICS]
    null = null_scores(key, alleles, statistics=statistics, draws=draws, max_n=max_n)
    observed = Scores(_cell_scores(table), counts.homozygotes[order, None])

    def statistic(scores: Scores, test: str) -> Array:
        if test in CELL_STATISTICS:
            return scores.cells[test]
        weights = jnp.ones(len(alleles)) if "n_het" in test else divide(1.0, as_float(alleles))
        total = _sum_rows(weights[:, None] * scores.homozygotes)
        return total if test.endswith("deficit") else -total

    def estimate(test: str) -> MonteCarloP:
        drawn, seen = statistic(null, test), statistic(observed, test)
        slack = 16 * jnp.finfo(drawn.dtype).eps * jnp.maximum(1, jnp.abs(seen))
        hits = jnp.where(drawn > seen + slack, 1, tie * (drawn >= seen - slack)).sum()
        p = jnp.where(counts.n <= max_n, (hits + tie) / (draws + 1), jnp.nan)
        return MonteCarloP(p, jnp.sqrt(p * (1 - p) / draws))

    return {test: estimate(test) for test in tests}


def _cell_scores(table: Array) -> dict[str, Array]:
    """The scores of `null_scores` for one whole table."""
    table = table.astype(float)
    counts = table_counts(table)
    inverse = divide(1.0, counts.alleles)
    doubled = counts.homozygotes.sum() * jnp.log(2)
    return {
        "probability": gammaln(table + 1).sum() + doubled,
        "g": xlogy(table, table).sum() + doubled,
        "chi_square": (table**2 * jnp.outer(inverse, inverse) * (1 + jnp.eye(len(table)))).sum(),
    }
