"""Levene's distribution of one allele's homozygotes, given its copies among n individuals."""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
LOG_2 = math.log(2)
_MOST_TILT = 40.0  # at which every copy that can be is in a homozygote, or none
_SWEEPS = 100


def log_factorials(most: int) -> Floats:
    """A table of log x! for x from -`most` to `most`, at least. It is infinite for negative x."""
    return _log_factorials(1 << max(8, int(most).bit_length()))


@cache
def _log_factorials(size: int) -> Floats:
    values = np.fromiter(map(math.lgamma, range(1, size + 1)), float, size)
    return np.concatenate([values, np.full(size, np.inf)])


def log_pmf(homozygotes: Any, copies: Any, n: Any) -> Floats:
    """-inf where that many homozygotes are impossible."""
    log = log_factorials(2 * max(np.max(n), np.max(homozygotes)))
    mixed = copies - 2 * homozygotes
    whole = log[n] + log[copies] + log[2 * n - copies] - log[2 * n]
    return whole + LOG_2 * mixed - log[homozygotes] - log[mixed] - log[n - homozygotes - mixed]


@lru_cache(maxsize=1 << 14)
def window(copies: int, n: int, floor: float, tilt: float = 0.0) -> tuple[range, float]:
    """The homozygote counts likelier than `floor`, and the probability of the others.

    Each homozygote makes a count exp(`tilt`) times as likely.
    """
    counts = np.arange(max(0, copies - n), copies // 2 + 1)
    logs = log_pmf(counts, copies, n)
    if tilt:
        logs += tilt * (counts - counts[0])
        logs -= np.logaddexp.reduce(logs)
    kept = logs >= math.log(floor)
    first = int(counts[kept.argmax()])
    lost = np.maximum(np.exp(logs[~kept]), np.finfo(float).tiny).sum()
    return range(first, first + int(kept.sum())), float(lost)


def mean(copies: Any, n: Any) -> Any:
    return copies * (copies - 1.0) / (4 * n - 2)


def variance(copies: Any, n: Any) -> Any:
    return 2 * mean(copies, n) * mean(2 * n - copies, n) / (2 * n - 3.0)


def weighted_variance(copies: Ints, weights: Floats) -> float:
    """Of the weighted sum of all the homozygote counts of a sample."""
    n = copies.sum() // 2
    means = weights * mean(copies, n)
    covariances = 2 * (means.sum() ** 2 - (means**2).sum()) / (2 * n - 3)
    return float(weights**2 @ variance(copies, n) + covariances)


def score_weights(copies: Any, n: Any, f: float, most: float) -> Any:
    """The weights 1 / (p + (1 - p) f) of the homozygote counts in Rousset and Raymond's eq. 8.

    The weighted sum ranks tables as U does at f = 0, and as N_Het does at f = 1. At a sample's own
    f_A it is N, and more in exactly the tables with a greater f_A. A homozygote that is impossible
    at f gets the weight `most`, which must exceed the observed sum.
    """
    return 2 * n / np.maximum(copies + (2 * n - copies) * f, 2 * n / most)


def log_odds(copies: Ints, tilts: Floats, members: NDArray[np.bool_]) -> Floats:
    """(..., sets), for (..., k) alleles and the (sets, k) `members`. It is 0 for all or none.

    Let each homozygote of allele i make a table exp(tilt_i) times as likely. In a large sample the
    ordered genotypes then have frequencies q_i q_j, times exp(tilt_i) where i = j. Any set of
    alleles against the rest has Levene's distribution, tilted by the log odds returned.
    """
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
