"""Robertson and Hill's (1984) deviations from Hardy-Weinberg numbers, and their moments.

Genotypes are laid out as in a genotype table: (..., k, k), with A_iA_j at [i, j] for i >= j.
"""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpop.errors import require_choice
from jaxpop.stats._checks import frequencies
from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.counts import lower_triangle, table_counts
from jaxpop.stats.inbreeding._likelihood import genotype_probabilities
from jaxpop.stats.inbreeding._sample import Sample

Kind = Literal["D", "T"]


class Moments(NamedTuple):
    mean: Array
    """(..., k, k)."""
    covariance: Array
    """(..., k, k, k, k): [i, j, l, m] is between the genotypes [i, j] and [l, m]."""

    @property
    def variance(self) -> Array:
        """(..., k, k)."""
        return jnp.einsum("...ijij->...ij", self.covariance)


def deviations(tables: Array, *, kind: Kind = "T") -> Array:
    """D_ij, observed less expected numbers (eq. 1), or T_ij, whose mean at f = 0 is 0 (eq. 3).

        D_ij = N_ij - E_ij, with E_ii = N p_i^2 and E_ij = 2N p_i p_j
        T_ij = [N_ij - E(N_ij given the N_i)] (2N - 1) / (2 (N - 1))

    Shapes: tables (..., k, k) give the same.
    Source: Robertson and Hill (1984), eqs 1 and 3.
    """
    require_choice("kind of deviation", kind, ["D", "T"])
    sample, observed = Sample.of(table_counts(tables)), lower_triangle(tables)
    n = sample.n[..., None, None]
    if kind == "D":
        return observed - n * genotype_probabilities(0.0, sample.freqs)
    return (observed - _expected_given_copies(sample.copies)) * _d_to_t(n)


def genotype_f(tables: Array, *, kind: Kind = "T") -> Array:
    """The estimate of f from each genotype alone (eq. 10); NaN for absent alleles.

        f_ii = T_ii / (N p_i (1 - p_i))
        f_ij = -T_ij / (2N p_i p_j)

    Shapes: tables (..., k, k) give the same.
    Source: Robertson and Hill (1984), eq. 10.
    """
    sample = Sample.of(table_counts(tables))
    per_unit_f = genotype_probabilities(1.0, sample.freqs) - genotype_probabilities(
        0.0, sample.freqs
    )
    return divide(deviations(tables, kind=kind), sample.n[..., None, None] * per_unit_f, jnp.nan)


def conditional_moments(alleles: ArrayLike, *, kind: Kind = "T") -> Moments:
    """Exact moments at f = 0, given the (..., k) allele counts (eqs 4, 6, 2A and 3A).

        E(N_ii) = N_i (N_i - 1) / (2 (2N - 1))
        E(N_ij) = N_i N_j / (2N - 1)
        products of two follow from drawing four genes without replacement

    Shapes: alleles (..., k) give a mean (..., k, k) and a covariance (..., k, k, k, k).
    Source: Robertson and Hill (1984), eqs 4, 6, 2A and 3A, corrected.
    """
    require_choice("kind of deviation", kind, ["D", "T"])
    copies = as_float(alleles)
    n = copies.sum(-1)[..., None, None] / 2
    expected = _expected_given_copies(copies)
    # Two individuals are four genes drawn without replacement.
    same = jnp.eye(copies.shape[-1], dtype=copies.dtype)
    left = copies[..., None, None, :] - same[:, None] - same
    second = _expected_given_copies(left)
    covariance = expected[..., None, None] * (
        second + _same_genotype(same) - expected[..., None, None, :, :]
    )
    if kind == "T":
        return Moments(jnp.zeros_like(expected), covariance * _d_to_t(n)[..., None, None] ** 2)
    return Moments(expected - n * genotype_probabilities(0.0, copies / (2 * n[..., 0])), covariance)


