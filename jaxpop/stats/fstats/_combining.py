"""The paper's ways of combining alleles and loci, each as terms that add over loci."""

from typing import Literal

import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats._numerics import as_float, divide, proportion
from jaxpop.stats.counts import Counts
from jaxpop.stats.fstats._anova import (
    Components,
    Partition,
    allele_components,
    estimable,
    gene_components,
    partition,
)

Estimator = Literal["W", "U", "RH", "T", "M"]


def locus_components(
    counts: Counts,
    estimator: Estimator = "W",
    *,
    random_union: bool = False,
    size_weighted: bool = False,
) -> Components:
    """Each locus's terms, whose sums over loci give `f_statistics` the chosen estimator.

    - W, eq. 10: the components summed over alleles.
    - U: the mean of the alleles' ratios, and then of the loci's.
    - RH: alleles' ratios weighted by 1 - p, so loci weigh their number of alleles less one.
    - T: the traditional s^2 / p(1 - p), averaged as U is.
    - M: the matrix estimator, trace((A + D)^-1 A), with loci weighted as in RH.

    T and M, and any estimator under `random_union`, give F_ST alone: their `b` is 0. With
    `random_union` only `counts.alleles` is used, so it serves haploid loci too. `size_weighted`
    multiplies each locus by its n_c, as Genepop does.

        theta_W = sum a / sum (a + b + c), over alleles and loci

    Shapes: counts (..., populations, k) give (...), usually (loci,).
    Source: Weir and Cockerham (1984), eq. 10 and the appendix.
    """
    parts = partition(counts.alleles)
    by_allele = gene_components(counts.alleles) if random_union else allele_components(counts)
    segregating = (parts.frequency > 0) & (parts.frequency < 1)
    segregating &= estimable(counts.alleles.sum(-1) if random_union else counts.n)[..., None]
    equally = divide(segregating, segregating.sum(-1, keepdims=True, dtype=parts.genes.dtype))
    if estimator == "W":
        terms = by_allele.sum()
    elif estimator == "U":
        terms = _weighted_ratios(by_allele, equally)
    elif estimator == "RH":
        terms = _weighted_ratios(by_allele, segregating * (1 - parts.frequency))
    elif estimator == "T":
        terms = _theta_terms((equally * _traditional(parts)).sum(-1), equally.sum(-1))
    elif estimator == "M":
        trace = _matrix_trace(counts.alleles, parts, segregating)
        terms = _theta_terms(trace, jnp.maximum(segregating.sum(-1) - 1, 0))
    else:
        raise ValueError(f"there is no estimator {estimator!r}: choose W, U, RH, T or M")
    if not size_weighted:
        return terms
    return Components(*(part * parts.mean_size[..., 0] / 2 for part in terms))


def _weighted_ratios(components: Components, weights: Array) -> Components:
    scale = divide(weights, components.a + components.b + components.c)
    return Components(*(part * scale for part in components)).sum()


def _theta_terms(numerator: Array, denominator: Array) -> Components:
    return Components(numerator, jnp.zeros_like(numerator), denominator - numerator)


def _traditional(parts: Partition) -> Array:
    variance = divide(parts.between * parts.n_pops, (parts.n_pops - 1) * parts.genes)
    return divide(variance, parts.frequency * (1 - parts.frequency))


def _matrix_trace(copies: Array, parts: Partition, segregating: Array) -> Array:
    """The appendix prints D^-1 A, but it is A + D whose expectation is P."""
    copies = as_float(copies)
    sizes = copies.sum(-1, keepdims=True)
    frequencies = proportion(copies, sizes)
    deviations = frequencies - parts.frequency[..., None, :]
    identity = jnp.eye(copies.shape[-1], dtype=copies.dtype)
    between = jnp.einsum("...iu,...iv->...uv", sizes * deviations, deviations)
    within = identity * copies.sum(-2)[..., None]
    within -= jnp.einsum("...iu,...iv->...uv", copies, frequencies)
    d = divide(within, (parts.genes - parts.n_pops)[..., None])
    a = divide(divide(between, parts.n_pops[..., None] - 1) - d, parts.mean_size[..., None])
    # Filling the null space does what leaving out one allele does, without choosing one.
    both = segregating[..., :, None] & segregating[..., None, :]
    total = jnp.where(both, a + d + 1, identity)
    return jnp.trace(_solve(total, jnp.where(both, a, 0)), axis1=-2, axis2=-1)


def _solve(definite: Array, right: Array) -> Array:
    """Gauss-Jordan elimination, which needs no pivoting on a positive definite matrix.

    jaxlib's batched LAPACK deadlocks if several threads call it.
    """
    size = definite.shape[-1]

    def eliminate(step: Array, rows: Array) -> Array:
        row, column = rows[..., step, None, :], rows[..., :, step, None]
        unit = row / row[..., step, None]
        return jnp.where(jnp.arange(size)[:, None] == step, unit, rows - column * unit)

    both = jnp.concatenate([definite, right], -1)
    return lax.fori_loop(0, size, eliminate, both, unroll=size <= 4)[..., size:]
