"""The profile likelihood of f for two alleles, with its derivatives written out.

A genome's SNPs are evaluated some twenty times in a fit, and this is three times as fast as
differentiating `_maximum.profile_point`.

With odds o = f / (1 - f), m carriers and h homozygotes, an allele's best frequency solves
m / p + h / (o + p) = 1 / v, or lies at the bound p = -o. It is convex and rising in v, so Newton's
steps from above reach the v at which the two add to 1, without a safeguard.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats._checks import require_counts
from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding._likelihood import rounding, weighted_log

Pair = tuple[Array, Array]
"""Of the commoner allele and the rarer. XLA could not vectorise across so short an axis."""

_MAX_STEPS = 100


class TwoAlleles(NamedTuple):
    carriers: Pair
    homozygotes: Pair

    @classmethod
    def of(cls, counts: Counts) -> "TwoAlleles":
        require_counts(*counts)
        copies, homozygotes = (jnp.unstack(as_float(array), axis=-1) for array in counts)
        more, fewer = jnp.maximum(*homozygotes), jnp.minimum(*homozygotes)
        return cls((jnp.maximum(*copies) - more, jnp.minimum(*copies) - fewer), (more, fewer))

    @property
    def n(self) -> Array:
        return self.carriers[0] + self.homozygotes[1]

    @property
    def heterozygotes(self) -> Array:
        return self.carriers[1] - self.homozygotes[1]

    def profile(self, f: Array) -> tuple[Array, ...]:
        """The log-likelihood less that at f = 0, its slope, its information, and 1 where the rarer
        allele is held at its bound."""
        (m1, m2), (h1, h2), mixed = *self, self.heterozygotes
        outbred = jnp.maximum(1 - f, jnp.finfo(f.dtype).eps)
        odds = jnp.maximum(f / outbred, (rounding(f) / 16 - 1) / 2)
        v = self._root(odds)
        q = _frequency(m2, h2, odds, v)[0]
        p = 1 - q
        again1, again2 = outbred * (odds + p), outbred * (odds + q)
        gain = weighted_log(mixed, 1 - f)
        for m, h, own, again in zip(*self, (p, q), (again1, again2), strict=True):
            scale = divide(2 * self.n, m + h)
            gain += weighted_log(m, scale * own) + weighted_log(h, scale * again)

        r1, r2 = divide(h1, again1), divide(h2, again2)
        b1, b2 = divide(r1, again1), divide(r2, again2)
        ff = b1 * q**2 + b2 * p**2 + mixed / outbred**2
        qq = m1 / p**2 + divide(m2, q**2) + (b1 + b2) * outbred**2
        free = r1 * q + r2 * p - mixed / outbred, ff - divide((b2 - b1) ** 2, qq)
        # At the bound, log L = mixed log(-f) + h1 log(1 + f) - m1 log(1 - f).
        pull = -divide(1, outbred * q)
        held = (
            mixed * pull + r1 + m1 / outbred,
            mixed * pull**2 + b1 - m1 / outbred**2,
        )
        is_held = (h2 == 0) & (m2 * v < -odds)
        is_near = (h2 == 0) & (again2 <= rounding(q) * q)
        return gain, *(jnp.where(is_held, *x) for x in zip(held, free, strict=True)), is_near * 1.0

    def _root(self, odds: Array) -> Array:
        """An element that has stopped stays put, so it does not depend on the rest of the batch."""

        def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            v, last, steps = state
            (p, dp), (q, dq) = (_frequency(m, h, odds, v) for m, h in zip(*self, strict=True))
            return jnp.where(is_moving(v, last), v - divide(p + q - 1, dp + dq), v), v, steps + 1

        def is_moving(v: Array, last: Array) -> Array:
            return v < last * (1 - jnp.finfo(v.dtype).eps ** 0.75)

        def unfinished(state: tuple[Array, ...]) -> Array:
            return is_moving(*state[:2]).any() & (state[2] < _MAX_STEPS)

        start = divide(1, jnp.where(odds > 0, self.n + self.heterozygotes, 2 * self.n))
        return lax.while_loop(unfinished, advance, (start, 2 * start, jnp.array(0)))[0]


def _frequency(m: Array, h: Array, odds: Array, v: Array) -> Pair:
    """And its slope in v. It takes the form of the quadratic's root that does not cancel."""
    b, spread = (m + h) * v - odds, jnp.sqrt(((m - h) * v + odds) ** 2 + 4 * m * h * v**2)
    p = jnp.where(b >= 0, (b + spread) / 2, divide(2 * m * v * odds, spread - b))
    return p, divide(m * (p + odds) + h * p, spread)
