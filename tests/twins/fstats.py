"""Weir and Cockerham (1984) as printed, from lists of genotypes, in exact fractions.

A locus is a list of populations, each a list of (allele, allele) calls.
"""

from fractions import Fraction

import numpy as np


def split(genotypes, pops):
    """(samples, 2) calls as such a locus, without missing calls or empty populations."""
    samples = [
        [tuple(map(int, call)) for call in genotypes[pops == pop] if min(call) >= 0]
        for pop in np.unique(pops)
    ]
    return [sample for sample in samples if sample]


def alleles(locus):
    return sorted({gene for sample in locus for call in sample for gene in call})


def is_estimable(locus):
    return len(locus) > 1 and max(map(len, locus)) > 1


def _moments(locus, allele):
    r, n = len(locus), [len(sample) for sample in locus]
    p = [Fraction(sum(call.count(allele) for call in s), 2 * len(s)) for s in locus]
    h = [Fraction(sum(call.count(allele) == 1 for call in s), len(s)) for s in locus]
    n_bar = Fraction(sum(n), r)
    n_c = (r * n_bar - sum(x**2 for x in n) / (r * n_bar)) / (r - 1)
    p_bar = sum(x * y for x, y in zip(n, p, strict=True)) / (r * n_bar)
    s2 = sum(x * (y - p_bar) ** 2 for x, y in zip(n, p, strict=True)) / ((r - 1) * n_bar)
    h_bar = sum(x * y for x, y in zip(n, h, strict=True)) / (r * n_bar)
    return r, n_bar, n_c, p_bar, s2, h_bar


def components(locus, allele):
    """Eqs 2 to 4."""
    r, n, n_c, p, s2, h = _moments(locus, allele)
    inner = p * (1 - p) - Fraction(r - 1, r) * s2
    a = n / n_c * (s2 - (inner - h / 4) / (n - 1))
    b = n / (n - 1) * (inner - (2 * n - 1) / (4 * n) * h)
    return a, b, h / 2


def locus_components(locus):
    if not is_estimable(locus):
        return 0, 0, 0
    return tuple(map(sum, zip(*(components(locus, u) for u in alleles(locus)), strict=True)))


def random_union_ratio(locus, allele):
    """The numerator and denominator of the general expression under random union."""
    r, n, n_c, p, s2, _ = _moments(locus, allele)
    c2 = r * (1 - n_c / n)
    numerator = s2 - (p * (1 - p) - Fraction(r - 1, r) * s2) / (2 * n - 1)
    share = 2 * n * c2 / ((2 * n - 1) * r)
    denominator = (1 - share) * p * (1 - p) + (1 + (r - 1) * share) * s2 / r
    return numerator * n / n_c, denominator * n / n_c


def theta(loci, estimator):
    """The five estimators of the simulation study."""
    top = bottom = 0
    for locus in loci:
        present = alleles(locus)
        if not is_estimable(locus) or len(present) < 2:
            continue
        parts = [components(locus, u) for u in present]
        moments = [_moments(locus, u)[3:5] for u in present]
        ratios = [part[0] / sum(part) for part in parts]
        v = len(present)
        numerator, denominator = {
            "W": (sum(part[0] for part in parts), sum(map(sum, parts))),
            "U": (sum(ratios) / v, 1),
            "RH": (sum((1 - p) * x for (p, _), x in zip(moments, ratios, strict=True)), v - 1),
            "T": (sum(s2 / (p * (1 - p)) for p, s2 in moments) / v, 1),
            "M": (_matrix_trace(locus), v - 1),
        }[estimator]
        top, bottom = top + numerator, bottom + denominator
    return float(top / bottom) if bottom else np.nan


def _matrix_trace(locus):
    kept = alleles(locus)[:-1]
    r, n_bar, n_c = map(float, _moments(locus, kept[0])[:3])
    n = np.array([len(sample) for sample in locus])
    p = np.array([[sum(c.count(u) for c in s) / (2 * len(s)) for u in kept] for s in locus])
    mean = n @ p / n.sum()
    s = (n * (p - mean).T) @ (p - mean) / ((r - 1) * n_bar)
    inner = np.diag(mean) - np.outer(mean, mean) - (r - 1) / r * s
    a, d = n_bar / n_c * (s - inner / (2 * n_bar - 1)), 2 * n_bar / (2 * n_bar - 1) * inner
    return np.trace(np.linalg.inv(a + d) @ a)


def nested_components(genes, labels):
    """The textbook nested analysis of variance, by projection matrices.

    `genes` are alleles, and `labels` give each gene's unit at every level, outermost first.
    """
    labels = [np.zeros(len(genes)), *labels, np.arange(len(genes))]
    same = [(label[:, None] == label).astype(float) for label in labels]
    steps = np.diff([matrix / matrix.sum(1, keepdims=True) for matrix in same], axis=0)
    expected = [[np.trace(step @ matrix) for matrix in same[1:]] for step in steps]
    indicators = genes[:, None] == np.unique(genes)
    return np.linalg.solve(expected, [np.trace(indicators.T @ s @ indicators) for s in steps])


def jackknife(statistic, units):
    """The standard error and the less biased estimate."""
    m = len(units)
    left_out = np.array([statistic(units[:i] + units[i + 1 :]) for i in range(m)])
    variance = (m - 1) / m * ((left_out - left_out.mean()) ** 2).sum()
    return np.sqrt(variance), m * statistic(units) - (m - 1) / m * left_out.sum()
