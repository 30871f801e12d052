"""Exact tests for two alleles, by the recurrence between tables two heterozygotes apart."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlog1py

from jaxpop.stats._numerics import as_float
from jaxpop.stats.counts import Counts

_TWO_SIDED = ("probability", "chi_square", "g")


class _Table(NamedTuple):
    first: Array
    mixed: Array
    second: Array

    def shifted(self, steps: Array) -> "_Table":
        """The table with the same alleles and 2 x `steps` more heterozygotes."""
        return _Table(self.first - steps, self.mixed + 2 * steps, self.second - steps)

    @property
    def expected(self) -> "_Table":
        one, other = 2 * self.first + self.mixed, 2 * self.second + self.mixed
        genes = jnp.maximum(one + other, 1)
        return _Table(one**2 / (2 * genes), one * other / genes, other**2 / (2 * genes))

    @property
    def surplus(self) -> Array:
        """2N times the heterozygotes beyond those expected: a whole number."""
        return self.mixed**2 - 4 * self.first * self.second


class _Walk(NamedTuple):
    """Probabilities are relative to the observed table's. Axis 0 is fewer, more heterozygotes."""

    steps: Array
    log_term: Array
    log_scale: Array
    total: Array
    """The terms passed, divided by exp(log_scale)."""
    unlikely: Array
    """Those no likelier than the observed table."""
    running: Array


def biallelic_log_p(
    counts: Counts,
    *,
    tests: Sequence[str] = ("probability", "deficit", "excess"),
    mid_p: bool = False,
) -> dict[str, Array]:
    """The natural log of each test's exact P, for (..., 2) counts.

    Tests are `probability`, `chi_square`, `g`, `deficit` and `excess`; with two alleles all the
    one-sided statistics rank tables alike. Ties count in full, or by half with `mid_p`.
    """
    if counts.alleles.shape[-1] != 2 or set(tests) - {*_TWO_SIDED, "deficit", "excess"}:
        raise ValueError(f"expected two alleles and tests among {_TWO_SIDED}, deficit and excess")
    first, second = (as_float(counts.homozygotes[..., i]) for i in range(2))
    table = _Table(first, counts.alleles[..., 0] - 2 * first, second)
    tie = 0.5 if mid_p else 1.0
    log_p = _tails(table, tie)
    for test, statistic in (("chi_square", _distance), ("g", _deviance)):
        if test in tests:
            log_p[test] = _both_tails(table, statistic, log_p, tie)
    return {test: jnp.minimum(log_p[test], 0) for test in tests}


def _tails(table: _Table, tie: float) -> dict[str, Array]:
    walk = _walk_both_ways(table, tie)
    fewer, more = jnp.log(walk.total) + walk.log_scale
    log_total = jnp.logaddexp(jnp.logaddexp(fewer, more), 0)
    # Where every table counts, rounding must not leave P a hair below 1.
    all_count = (walk.unlikely == walk.total).all(0) & (walk.log_scale == 0).all(0) & (tie == 1)
    return {
        "probability": jnp.where(all_count, 0, jnp.log(tie + walk.unlikely.sum(0)) - log_total),
        "deficit": _log_share(fewer, more, tie),
        "excess": _log_share(more, fewer, tie),
        "observed": -log_total,
    }


def _log_share(inside: Array, outside: Array, tie: float) -> Array:
    odds = jnp.logaddexp(outside, jnp.log1p(-tie)) - jnp.logaddexp(inside, jnp.log(tie))
    return -jnp.logaddexp(odds, 0)


def _walk_both_ways(table: _Table, tie: float) -> _Walk:
    precision = jnp.finfo(table.mixed.dtype)
    stride = 8 if precision.bits == 64 else 2  # so many ratios multiply without overflow
    tolerance = max(1e-9, 100 * float(precision.eps))
    # Each step takes one from both `shrinking` factors and adds one to both `growing` ones.
    half = table.mixed / 2
    pairs = jnp.stack([half, table.first]), jnp.stack([half - 0.5, table.second])
    shrinking, growing = pairs, tuple(factor[::-1] + 1 for factor in pairs)

    def advance(walk: _Walk) -> _Walk:
        start = jnp.exp(jnp.minimum(walk.log_term, 0.9 * jnp.log(precision.max)))
        term, total, unlikely = 1.0, 0.0, 0.0
        for offset in range(stride):
            step = walk.steps + offset
            ratio = (shrinking[0] - step) * (shrinking[1] - step)
            ratio = jnp.maximum(ratio, 0) / ((growing[0] + step) * (growing[1] + step))
            term *= ratio
            total += term
            relative = term * start
            weight = jnp.where(relative < 1 - tolerance, 1, tie * (relative <= 1 + tolerance))
            unlikely += weight.astype(ratio.dtype) * term
        log_scale = jnp.maximum(walk.log_scale, walk.log_term)
        rescale = jnp.exp(-jnp.abs(walk.log_term - walk.log_scale))
        grown = jnp.where(
            walk.log_term > walk.log_scale,
            walk.total * rescale + total,
            walk.total + total * rescale,
        )
        log_term = walk.log_term + jnp.log(term)
        # A finished walk stands still, so that its neighbours in the batch change nothing.
        log_term = jnp.where(log_term > jnp.log(precision.eps / 16), log_term, -jnp.inf)
        unlikely = walk.unlikely + unlikely * start
        return _Walk(walk.steps + stride, log_term, log_scale, grown, unlikely, log_term > -jnp.inf)

    zeros = jnp.zeros_like(pairs[0])
    start = _Walk(jnp.zeros((), zeros.dtype), zeros, zeros, zeros, zeros, zeros == 0)
    return lax.while_loop(lambda walk: walk.running.any(), advance, start)


def _distance(table: _Table) -> Array:
    """Ranks tables as chi-square does."""
    return jnp.abs(table.surplus)


def _deviance(table: _Table) -> Array:
    """G / 2."""
    terms = (
        xlog1py(seen, jnp.where(seen > 0, (seen - expected) / expected, 0)) - (seen - expected)
        for seen, expected in zip(table, table.expected, strict=True)
    )
    return sum(terms, jnp.zeros_like(table.mixed))


def _both_tails(
    table: _Table, statistic: Callable[[_Table], Array], tails: dict[str, Array], tie: float
) -> Array:
    """For a statistic that grows on both sides of the expected table."""
    lacking = table.surplus < 0
    toward = jnp.where(lacking, 1, -1)
    room = jnp.where(lacking, jnp.minimum(table.first, table.second), table.mixed // 2)
    observed = statistic(table)
    slack = 0 if statistic is _distance else max(1e-11, 100 * jnp.finfo(observed.dtype).eps)

    def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) // 2
        other = table.shifted(toward * middle)
        crossed = (other.surplus * toward >= 0) & (statistic(other) >= observed * (1 - slack))
        crossed &= middle > low
        return jnp.where(crossed, low, middle), jnp.where(crossed, middle, high)

    _, steps = lax.while_loop(
        lambda bounds: (bounds[1] - bounds[0] > 1).any(), halve, (jnp.zeros_like(room), room + 1)
    )
    mirror = table.shifted(toward * jnp.minimum(steps, room))
    beyond = _tails(mirror, 1.0)
    far = jnp.where(lacking, beyond["excess"], beyond["deficit"])
    tied = statistic(mirror) <= observed * (1 + slack)
    far += jnp.log1p(-(1 - tie) * tied * jnp.exp(beyond["observed"] - far))
    near = jnp.where(lacking, tails["deficit"], tails["excess"])
    return jnp.logaddexp(near, jnp.where(steps <= room, far, -jnp.inf))
