"""Statistics of individuals, written out with loops."""

from itertools import permutations

import numpy as np


def g2(genes):
    """David et al. 2007, eq. 7, over the individuals called at each pair of loci."""
    called = (genes >= 0).all(-1)
    mixed = called & (genes[..., 0] != genes[..., 1])
    within = between = 0.0
    for a, b in permutations(range(len(genes)), 2):
        same = [mixed[a, i] & mixed[b, i] for i in np.flatnonzero(called[a] & called[b])]
        apart = [
            mixed[a, i] & mixed[b, j]
            for i, j in permutations(range(genes.shape[1]), 2)
            if called[a, i] and called[b, j]
        ]
        within, between = within + np.mean(same), between + np.mean(apart)
    return within / between - 1


def u_centred(matrix):
    """Székely and Rizzo 2014, eq. 3.1."""
    n, centred = len(matrix), np.zeros(matrix.shape)
    matrix = matrix * (1 - np.eye(n))
    for i, j in permutations(range(n), 2):
        margins = (matrix[i].sum() + matrix[:, j].sum()) / (n - 2)
        centred[i, j] = matrix[i, j] - margins + matrix.sum() / ((n - 1) * (n - 2))
    return centred


def inflation(genes):
    by_locus = []
    for calls in genes:
        called = (calls >= 0).all(-1)
        copies = np.array([(calls == allele).sum(-1) for allele in np.unique(calls[called])]).T
        p = copies[called].mean(0) / 2
        z = (copies - 2 * p) / np.sqrt(2 * p) * called[:, None]
        by_locus.append(u_centred(z @ z.T))
    return (sum(by_locus) ** 2).sum() / sum((own**2).sum() for own in by_locus)


def selfing_log_likelihood(s, genes, generations=60):
    """Enjalbert and David 2000, with Nei's unbiased heterozygosity."""
    called = (genes >= 0).all(-1)
    mixed, total = genes[..., 0] != genes[..., 1], 0.0
    diversity = []
    for calls, typed, own in zip(genes, called, mixed, strict=True):
        n = typed.sum()
        p = np.bincount(calls[typed].ravel()) / (2 * n)
        diversity.append(n / (n - 1) * (1 - p @ p - own[typed].mean() / (2 * n)))
    for i in range(genes.shape[1]):
        chance = 0.0
        for g in range(generations):
            h = np.array(diversity) / 2**g
            chance += (1 - s) * s**g * np.where(mixed[:, i], h, 1 - h)[called[:, i]].prod()
        total += np.log(chance)
    return total


def jackknife_variance(estimate, pops):
    """Of `estimate(kept individuals)`, leaving out one at a time within each population."""
    values = np.array([estimate(np.arange(len(pops)) != i) for i in range(len(pops))])
    return sum(
        (pops == pop).sum() * values[pops == pop].var(0) * (1 - 1 / (pops == pop).sum())
        for pop in np.unique(pops)
    )
