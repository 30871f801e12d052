"""The inbreeding coefficient f within a sample: estimators, likelihoods and sampling theory.

The sources are Robertson and Hill (1984), Curie-Cohen (1982), Weir and Cockerham (1984) and
Rousset and Raymond (1995). Functions take `Counts` shaped (..., k), or (..., k, k) genotype
tables where they say so. k counts the alleles present, and an undefined value is NaN.
"""

from jaxpop.stats.inbreeding._deviations import (
    Moments,
    conditional_moments,
    deviations,
    family_bias,
    genotype_f,
    large_sample_moments,
    unconditional_moments,
)
from jaxpop.stats.inbreeding._estimate import Estimate, estimate
from jaxpop.stats.inbreeding._estimators import (
    chi_square,
    heterozygosity,
    homozygosity,
    pool_rare_alleles,
    robertson_hill,
    weir_cockerham,
)
from jaxpop.stats.inbreeding._likelihood import (
    expected_information,
    general_log_likelihood,
    genotype_probabilities,
    log_likelihood,
    lower_bound,
    observed_information,
)
from jaxpop.stats.inbreeding._maximum import (
    MLFit,
    ml,
    ml_fit,
    ml_fixed_p,
    multisample_ml_fixed_p,
    profile_log_likelihood,
)
from jaxpop.stats.inbreeding._null_alleles import (
    NullAlleleFit,
    null_allele_fit,
    null_allele_log_likelihood,
)
from jaxpop.stats.inbreeding._significance import (
    ChiSquare,
    homogeneity_test,
    likelihood_ratio_test,
    residual_test,
    robertson_hill_test,
)
from jaxpop.stats.inbreeding._theory import (
    approximate_null_variance,
    crossover,
    null_variance,
    sample_size,
    sib_inflation,
    sib_rejection_rate,
    subdivision_moments,
    variance,
)
from jaxpop.stats.inbreeding.over_loci import Combined, SharedFit, combine_loci, shared_ml

__all__ = [
    "ChiSquare",
    "Combined",
    "Estimate",
    "MLFit",
    "Moments",
    "NullAlleleFit",
    "SharedFit",
    "approximate_null_variance",
    "chi_square",
    "combine_loci",
    "conditional_moments",
    "crossover",
    "deviations",
    "estimate",
    "expected_information",
    "family_bias",
    "general_log_likelihood",
    "genotype_f",
    "genotype_probabilities",
    "heterozygosity",
    "homogeneity_test",
    "homozygosity",
    "large_sample_moments",
    "likelihood_ratio_test",
    "log_likelihood",
    "lower_bound",
    "ml",
    "ml_fit",
    "ml_fixed_p",
    "multisample_ml_fixed_p",
    "null_allele_fit",
    "null_allele_log_likelihood",
    "null_variance",
    "observed_information",
    "pool_rare_alleles",
    "profile_log_likelihood",
    "residual_test",
    "robertson_hill",
    "robertson_hill_test",
    "sample_size",
    "shared_ml",
    "sib_inflation",
    "sib_rejection_rate",
    "subdivision_moments",
    "unconditional_moments",
    "variance",
    "weir_cockerham",
]
