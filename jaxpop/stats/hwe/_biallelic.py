"""Exact tests for two alleles, by the recurrence between tables two heterozygotes apart."""

import math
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
    term: Array
    """Divided `level` times by a large power of 2, so that it never overflows."""
    level: Array
    peak: Array
    total: Array
    """The terms passed, divided `peak` times."""
    unlikely: Array
    """Those no likelier than the observed table."""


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
    fewer, more = jnp.log(walk.total) + walk.peak * math.log(_scale(walk.total))
    log_total = jnp.logaddexp(jnp.logaddexp(fewer, more), 0)
    # Where every table counts, rounding must not leave P a hair below 1.
    all_count = (walk.unlikely == walk.total).all(0) & (walk.peak == 0).all(0) & (tie == 1)
    return {
        "probability": jnp.where(all_count, 0, jnp.log(tie + walk.unlikely.sum(0)) - log_total),
        "deficit": _log_share(fewer, more, tie),
        "excess": _log_share(more, fewer, tie),
        "observed": -log_total,
    }


def _log_share(inside: Array, outside: Array, tie: float) -> Array:
    odds = jnp.logaddexp(outside, jnp.log1p(-tie)) - jnp.logaddexp(inside, jnp.log(tie))
    return -jnp.logaddexp(odds, 0)


def _scale(like: Array) -> float:
    return 2.0 ** (jnp.finfo(like.dtype).maxexp * 0.3125)


def _walk_both_ways(table: _Table, tie: float) -> _Walk:
    precision, scale = jnp.finfo(table.mixed.dtype), _scale(table.mixed)
    stride = 8 if precision.bits == 64 else 1  # so many ratios multiply to less than the scale
    tolerance, negligible = max(1e-9, 100 * float(precision.eps)), float(precision.eps) ** 0.85
    # Each step takes one from both `shrinking` factors and adds one to both `growing` ones.
    half = table.mixed / 2
    shrinking = jnp.stack([half, table.first]), jnp.stack([half - 0.5, table.second])
    growing = shrinking[0][::-1] + 1, shrinking[1][::-1] + 1

    def advance(walk: _Walk) -> _Walk:
        unscale = jnp.where(walk.level > 1, scale**2, jnp.where(walk.level > 0, scale, 1))
        term, total, unlikely = walk.term, jnp.zeros_like(walk.total), walk.unlikely
        for offset in range(stride):
            step = walk.steps + offset
            ratio = jnp.maximum((shrinking[0] - step) * (shrinking[1] - step), 0)
            term *= ratio / ((growing[0] + step) * (growing[1] + step))
            total += term
            relative = term * unscale.astype(term.dtype)
            tied = jnp.where(relative < 1 - tolerance, relative, tie * relative)
            unlikely += jnp.where(relative <= 1 + tolerance, tied, 0)
        total = jnp.where(walk.level == walk.peak, walk.total + total, walk.total)
        up, faded = term > scale, term < negligible
        down = faded & (walk.level > 0) & (term > 0)
        # A finished walk stays at 0, so that its neighbours in the batch change nothing.
        term = jnp.where(up, term / scale, jnp.where(down, term * scale, term * ~faded))
        total = jnp.where(up, total / scale, total)
        return _Walk(
            walk.steps + stride, term, walk.level + up - down, walk.peak + up, total, unlikely
        )

    zeros = jnp.zeros_like(shrinking[0])
    start = _Walk(jnp.zeros((), zeros.dtype), zeros + 1, zeros, zeros, zeros, zeros)
    return lax.while_loop(lambda walk: (walk.term > 0).any(), advance, start)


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
