"""The estimators of f, written slowly and literally from the papers.

A table is a lower triangle of genotype counts. Absent alleles are dropped first.
"""

from fractions import Fraction
from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np
from scipy import optimize
from scipy.special import xlogy


def present(table):
    table = np.asarray(table)
    keep = copies(table) > 0
    return table[keep][:, keep]


def copies(table):
    return table.sum(0) + table.sum(1)


def probabilities(f, p):
    p = np.asarray(p)
    return np.tril(2 * (1 - f) * np.outer(p, p), -1) + np.diag(p**2 + f * p * (1 - p))


def draw_tables(rng, f, p, n, size):
    k = len(p)
    return rng.multinomial(n, probabilities(f, p).ravel(), size).reshape(-1, k, k)


def awkward_tables(seed, count, width=5):
    """Small samples with rare and absent alleles, empty classes, and no single f."""
    rng = np.random.default_rng(seed)
    tables = np.zeros((count, width, width), np.int32)
    for table in tables:
        while np.count_nonzero(copies(table)) < 2:
            p = rng.dirichlet(np.full(width, 0.7)) * (rng.random(width) < 0.8) + 1e-9
            chances = probabilities(0, p / p.sum()) * rng.gamma(2, size=table.shape)
            chances += np.diag(p) * rng.choice([0, 0, 0.2, 2])
            draw = rng.multinomial(rng.choice([2, 5, 12, 40, 300]), chances.ravel() / chances.sum())
            table[:] = draw.reshape(table.shape)
    return tables


def components(table):
    """Weir and Cockerham's b and c (eqs 3-4) with one population, summed over alleles."""
    table = present(table)
    n, b, c = int(table.sum()), 0, 0
    for i, count in enumerate(copies(table).tolist()):
        p, h = Fraction(count, 2 * n), Fraction(count - 2 * int(table[i, i]), n)
        b += Fraction(n, n - 1) * (p * (1 - p) - Fraction(2 * n - 1, 4 * n) * h)
        c += h / 2
    return b, c


def weir_cockerham(table):
    b, c = components(table)
    return float(b / (b + c))


def robertson_hill(table):
    table = present(table)
    n, total = int(table.sum()), 0
    for i, count in enumerate(copies(table).tolist()):
        t_ii = Fraction(2 * (2 * n - 1) * int(table[i, i]) - count * (count - 1), 4 * (n - 1))
        total += t_ii / count
    return float(2 * total / (len(table) - 1))


def expected_heterozygotes(table):
    p = copies(table) / (2 * table.sum())
    return table.sum() * np.tril(probabilities(0, p), -1).sum()


def heterozygosity(table):
    return 1 - np.tril(table, -1).sum() / expected_heterozygotes(table)


def homozygosity(table):
    table = present(table)
    return (np.sum(np.diag(table) / (copies(table) / 2)) - 1) / (len(table) - 1)


def pearson(table, f, p):
    expected = table.sum() * probabilities(f, p)
    cells = expected > 1e-9
    return np.sum((table[cells] - expected[cells]) ** 2 / expected[cells])


def chi_square(table):
    table = present(table)
    n = table.sum()
    return np.sqrt(pearson(table, 0, copies(table) / (2 * n)) / (n * (len(table) - 1)))


def ml_fixed_p(*tables):
    """Rousset and Raymond's eqs 8 and 11."""
    tables = [table for table in map(present, tables) if len(table) > 1]
    homozygotes = np.concatenate([np.diag(table) for table in tables])
    p = np.concatenate([copies(table) / (2 * table.sum()) for table in tables])[homozygotes > 0]
    heterozygotes = sum(np.tril(table, -1).sum() for table in tables)
    if heterozygotes == 0 or len(p) == 0:
        return 1.0 if heterozygotes == 0 else -1.0

    def score(f):
        seen = homozygotes[homozygotes > 0]
        return np.sum(seen * (1 - p) / (p + (1 - p) * f)) - heterozygotes / (1 - f)

    return optimize.brentq(score, -np.min(p / (1 - p)) + 1e-12, 1 - 1e-12, xtol=1e-14)


