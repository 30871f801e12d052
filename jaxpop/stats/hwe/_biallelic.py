"""Exact tests for two alleles, by the recurrence between tables two heterozygotes apart."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlog1py

from jaxpop.stats._checks import require_counts, require_whole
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
    """Probabilities are relative to the observed table's. Axis 0 is fewer, more heterozygotes.

    They rise to one peak at most, so they fall to the observed table's in a single stride.
    """

    term: Array
    """Divided `level` times by a large power of 2, so that it never overflows."""
    level: Array
    peak: Array
    total: Array
    """The terms passed, divided `peak` times."""
    crossing_steps: Array
    crossing_term: Array
    """Where that stride starts."""
    beyond: Array
    """The terms of the strides after it."""


def biallelic_log_p(
    counts: Counts,
    *,
    tests: Sequence[str] = ("probability", "deficit", "excess"),
    mid_p: bool = False,
) -> dict[str, Array]:
    """The natural log of each test's exact P, for (..., 2) counts.

    Tests are `probability`, `chi_square`, `g`, `deficit` and `excess`; with two alleles all the
    one-sided statistics rank tables alike. Ties count in full, or by half with `mid_p`.

        Pr(H + 2) / Pr(H) = 4 N_11 N_22 / ((H + 1) (H + 2)), for H heterozygotes
        P = the sum of Pr over the tables at least as extreme

    Shapes: counts (..., 2) give (...) for each test.
    Source: Rousset and Raymond (1995), eq. 4.
    """
    if counts.alleles.shape[-1] != 2 or set(tests) - {*_TWO_SIDED, "deficit", "excess"}:
        raise ValueError(f"expected two alleles and tests among {_TWO_SIDED}, deficit and excess")
    require_counts(*counts)
    for array in counts:
        require_whole("the counts", array)
    first, second = (as_float(counts.homozygotes[..., i]) for i in range(2))
    table = _Table(first, counts.alleles[..., 0] - 2 * first, second)
    tie = 0.5 if mid_p else 1.0
    log_p = _tails(table, tie)
    for test, statistic in (("chi_square", _distance), ("g", _deviance)):
        if test in tests:
            log_p[test] = _both_tails(table, statistic, log_p, tie)
    return {test: jnp.minimum(log_p[test], 0) for test in tests}


def _tails(table: _Table, tie: float) -> dict[str, Array]:
    walk = _walk_both_ways(table)
    log_scale = math.log(_scale(walk.total))
    fewer, more = jnp.log(walk.total) + walk.peak * log_scale
    # Only one way climbs, and beside a rescaled total the other's is nothing.
    peak = walk.peak.max(0)
    total = jnp.where(walk.peak == peak, walk.total, 0).sum(0) + (peak == 0)
    unlikely = (walk.beyond + _unlikely_at_crossing(table, walk, tie)).sum(0)
    # Where every table counts, rounding must not leave P a hair below 1.
    above, below = _Way.both(table).ratio(0)
    all_count = (above <= below * (1 + _tolerance(above))).all(0) & (tie == 1)
    return {
        "probability": jnp.where(
            all_count, 0, jnp.log((tie + unlikely) / total) - peak * log_scale
        ),
        "deficit": _log_share(fewer, more, tie),
        "excess": _log_share(more, fewer, tie),
        "observed": -jnp.log(total) - peak * log_scale,
    }


def _log_share(inside: Array, outside: Array, tie: float) -> Array:
    if tie < 1:
        outside = jnp.logaddexp(outside, jnp.log1p(-tie))
    return -jnp.logaddexp(outside - jnp.logaddexp(inside, jnp.log(tie)), 0)


def _scale(like: Array) -> float:
    return 2.0 ** (jnp.finfo(like.dtype).maxexp * 0.3125)


def _stride(like: Array) -> int:
    """So many ratios multiply to less than the scale."""
    return 8 if jnp.finfo(like.dtype).bits == 64 else 1


def _tolerance(like: Array) -> float:
    """Of ties."""
    return max(1e-9, 100 * float(jnp.finfo(like.dtype).eps))


class _Way(NamedTuple):
    """The factors of the recurrence, for fewer heterozygotes and for more."""

    shrinking: tuple[Array, Array]
    growing: tuple[Array, Array]

    @classmethod
    def both(cls, table: _Table) -> "_Way":
        half = table.mixed / 2
        one, other = jnp.stack([half, table.first]), jnp.stack([half - 0.5, table.second])
        return cls((one, other), (one[::-1] + 1, other[::-1] + 1))

    def ratio(self, steps: Array | int) -> tuple[Array, Array]:
        """The next table's probability over that of the one `steps` away, as a fraction."""
        (a, b), (c, d) = self
        return (a - steps) * (b - steps), (c + steps) * (d + steps)


def _walk_both_ways(table: _Table) -> _Walk:
    """A batch waits for its longest walk, so those toward the expected table go together."""

    def turned(both: Array) -> Array:
        return jnp.where(table.surplus < 0, both[::-1], both)

    return jax.tree.map(turned, lax.map(_walk, jax.tree.map(turned, _Way.both(table))))


def _walk(way: _Way) -> _Walk:
    zeros = jnp.zeros_like(way.growing[0])
    scale, stride = _scale(zeros), _stride(zeros)
    negligible = float(jnp.finfo(zeros.dtype).eps) ** 0.85

    def advance(state: tuple[Array, _Walk]) -> tuple[Array, _Walk]:
        # Over a common denominator, a stride takes two divisions.
        steps, walk = state
        product, denominator = way.ratio(steps)
        summed = product
        for offset in range(1, stride):
            above, below = way.ratio(steps + offset)
            product, denominator = product * above, denominator * below
            summed = summed * below + product
        term, passed = walk.term * (product / denominator), walk.term * (summed / denominator)
        unscale = jnp.where(walk.level > 1, scale**2, jnp.where(walk.level > 0, scale, 1))
        start = walk.term * unscale.astype(term.dtype)
        crossed = (start <= 1 + _tolerance(start)) & (steps > 0)
        total = jnp.where(walk.level == walk.peak, walk.total + passed, walk.total)
        up, faded = term > scale, term < negligible
        down = faded & (walk.level > 0) & (term > 0)
        return steps + stride, _Walk(
            # A finished walk stays at 0, so that its neighbours in the batch change nothing.
            term=jnp.where(up, term / scale, jnp.where(down, term * scale, term * ~faded)),
            level=walk.level + up - down,
            peak=walk.peak + up,
            total=jnp.where(up, total / scale, total),
            crossing_steps=jnp.where(crossed, walk.crossing_steps, steps),
            crossing_term=jnp.where(crossed, walk.crossing_term, start),
            beyond=jnp.where(crossed, walk.beyond + passed, walk.beyond),
        )

    start = jnp.zeros((), zeros.dtype), _Walk(zeros + 1, *[zeros] * 6)
    return lax.while_loop(lambda state: (state[1].term > 0).any(), advance, start)[1]


def _unlikely_at_crossing(table: _Table, walk: _Walk, tie: float) -> Array:
    """The terms of that stride that are no likelier than the observed table."""
    term, tolerance = walk.crossing_term, _tolerance(walk.term)
    unlikely, ways = jnp.zeros_like(term), _Way.both(table)
    for offset in range(_stride(term)):
        term *= jnp.divide(*ways.ratio(walk.crossing_steps + offset))
        tied = jnp.where(term < 1 - tolerance, term, tie * term)
        unlikely += jnp.where(term <= 1 + tolerance, tied, 0)
    return unlikely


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
