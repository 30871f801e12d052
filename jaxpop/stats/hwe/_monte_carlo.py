"""Monte Carlo tests: one set of independent tables serves every statistic.

Scores are sums of departures from expected or observed counts. No large terms cancel in them, so
that single precision tells tables apart at any sample size.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlog1py

from jaxpop.stats._checks import require_tables, require_whole
from jaxpop.stats._numerics import divide
from jaxpop.stats.counts import table_counts
from jaxpop.stats.hwe._statistics import expected_tables
from jaxpop.stats.hwe._urn import fold_rows, sum_rows

_TWO_SIDED = ("probability", "chi_square", "g")
ONE_SIDED = ("deficit", "excess", "n_het_deficit", "n_het_excess")
_SMALL_REMAINDERS = [math.lgamma(x + 1) - x * math.log(max(x, 1)) + x for x in range(32)]

_Drawn = tuple[dict[str, Array], Array]
"""The two-sided scores, and each allele's homozygotes beyond those observed."""


class MonteCarloP(NamedTuple):
    p: Array
    se: Array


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

        P = (1 + draws at least as extreme) / (1 + draws)
        se = sqrt(P (1 - P) / draws)

    Shapes: tables (..., k, k) give (...) for each test.
    Source: Rousset and Raymond (1995), eqs 4 to 6 and 9.
    """
    if unknown := set(tests) - {*_TWO_SIDED, *ONE_SIDED}:
        raise ValueError(f"unknown tests {sorted(unknown)}; see the docstring for the choices")
    require_tables(tables)
    require_whole("the tables", tables)
    flat = tables.reshape(-1, *tables.shape[-2:])
    test = partial(_test_one, tests=tests, draws=draws, max_n=max_n, tie=0.5 if mid_p else 1.0)
    results = jax.vmap(test)(jax.random.split(key, len(flat)), flat)
    return jax.tree.map(lambda leaf: leaf.reshape(tables.shape[:-2]), results)


def _test_one(
    key: Array, table: Array, *, tests: Sequence[str], draws: int, max_n: int, tie: float
) -> dict[str, MonteCarloP]:
    counts = table_counts(table.astype(jnp.int32))
    order = jnp.argsort(counts.alleles)
    alleles, table = counts.alleles[order], table.astype(float)[order][:, order]
    table = jnp.tril(table) + jnp.triu(table, 1).T
    expected = expected_tables(table)
    statistics = [test for test in tests if test in _TWO_SIDED]

    def add_row(state: _Drawn, i: Array, row: Array) -> _Drawn:
        (totals, surplus), row = state, row.astype(float)
        added = {s: totals[s] + sum_rows(_terms(s, row, expected[:, i, None])) for s in totals}
        return added, surplus.at[i].set(row[i] - table[i, i])

    empty = {s: jnp.zeros(draws) for s in statistics}, jnp.zeros((len(alleles), draws))
    totals, surplus = fold_rows(add_row, empty, key, alleles, draws, max_n)

    def lead(test: str) -> tuple[Array, Array]:
        """How much more extreme each drawn table is, and the scale of the rounding errors."""
        if test in _TWO_SIDED:
            seen = _terms(test, table, expected).sum()
            return totals[test] - seen, seen + jnp.sqrt(table.sum())
        terms = surplus if "n_het" in test else divide(surplus, alleles[:, None])
        return sum_rows(terms if test.endswith("deficit") else -terms), sum_rows(jnp.abs(terms))

    return {test: share_as_extreme(*lead(test), tie, counts.n <= max_n) for test in tests}


def share_as_extreme(ahead: Array, scale: Array, tie: float, defined: Array) -> MonteCarloP:
    """From each draw's lead over what was observed, and the scale of its rounding errors."""
    slack = 16 * jnp.finfo(ahead.dtype).eps * scale
    hits = jnp.where(ahead > slack, 1, tie * (ahead >= -slack)).sum()
    p = jnp.where(defined, (hits + tie) / (len(ahead) + 1), jnp.nan)
    return MonteCarloP(p, jnp.sqrt(p * (1 - p) / len(ahead)))


def _terms(statistic: str, seen: Array, expected: Array) -> Array:
    """Each cell's part of chi-square, of G / 2, or of minus the log probability less a constant."""
    gap = seen - expected
    relative = divide(gap, expected)
    if statistic == "chi_square":
        return gap * relative
    deviance = xlog1py(seen, jnp.where(seen > 0, relative, 0)) - gap
    return deviance if statistic == "g" else deviance + _stirling_remainder(seen)


def _stirling_remainder(x: Array) -> Array:
    """log x! - x log x + x, for whole x."""
    small = jnp.array(_SMALL_REMAINDERS, x.dtype)
    large = jnp.maximum(x, len(small))
    y = large**-2
    series = (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y / 1680))) / large
    listed = small.take(x.astype(jnp.int32), mode="clip")
    return jnp.where(x < len(small), listed, jnp.log(2 * math.pi * large) / 2 + series)
