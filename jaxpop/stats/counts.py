"""Genotypes reduced to counts, which are all that the estimators need."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

__all__ = ["Counts", "count_genotypes", "count_tables", "table_counts"]


class Counts(NamedTuple):
    """Diploid samples, usually shaped (loci, populations, alleles).

    An absent allele or an empty sample is all zeros, and changes no estimate.
    """

    alleles: Array
    """(..., k): copies of each allele, a homozygote giving two."""
    homozygotes: Array
    """(..., k): individuals homozygous for each allele."""

    @property
    def n(self) -> Array:
        """(...): individuals."""
        return self.alleles.sum(-1) // 2

    @property
    def k(self) -> Array:
        """(...): alleles present."""
        return (self.alleles > 0).sum(-1)

    @property
    def heterozygotes(self) -> Array:
        """(...): heterozygous individuals."""
        return self.n - self.homozygotes.sum(-1)


def count_genotypes(genotypes: Array, pops: Array, n_pops: int, n_alleles: int) -> Counts:
    """Count (..., individuals, 2) allele indices into (..., n_pops, n_alleles).

    A call with a negative allele is missing. `pops` (individuals,) holds population indices;
    an individual with a negative one is left out.
    """
    first, second = genotypes[..., 0], genotypes[..., 1]
    called = (first >= 0) & (second >= 0) & (jnp.maximum(first, second) < n_alleles)

    def tally(allele: Array, keep: Array) -> Array:
        return count_genes(jnp.where(keep, allele, -1), pops, n_pops, n_alleles)

    return Counts(
        alleles=tally(first, called) + tally(second, called),
        homozygotes=tally(first, called & (first == second)),
    )


def count_tables(genotypes: Array, pops: Array, n_pops: int, n_alleles: int) -> Array:
    """Like `count_genotypes`, but gives full genotype tables, (..., n_pops, k, k).

    Tables are lower triangles: [i, j] with i >= j is the number of A_iA_j individuals.
    """
    low, high = genotypes.min(-1).astype(jnp.int32), genotypes.max(-1).astype(jnp.int32)
    cell = jnp.where((low >= 0) & (high < n_alleles), high * n_alleles + low, -1)
    flat = count_genes(cell, pops, n_pops, n_alleles**2)
    return flat.reshape(*flat.shape[:-1], n_alleles, n_alleles)


def table_counts(tables: Array) -> Counts:
    """The counts in (..., k, k) genotype tables that hold each genotype once."""
    return Counts(tables.sum(-1) + tables.sum(-2), jnp.diagonal(tables, axis1=-2, axis2=-1))


def biallelic_tables(counts: Counts) -> Array:
    """(..., 2, 2) lower-triangular tables; with two alleles the counts determine them."""
    first, second = counts.homozygotes[..., 0], counts.homozygotes[..., 1]
    mixed = counts.alleles[..., 0] - 2 * first
    cells = jnp.stack([first, jnp.zeros_like(first), mixed, second], axis=-1)
    return cells.reshape(*first.shape, 2, 2)


def count_genes(genes: Array, pops: Array, n_pops: int, n_alleles: int) -> Array:
    """Count (..., individuals) single genes into (..., n_pops, n_alleles); negative is missing."""
    cells = n_pops * n_alleles
    keep = (genes >= 0) & (pops >= 0)
    cell = jnp.where(keep, pops.astype(jnp.int32) * n_alleles + genes.astype(jnp.int32), cells)

    def tally(one_locus: Array) -> Array:
        return jnp.zeros(cells, jnp.int32).at[one_locus].add(1, mode="drop")

    flat = jnp.vectorize(tally, signature="(i)->(c)")(cell)
    return flat.reshape(*flat.shape[:-1], n_pops, n_alleles)
