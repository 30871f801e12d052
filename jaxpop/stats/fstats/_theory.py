"""The appendix: sampling theory of s^2 / p(1 - p) for large samples from many populations."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpop.stats._checks import frequencies
from jaxpop.stats._numerics import as_float, divide


class DescentMeasures(NamedTuple):
    """The chances that genes drawn from one population are identical by descent."""

    theta: ArrayLike
    """Two genes."""
    gamma: ArrayLike
    """Three genes."""
    delta: ArrayLike
    """Four genes."""
    two_pairs: ArrayLike
    """Each of two pairs of genes: the paper's capital delta."""


def drift_descent_measures(size: ArrayLike, generations: int) -> DescentMeasures:
    """The exact measures after random mating of `size` monoecious individuals, selfing allowed.

        theta' = [1 + (2N - 1) theta] / 2N, from 0; and likewise for three and four genes

    Shapes: size (...) gives (...).
    Source: the measures of Weir and Cockerham (1984), appendix.
    """
    genes = 2 * as_float(size)
    # The ways to choose a second, third and fourth distinct parent gene.
    two = genes - 1
    three = two * (genes - 2)
    four = three * (genes - 3)

    def step(_: int, old: DescentMeasures) -> DescentMeasures:
        theta, gamma, delta, two_pairs = old
        pairs = 1 + two * (1 + 6 * theta) + three * (2 * theta + 4 * gamma) + four * two_pairs
        return DescentMeasures(
            (1 + two * theta) / genes,
            (1 + 3 * two * theta + three * gamma) / genes**2,
            (1 + 7 * two * theta + 6 * three * gamma + four * delta) / genes**3,
            pairs / genes**3,
        )

    return lax.fori_loop(0, generations, step, DescentMeasures(*[jnp.zeros_like(genes)] * 4))


def theta_covariance(freqs: ArrayLike, measures: DescentMeasures, n_pops: ArrayLike) -> Array:
    """(..., k, k) covariances of the alleles' estimates of theta, for ancestral `freqs`.

        var = [X / (p q) + Y] / r
        cov = {[X + Z (1 - p - p')] / (q q') + Y} / r
        X = delta - 2 theta gamma + theta^3
        Y = 3 Delta - 6 delta + 8 theta gamma - theta^2 - 4 theta^3
        Z = -2 (Delta - 2 delta + 2 theta gamma - theta^3)

    Shapes: freqs (..., k), with the rest (...), give (..., k, k).
    Source: Weir and Cockerham (1984), appendix.
    """
    p = frequencies(freqs)
    x, y, z = (term[..., None, None] for term in _xyz(measures))
    q = 1 - p
    both = q[..., :, None] * q[..., None, :]
    covariance = divide(x + z * (q[..., :, None] - p[..., None, :]), both) + y
    variance = divide(x, (p * q)[..., None]) + y
    present = (p[..., :, None] > 0) & (p[..., None, :] > 0)
    matrix = jnp.where(jnp.eye(p.shape[-1], dtype=bool), variance, covariance)
    return jnp.where(present, matrix, 0) / jnp.asarray(n_pops)[..., None, None]


def optimal_weights(freqs: ArrayLike, measures: DescentMeasures) -> Array:
    """The weights of the alleles' estimates that give the least variance; they sum to 1.

        w is proportional to p q / (X - Z p), with X and Z as in theta_covariance

    Shapes: freqs (..., k) and measures (...) give (..., k).
    Source: Weir and Cockerham (1984), appendix.
    """
    p = frequencies(freqs)
    x, _, z = (term[..., None] for term in _xyz(measures))
    weights = divide(p * (1 - p), x - z * p)
    return weights / weights.sum(-1, keepdims=True)


def theta_bias(
    freqs: ArrayLike,
    measures: DescentMeasures,
    n_pops: ArrayLike,
    estimator: Literal["W", "U", "RH"] = "W",
) -> Array:
    """The bias to order 1 / r, with the covariance of numerator and denominator, which the
    printed formulas leave out.

        W:  {theta^2 + 4 (theta^2 - gamma) [sum p^3 - (sum p^2)^2] / (1 - sum p^2)^2} / r
        U:  {theta^2 + (theta^2 - gamma) mean[(q - p)^2 / (p q)]} / r
        RH: sum{[theta^2 q^2 - gamma q (q - p)] / p} / (r (k - 1))

    Shapes: freqs (..., k), with the rest (...), give (...).
    Source: Weir and Cockerham (1984), appendix, corrected.
    """
    p = frequencies(freqs)
    q, present = 1 - p, p > 0
    square, excess = jnp.square(measures.theta), jnp.square(measures.theta) - measures.gamma
    if estimator == "W":
        homozygosity = (p**2).sum(-1)
        skew = 4 * ((p**3).sum(-1) - homozygosity**2) / (1 - homozygosity) ** 2
        return (square + excess * skew) / n_pops
    if estimator == "U":
        return (square + excess * divide((q - p) ** 2, p * q).sum(-1) / present.sum(-1)) / n_pops
    if estimator == "RH":
        terms = square * divide(q**2, p).sum(-1) - measures.gamma * divide(q * (q - p), p).sum(-1)
        return terms / (present.sum(-1) - 1) / n_pops
    raise ValueError(f"there is no estimator {estimator!r}: choose W, U or RH")


def between_locus_covariance(theta: ArrayLike, two_locus: ArrayLike, n_pops: ArrayLike) -> Array:
    """Of estimates at two loci. `two_locus` is the chance that a pair of genes at each is
    identical by descent, all four on separate gametes. Allele frequencies do not enter.

        cov = (two_locus - theta^2) / r

    Shapes: all broadcast to (...).
    Source: Weir and Cockerham (1984), appendix, corrected.
    """
    return (two_locus - jnp.square(theta)) / n_pops


def _xyz(measures: DescentMeasures) -> tuple[Array, Array, Array]:
    theta, gamma, delta, two_pairs = map(as_float, measures)
    return (
        delta - 2 * theta * gamma + theta**3,
        3 * two_pairs - 6 * delta + 8 * theta * gamma - theta**2 - 4 * theta**3,
        -2 * (two_pairs - 2 * delta + 2 * theta * gamma - theta**3),
    )
