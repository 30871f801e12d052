"""Hardy-Weinberg tests by literal enumeration in exact fractions (Rousset and Raymond 1995).

A table is a dict from (i, j), with i >= j, to the number of A_iA_j individuals.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache
from itertools import accumulate
from math import factorial, lcm, prod

import numpy as np
from scipy.special import gammaln

from jaxpop import Dataset


def as_dict(table):
    return {cell: int(count) for cell, count in np.ndenumerate(table) if count}


def as_array(table, k):
    array = np.zeros((k, k), int)
    for cell, count in table.items():
        array[cell] = count
    return array


def allele_counts(table):
    copies = Counter()
    for (i, j), count in table.items():
        copies[i] += count
        copies[j] += count
    return tuple(copies[i] for i in range(max(copies) + 1))


@cache
def all_tables(alleles):
    cells = [(i, j) for i in reversed(range(len(alleles))) for j in reversed(range(i + 1))]

    def fill(place, left):
        if place == len(cells):
            yield {}
            return
        i, j = cells[place]
        for count in range((left[i] // 2 if i == j else min(left[i], left[j])) + 1):
            rest = list(left)
            rest[i] -= count
            rest[j] -= count
            if j > 0 or rest[i] == 0:
                for table in fill(place + 1, rest):
                    yield {(i, j): count, **table} if count else table

    return [(table, probability(table)) for table in fill(0, alleles)]


def probability(table):
    """Eq. 4."""
    n = sum(table.values())
    top = factorial(n) * prod(map(factorial, allele_counts(table))) * 2 ** n_het(table)
    return Fraction(top, factorial(2 * n) * prod(map(factorial, table.values())))


def n_het(table):
    return sum(count for (i, j), count in table.items() if i != j)


def freqs(table):
    return [Fraction(copies, 2 * sum(table.values())) for copies in allele_counts(table)]


def expected(table):
    p, n = freqs(table), sum(table.values())
    return {(i, j): n * p[i] * p[j] * (1 + (i != j)) for i in range(len(p)) for j in range(i + 1)}


def chi_square(table):
    """Eq. 5."""
    return sum((table.get(cell, 0) - e) ** 2 / e for cell, e in expected(table).items() if e)


def likelihood_ratio(table):
    """exp(G / 2), which is a fraction."""
    means = expected(table)
    return prod((count / means[cell]) ** count for cell, count in table.items())


def u(table):
    """Eq. 9."""
    p = freqs(table)
    return sum(count / p[i] for (i, j), count in table.items() if i == j) - sum(table.values())


def f_a(*tables):
    """The root of eq. 8 or 11 by bisection, rounded so that equal roots are equal."""
    mixed = sum(map(n_het, tables))
    classes = [(n, freqs(t)[i]) for t in tables for (i, j), n in t.items() if i == j]
    return _f_a(mixed, tuple(classes))


@cache
def _f_a(mixed, classes):
    if not classes or not mixed:
        return 1 if classes else -1
    classes = [(n, float(p)) for n, p in classes]
    low, high = max(-1, *(-p / (1 - p) for _, p in classes)), 1
    for _ in range(48):
        f = (low + high) / 2
        slope = sum(n * (1 - p) / (p + (1 - p) * f) for n, p in classes) - mixed / (1 - f)
        low, high = (f, high) if slope > 0 else (low, f)
    return round(f + 1.234e-12, 10)


STATISTICS = {
    "probability": lambda table: -probability(table),
    "chi_square": chi_square,
    "g": likelihood_ratio,
    "deficit": u,
    "excess": lambda table: -u(table),
    "n_het_deficit": lambda table: -n_het(table),
    "n_het_excess": n_het,
    "f_a_deficit": f_a,
    "f_a_excess": lambda table: -f_a(table),
}


@cache
def distribution(statistic, alleles):
    chances = defaultdict(Fraction)
    for table, chance in all_tables(alleles):
        chances[statistic(table)] += chance
    return chances


def tail(chances, observed, mid_p=False):
    beyond = sum(chance for value, chance in chances.items() if value > observed)
    return beyond + chances[observed] / (1 + mid_p)


def p_value(table, test, mid_p=False):
    statistic = STATISTICS.get(test, test)
    return tail(distribution(statistic, allele_counts(table)), statistic(table), mid_p)


def log10_u_tails(table):
    """The deficit and excess P of three alleles, one of them rare, by eq. 4 in logarithms."""
    copies, n = np.array(allele_counts(table)), sum(table.values())
    observed = sum(table.get((i, i), 0) / copies[i] for i in range(3))
    n22, tails = np.arange(copies[1] // 2 + 1), []
    for n11 in range(copies[0] // 2 + 1):
        n12 = np.arange(copies[0] - 2 * n11 + 1)[:, None]
        n13, n23 = copies[0] - 2 * n11 - n12, copies[1] - 2 * n22 - n12
        n33 = (copies[2] - n13 - n23) // 2
        cells = sum(gammaln(count + 1.0) for count in (n11, n22, n33, n12, n13, n23))
        logs = (n12 + n13 + n23) * np.log(2) - cells  # -inf where a count is negative
        lead = n11 / copies[0] + n22 / copies[1] + n33 / copies[2] - observed
        tails.append([np.logaddexp.reduce(logs[way * lead > -1e-13]) for way in (1, -1)])
    constant = gammaln(n + 1) - gammaln(2 * n + 1) + gammaln(copies + 1).sum()
    return (np.logaddexp.reduce(tails) + constant) / np.log(10)


def multisample_p_value(tables, test, mid_p=False):
    """For the U and N_Het tests, whose statistics add (eq. 12). It works in whole numbers."""
    statistic, samples = STATISTICS[test], sorted(map(allele_counts, tables))
    unit = lcm(*(count for alleles in samples for count in alleles if count))
    one, other = (_ways(statistic, unit, tuple(half)) for half in _halves(samples))
    observed, values = int(unit * sum(map(statistic, tables))), sorted(other)
    up_to = [0, *accumulate(other[value] for value in values)]
    below, not_above = (
        sum(ways * up_to[place(values, observed - value)] for value, ways in one.items())
        for place in (bisect_left, bisect_right)
    )
    left_out = Fraction(below + not_above, 2) if mid_p else Fraction(below)
    return 1 - left_out / (sum(one.values()) * up_to[-1])


def _halves(items):
    return items[: len(items) // 2], items[len(items) // 2 :]


@cache
def _ways(statistic, unit, samples):
    """By `unit` times the summed statistic, whole numbers in proportion to its probabilities."""
    total = {0: 1}
    for alleles in samples:
        chances, summed = distribution(statistic, alleles), defaultdict(int)
        common = lcm(*(chance.denominator for chance in chances.values()))
        for value, chance in chances.items():
            step, ways = int(unit * value), int(common * chance)
            for so_far, weight in total.items():
                summed[so_far + step] += weight * ways
        total = summed
    return total


def random_table(rng, n, k, f=0.0):
    """With all k alleles present."""
    while True:
        genes = rng.choice(k, (n, 2), p=rng.dirichlet(np.full(k, 3.0)))
        inbred = rng.random(n) < f
        genes[inbred, 1] = genes[inbred, 0]
        if len(np.unique(genes)) == k:
            return dict(Counter(zip(genes.max(1).tolist(), genes.min(1).tolist(), strict=True)))


def dataset(tables):
    """A locus for each table, in one population."""
    genes = np.full((len(tables), max(sum(table.values()) for table in tables), 2), -1)
    for locus, table in zip(genes, tables, strict=True):
        calls = np.repeat(list(table), list(table.values()), axis=0)
        locus[: len(calls)] = calls
    return Dataset.from_arrays(genes)
