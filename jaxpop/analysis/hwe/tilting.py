"""Where the tables lie when each homozygote of allele i makes a table exp(tilt_i) times as likely.

In a large sample the ordered genotypes then have frequencies q_i q_j, times exp(tilt_i) where
i = j. Any set of alleles against the rest has Levene's distribution, tilted by their log odds.
"""

import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.hwe.levene import Floats, Ints

_MOST_TILT = 40.0  # at which every copy that can be is in a homozygote, or none
_SWEEPS = 100


def log_odds(copies: Ints, tilts: Floats, members: NDArray[np.bool_]) -> Floats:
    """(..., sets), for (..., k) alleles and the (sets, k) `members`. It is 0 for all or none."""
    factors = np.exp(np.where(copies > 1, tilts, 0).clip(-_MOST_TILT, _MOST_TILT))
    q = freqs = copies / copies.sum(-1, keepdims=True)
    for _ in range(_SWEEPS):  # Sinkhorn's scaling, which restores the allele frequencies
        q = np.sqrt(q * freqs / (q.sum(-1, keepdims=True) - q + q * factors))

    def homozygosity(sets: NDArray[np.bool_]) -> Floats:
        """The odds of both genes in the set, against those without a tilt."""
        total, squares, tilted = (np.inner(terms, sets) for terms in (q, q**2, q**2 * factors))
        unlike = np.maximum(total**2 - squares, 0)
        return np.divide(unlike + tilted, total**2, out=np.ones_like(total), where=total > 0)

    return np.log(homozygosity(members) * homozygosity(~members))