def log_likelihood(f, p, table):
    return xlogy(table, np.maximum(probabilities(f, p), 1e-300)).sum()


def profile(f, table):
    """The best log-likelihood at f, by a general constrained optimiser."""
    table = present(table)
    k, least = len(table), max(-f / (1 - f + 1e-300), 0)

    def loss(shares):
        return -log_likelihood(f, least + (1 - k * least) * shares / shares.sum(), table)

    start = copies(table) / (2 * table.sum())
    found = optimize.minimize(
        loss, start, method="L-BFGS-B", bounds=[(1e-13, 1)] * k, jac="3-point", tol=1e-15
    )
    return -found.fun


def shared_ml(*tables):
    """The best f and log-likelihood, by a search over the profile."""
    least = -1 / (max(len(present(table)) for table in tables) - 1)
    found = optimize.minimize_scalar(
        lambda f: -sum(profile(f, table) for table in tables),
        bounds=(least, 1),
        options={"xatol": 1e-9},
    )
    return found.x, -found.fun


def robertson_hill_iteration(table, steps=2000):
    """Robertson and Hill's eqs 16 and 17."""
    table = present(table)
    n, n_i, n_ii = table.sum(), copies(table), np.diag(table)
    f, p = 0.0, n_i / (2 * n)
    for _ in range(steps):
        weight = 1 / (p + f * (1 - p))
        f = np.sum((n_ii - n * p**2) * weight) / (n * np.sum(p * (1 - p) * weight))
        a, b, c = n * (2 - f) * (1 - f), n * (2 - f) * f - n_i * (1 - f), -(n_i - n_ii) * f
        p = (-b + np.sqrt(b**2 - 4 * a * c)) / (2 * a)
    return f, p


def two_allele_variance(f, p):
    """Curie-Cohen's eq. 3, times n."""
    q = 1 - p
    return (1 - f) * (1 - 2 * p * q * (1 - f) - (p - q) ** 2 * (1 - f) ** 2) / (2 * p * q)


def all_tables(n, k):
    cells = list(zip(*np.tril_indices(k), strict=True))
    for individuals in combinations_with_replacement(cells, n):
        table = np.zeros((k, k), np.int32)
        np.add.at(table, tuple(zip(*individuals, strict=True)), 1)
        yield table


def multinomial_chance(table, f, p):
    ways = factorial(table.sum()) / prod(map(factorial, table.ravel()))
    return ways * np.prod(probabilities(f, p) ** table)


def null_allele_log_likelihood(f, null, failure, visible, table, blanks):
    """From the genotypes of k + 1 alleles, the last of which cannot be seen."""
    true = probabilities(f, np.append(visible * (1 - null), null))
    seen = (1 - failure) * (true[:-1, :-1] + np.diag(true[-1, :-1]))
    return xlogy(table, seen).sum() + xlogy(blanks, 1 - seen.sum())


def null_allele_profile(f, failure, table, blanks, null=(1e-6, 0.9)):
    """The best log-likelihood at f, with the null frequency between the given limits."""

    def loss(x):
        return -null_allele_log_likelihood(f, x[0], failure, x[1:] / x[1:].sum(), table, blanks)

    start, bounds = [np.mean(null), *copies(table) / (2 * table.sum())], [(1e-3, 1)] * len(table)
    options = {"method": "L-BFGS-B", "jac": "3-point", "tol": 1e-15}
    return -optimize.minimize(loss, start, bounds=[null, *bounds], **options).fun


def genotypes(tables, rng=None):
    """(loci, individuals, 2) calls with these tables, padded with missing calls."""
    calls = np.full((len(tables), max(table.sum() for table in tables), 2), -1)
    for locus, table in zip(calls, tables, strict=True):
        pairs = np.repeat(np.argwhere(table), table[table > 0], axis=0)
        locus[: len(pairs)] = pairs
    return calls if rng is None else rng.permutation(calls, axis=1)
