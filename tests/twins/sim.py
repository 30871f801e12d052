"""Exact expectations of the simulators, written out the slow way."""

from itertools import product

import numpy as np
from scipy.stats import chi2


def fits(observed, chances):
    """Whether counts pass a chi-square test at 1e-4, with none where the chance is 0."""
    observed, chances = np.ravel(observed), np.ravel(chances).astype(float)
    possible = chances > 1e-12
    expected = chances[possible] * observed.sum()
    statistic = ((observed[possible] - expected) ** 2 / expected).sum()
    p = chi2.sf(statistic, max(1, possible.sum() - 1))
    return not observed[~possible].any() and p > 1e-4


def near(values, expected):
    """Whether the mean over the first axis is within 4 standard errors of `expected`."""
    values = np.asarray(values, float)
    error = values.std(0, ddof=1) / np.sqrt(len(values))
    return np.all(np.abs(values.mean(0) - expected) <= 4 * error + 1e-9)


def tally(genotypes, alleles):
    """The lower-triangular table of (..., 2) genotypes, without the missing ones."""
    calls = np.asarray(genotypes).reshape(-1, 2)
    calls = calls[calls.min(1) >= 0]
    table = np.zeros((alleles, alleles), int)
    np.add.at(table, (calls.max(1), calls.min(1)), 1)
    return table


def genotype_freqs(p, f_ij):
    """Rousset and Raymond's eq. 1, from a symmetric matrix."""
    table = np.zeros((len(p), len(p)))
    for i in range(len(p)):
        table[i, i] = p[i] ** 2 + p[i] * sum(f_ij[i][j] * p[j] for j in range(len(p)) if j != i)
        for j in range(i):
            table[i, j] = 2 * p[i] * p[j] * (1 - f_ij[i][j])
    return table


def identity_by_descent(
    populations, size, generations, selfing=0, migration=0, demes=1, apart=0, deme_migration=0
):
    """F in each deme, and the coancestry of two individuals of each pair of demes."""

    def islands(count, rate):
        others = (1 - np.eye(count)) / max(count - 1, 1)
        return (1 - rate) * np.eye(count) + rate * others

    total = populations * demes
    inbreeding, coancestry = np.zeros(total), np.zeros((total, total))
    for generation in range(generations):
        within = islands(demes, deme_migration)
        if generation < generations - apart:
            within = np.tile(np.eye(demes)[0], (demes, 1))
        born_in = np.kron(islands(populations, migration), within)
        with_self = (1 + inbreeding) / 2
        parents = coancestry + np.diag(with_self - np.diag(coancestry)) / size
        inbreeding = born_in @ (selfing * with_self + (1 - selfing) * np.diag(parents))
        coancestry = born_in @ parents @ born_in.T
    return inbreeding, coancestry


def offspring_chances(mother, pollen, t, fitness, assortment):
    """After selection, the chance of each (outcrossed, ovule 1, pollen 1, ovule 2, ...)."""
    k = len(pollen)
    chances = np.zeros((2,) + (k, k) * len(mother))
    for cell in product(*map(range, chances.shape)):
        outcrossed, genes = cell[0], np.reshape(cell[1:], (-1, 2))
        chance = t if outcrossed else 1 - t
        for locus, (ovule, father) in enumerate(genes):
            own = np.bincount(mother[locus], minlength=k) / 2
            pool = np.where(own == 1, assortment[locus], 1) * pollen
            chance *= own[ovule] * (pool / pool.sum() if outcrossed else own)[father]
            chance *= fitness[locus] if ovule == father else 1
        chances[cell] = chance
    return chances / chances.sum()


def equilibrium_mothers(p, t):
    """Ritland and Jain's t (I - (1 - t) S)^-1 f_0 at two loci, by copies of the second allele."""
    selfing = np.array([[1, 0.25, 0], [0, 0.5, 0], [0, 0.25, 1]])
    random = np.array([p**2, 2 * p * (1 - p), (1 - p) ** 2])
    matrix = np.eye(9) - (1 - t) * np.kron(selfing, selfing)
    return t * np.linalg.solve(matrix, np.kron(random, random))
