"""Weir and Cockerham's (1984) F-statistics, from counts shaped (..., populations, alleles).

Variance components add over alleles and loci, and the statistics are ratios of their sums:

    f_statistics(locus_components(counts).sum())

Where theta cannot be estimated, components are 0, so such a locus adds nothing to a sum.
"""

from jaxpop.stats.fstats._anova import (
    Components,
    FStatistics,
    allele_components,
    estimable,
    f_statistics,
    gene_components,
    within_components,
)
from jaxpop.stats.fstats._combining import locus_components
from jaxpop.stats.fstats._hierarchy import hierarchical_components, hierarchical_f
from jaxpop.stats.fstats._pairs import (
    distance_terms,
    pair_components,
    reynolds_distance,
    robertson_hill_distance,
)
from jaxpop.stats.fstats._theory import (
    DescentMeasures,
    between_locus_covariance,
    drift_descent_measures,
    optimal_weights,
    theta_bias,
    theta_covariance,
)

__all__ = [
    "Components",
    "DescentMeasures",
    "FStatistics",
    "allele_components",
    "between_locus_covariance",
    "distance_terms",
    "drift_descent_measures",
    "estimable",
    "f_statistics",
    "gene_components",
    "hierarchical_components",
    "hierarchical_f",
    "locus_components",
    "optimal_weights",
    "pair_components",
    "reynolds_distance",
    "robertson_hill_distance",
    "theta_bias",
    "theta_covariance",
    "within_components",
]
