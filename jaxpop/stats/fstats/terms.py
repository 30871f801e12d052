"""What is summed over loci. Totals, windows, jackknives and permutations all add up these terms.

A quantity maps (..., populations, alleles) counts to a tuple of (..., comparisons) arrays: its own
terms, then 1 where the locus is estimable, then 1 where it is also polymorphic. Quantities are
hashable, so that kernels compile once for each.
"""

from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpop.stats import fstats
from jaxpop.stats.counts import Counts
from jaxpop.stats.fstats import Components
from jaxpop.stats.fstats._anova import biallelic_components
from jaxpop.stats.fstats._combining import Estimator
from jaxpop.stats.fstats._pairs import compare_pairs

Terms = tuple[Array, ...]
N_LOCI, N_POLYMORPHIC = -2, -1


@dataclass(frozen=True)
class Model:
    estimator: Estimator = "W"
    size_weighted: bool = False
    random_union: bool = False
    haploid: bool = False
    """The counts' `alleles` are those of haploid calls."""
    require_all_pops: bool = False

    @property
    def genes_only(self) -> bool:
        return self.haploid or self.random_union

    @property
    def theta_only(self) -> bool:
        return self.genes_only or self.estimator in ("T", "M")

    def meaningful(self, n_pops: int) -> tuple[bool, bool, bool]:
        """Whether the model gives F_IT, F_ST and F_IS."""
        return n_pops > 1 and not self.theta_only, n_pops > 1, not self.theta_only

    def sizes(self, counts: Counts) -> Array:
        """The independent units in each sample."""
        return counts.alleles.sum(-1) if self.genes_only else counts.n

    def usable(self, counts: Counts) -> Array:
        """Whether the locus takes part."""
        sizes = self.sizes(counts)
        if sizes.shape[-1] == 1:
            return (sizes[..., 0] > 1) & (not self.theta_only)
        return fstats.estimable(sizes) & ((sizes > 0).all(-1) | (not self.require_all_pops))

    def by_allele(self, counts: Counts) -> Components:
        if self.genes_only:
            return fstats.gene_components(counts.alleles)
        if counts.alleles.shape[-2] == 1:
            return fstats.within_components(counts)
        return fstats.allele_components(counts)

    def by_locus(self, counts: Counts) -> Components:
        if counts.alleles.shape[-2] == 1:
            return self.by_allele(counts).sum()
        return fstats.locus_components(
            counts, self.estimator, random_union=self.genes_only, size_weighted=self.size_weighted
        )


class Quantity(Protocol):
    def __call__(self, counts: Counts) -> Terms: ...

    def statistics(self, sums: Array) -> Array:
        """From (..., terms) sums, the (..., statistics) that they estimate."""
        ...

    def cells(self, n_pops: int, n_alleles: int) -> int:
        """About how many numbers are held for a locus."""
        ...


@dataclass(frozen=True)
class Overall:
    """All populations together: a, b and c, for F_IT, F_ST and F_IS."""

    model: Model

    def __call__(self, counts: Counts) -> Terms:
        model, (n_pops, k) = self.model, counts.alleles.shape[-2:]
        if model == Model() and isinstance(counts, Counts) and k == 2 <= n_pops:
            terms = _with_tallies(*biallelic_components(counts))
        else:
            terms = _with_tallies(model.by_locus(counts), model.usable(counts))
        return tuple(term[..., None] for term in terms)

    def statistics(self, sums: Array) -> Array:
        return jnp.stack(fstats.f_statistics(Components(*jnp.unstack(sums[..., :3], axis=-1))), -1)

    def cells(self, n_pops: int, n_alleles: int) -> int:
        return (n_pops + n_alleles * (self.model.estimator == "M")) * n_alleles


@dataclass(frozen=True)
class Pairs:
    """Each pair of populations: a, b and c, for F_ST."""

    model: Model

    def __call__(self, counts: Counts) -> Terms:
        if self._is_plain:
            return _with_tallies(*compare_pairs(counts))
        members = np.transpose(np.triu_indices(counts.alleles.shape[-2], 1))
        paired = jax.tree.map(lambda array: array[..., members, :], counts)
        return tuple(term[..., 0] for term in Overall(self.model)(paired))

    def statistics(self, sums: Array) -> Array:
        return Overall(self.model).statistics(sums)[..., 1:2]

    def cells(self, n_pops: int, n_alleles: int) -> int:
        if self._is_plain:
            return n_pops * n_alleles + n_pairs(n_pops) // 4
        return n_pairs(n_pops) * Overall(self.model).cells(2, n_alleles)

    @property
    def _is_plain(self) -> bool:
        model = self.model
        return model.estimator == "W" and not (model.genes_only or model.size_weighted)


@dataclass(frozen=True)
class Distances:
    """Each pair of populations: the terms of Robertson and Hill's distance."""

    def __call__(self, counts: Counts) -> Terms:
        pairs = np.triu_indices(counts.alleles.shape[-2], 1)
        one, other = (counts.alleles[..., members, :] for members in pairs)
        squares, freedom = fstats.distance_terms(one, other)
        return _with_tallies((squares, freedom.astype(float)), one.any(-1) & other.any(-1))

    def statistics(self, sums: Array) -> Array:
        return jnp.stack(fstats.robertson_hill_distance(sums[..., 0], sums[..., 1]), -1)

    def cells(self, n_pops: int, n_alleles: int) -> int:
        return n_pairs(n_pops) * n_alleles


@dataclass(frozen=True)
class Levels:
    """The hierarchy: a variance component for each level, outermost first."""

    model: Model
    groups: tuple[tuple[int, ...], ...]

    def __call__(self, counts: Counts) -> Terms:
        return self.regrouped(counts, np.array(self.groups))

    def regrouped(self, counts: Counts, groups: Array | np.ndarray) -> Terms:
        variances, usable = fstats.hierarchical_components(
            counts, list(groups), haploid=self.model.genes_only
        )
        terms = _with_tallies(jnp.unstack(variances, axis=-1), usable & self.model.usable(counts))
        return tuple(term[..., None] for term in terms)

    def statistics(self, sums: Array) -> Array:
        """Row by row, the upper triangle of `hierarchical_f`."""
        table = fstats.hierarchical_f(sums[..., :N_LOCI])
        return table[..., *np.triu_indices(table.shape[-1])]

    def cells(self, n_pops: int, n_alleles: int) -> int:
        return (len(self.groups) + 2) * n_pops * n_alleles


def n_pairs(n_pops: int) -> int:
    return n_pops * (n_pops - 1) // 2


def _with_tallies(terms: Terms, usable: Array) -> Terms:
    kept = tuple(jnp.where(usable, term, 0) for term in terms)
    return (*kept, usable.astype(float), (sum(kept[1:], kept[0]) != 0).astype(float))