def unconditional_moments(freqs: ArrayLike, n: ArrayLike, *, kind: Kind = "T") -> Moments:
    """Exact moments at f = 0, over samples of `n` from (..., k) frequencies (eqs 5 and 7).

        E(T) = 0; E(D_ii) = -p_i (1 - p_i) / 2; E(D_ij) = p_i p_j
        var(T_ii) = p_i^2 (1 - p_i)^2 N (2N - 1) / (2 (N - 1))

    Shapes: freqs (..., k) and n (...) give a mean (..., k, k) and a covariance (..., k, k, k, k).
    Source: Robertson and Hill (1984), eqs 5 and 7.
    """
    require_choice("kind of deviation", kind, ["D", "T"])
    p, n = frequencies(freqs), jnp.asarray(n)[..., None, None]
    limit = large_sample_moments(p, 1).covariance
    wide = n[..., None, None]
    of_t = limit * wide * (2 * wide - 1) / (2 * (wide - 1))
    if kind == "T":
        return Moments(jnp.zeros(of_t.shape[:-2], of_t.dtype), of_t)
    # D is T, rescaled, plus its mean given the allele counts. That mean is -N / (2N - 1) times
    # the sample's value of `per_unit_f`, a U-statistic over the pairs of its 2N genes.
    per_unit_f = genotype_probabilities(1.0, p) - genotype_probabilities(0.0, p)
    same = jnp.eye(p.shape[-1], dtype=p.dtype)
    one_gene = same[:, :, None] * same[:, None] - 2 * _partners(p)
    one_gene -= jnp.einsum("...g,...gij->...ij", p, one_gene)[..., None, :, :]
    linear = jnp.einsum("...g,...gij,...glm->...ijlm", p, one_gene, one_gene)
    of_mean = linear / (8 * wide) + limit / (4 * wide * (2 * wide - 1))
    mean = jnp.broadcast_to(-per_unit_f / 2, of_t.shape[:-2])
    return Moments(mean, of_t / _d_to_t(wide) ** 2 + of_mean)


def large_sample_moments(freqs: ArrayLike, n: ArrayLike, *, f: ArrayLike = 0.0) -> Moments:
    """The moments that D and T approach in large samples: Table 1 at f = 0, and at any other f.

        E(D_ii) = N f p_i q_i; E(D_ij) = -2N f p_i p_j
        at f = 0, var(D_ii) = N p_i^2 q_i^2 and var(D_ij) = 2N p_i p_j (p_i p_j + q_i q_j)

    Shapes: freqs (..., k), n and f (...) give a mean (..., k, k) and a covariance (..., k, k, k,
    k).
    Source: Robertson and Hill (1984), Table 1; the delta method.
    """
    p, n = frequencies(freqs), jnp.asarray(n)[..., None, None]
    chances, random = genotype_probabilities(f, p), genotype_probabilities(0.0, p)
    partners = _partners(p)
    # What an individual of genotype [a, b] adds to the deviation of [i, j], to first order.
    adds = _same_genotype(jnp.eye(p.shape[-1], dtype=p.dtype))
    adds -= partners[..., :, None, :, :] + partners[..., None, :, :, :]
    adds -= (chances - 2 * random)[..., None, None, :, :]
    covariance = jnp.einsum("...ab,...abij,...ablm->...ijlm", chances, adds, adds)
    return Moments(n * (chances - random), n[..., None, None] * covariance)


def family_bias(freqs: ArrayLike, n: ArrayLike, mothers: ArrayLike, fathers: ArrayLike) -> Array:
    """(..., k): E(D_ii) in `n` offspring to which few parents contributed equally (eq. 8).

        E(D_ii) = -p_i (1 - p_i) [n / (8 mothers) + n / (8 fathers) + 1/4]

    Shapes: freqs (..., k), with the rest (...), give (..., k).
    Source: Robertson and Hill (1984), eq. 8.
    """
    p = frequencies(freqs)
    return -p * (1 - p) * jnp.asarray(n / (8 * mothers) + n / (8 * fathers) + 0.25)[..., None]


def _expected_given_copies(copies: Array) -> Array:
    """E(N_ij | N_i), from pairing the genes at random."""
    pairs = copies[..., :, None] * copies[..., None, :]
    alike = jnp.eye(copies.shape[-1], dtype=copies.dtype) * (copies * (copies - 1) / 2)[..., None]
    return (jnp.tril(pairs, -1) + alike) / (copies.sum(-1)[..., None, None] - 1)


def _d_to_t(n: Array) -> Array:
    return divide(2 * n - 1, 2 * (n - 1), jnp.nan)


def _same_genotype(same: Array) -> Array:
    return same[:, None, :, None] * same[None, :, None, :]


def _partners(p: Array) -> Array:
    """(..., g, i, j): the chance that the gene g and a random one make the genotype [i, j]."""
    ordered = jnp.eye(p.shape[-1], dtype=p.dtype)[:, :, None] * p[..., None, None, :]
    return jnp.tril(ordered) + jnp.triu(ordered, 1).mT
