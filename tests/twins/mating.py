"""Ritland and Jain's model as they wrote it: dense Kronecker products, in NumPy."""

from functools import reduce
from itertools import product

import numpy as np


def genotypes(k):
    return [(low, high) for high in range(k) for low in range(high + 1)]


def appearance(ovule, sperm, recessive, endosperm):
    if recessive in (ovule, sperm) and ovule != sperm:
        shown = sperm if ovule == recessive else ovule
        return shown, shown
    return (ovule, sperm) if endosperm else tuple(sorted((ovule, sperm)))


def phenotypes(k, recessive=-1, endosperm=False):
    return sorted({appearance(*pair, recessive, endosperm) for pair in product(range(k), repeat=2)})


def error_matrix(n, rate):
    return np.where(np.eye(n, dtype=bool), 1 - rate, rate / (n - 1))


def one_locus(pollen, recessive=-1, endosperm=False, rows=None):
    """S_k and T_k: phenotypes by mothers."""
    k = len(pollen)
    rows = rows or phenotypes(k, recessive, endosperm)
    selfed, crossed = np.zeros((2, len(rows), len(genotypes(k))))
    for column, mother in enumerate(genotypes(k)):
        for ovule in mother:
            for sperm in mother:
                selfed[rows.index(appearance(ovule, sperm, recessive, endosperm)), column] += 1 / 4
            for sperm in range(k):
                row = rows.index(appearance(ovule, sperm, recessive, endosperm))
                crossed[row, column] += pollen[sperm] / 2
    return selfed, crossed


def equilibrium(t, ovule):
    """f = t (I - (1 - t) S)^-1 f_0."""
    selfing = kronecker(one_locus(o, rows=genotypes(len(o)))[0] for o in ovule)
    outbred = kronecker(
        np.array([o[a] * o[b] * (1 + (a != b)) for a, b in genotypes(len(o))]) for o in ovule
    )
    return t * np.linalg.solve(np.eye(len(selfing)) - (1 - t) * selfing, outbred)


def kronecker(factors):
    return reduce(np.kron, factors)


def joint(parameters, offspring, mothers=None, recessive=None, endosperm=None):
    """(families, multilocus mothers): the chance of the mother and of all calls.

    Also (families, size, mothers): each offspring's chance of being outcrossed, given the mother.
    `t` may hold a rate for each multilocus mother.
    """
    t, pollen, ovule, maternal_f, error_rate = (np.asarray(x, float) for x in parameters)
    loci, k = pollen.shape
    recessive = [-1] * loci if recessive is None else recessive
    endosperm = [False] * loci if endosperm is None else endosperm

    def row(matrix, call, locus, triploid):
        if min(call) < 0:
            return matrix.sum(0)
        kinds = phenotypes(k, recessive[locus], triploid)
        seen = kinds.index(appearance(*call, recessive[locus], triploid))
        return (error_matrix(len(kinds), error_rate) @ matrix)[seen]

    def looks(locus):
        kinds = phenotypes(k, recessive[locus])
        shown = [appearance(*genotype, recessive[locus], False) for genotype in genotypes(k)]
        return np.array([[kind == one for one in shown] for kind in kinds], float)

    matrices = [one_locus(pollen[i], recessive[i], endosperm[i]) for i in range(loci)]
    prior = equilibrium((1 - maternal_f) / (1 + maternal_f), ovule)
    chances, outcrossed = [], []
    for number, family in enumerate(np.asarray(offspring)):
        chance, shares = prior.copy(), []
        if mothers is not None:
            chance *= kronecker(row(looks(i), mothers[number][i], i, False) for i in range(loci))
        for child in family:
            selfed, crossed = (
                kronecker(row(matrices[i][kind], child[i], i, endosperm[i]) for i in range(loci))
                for kind in (0, 1)
            )
            either = (1 - t) * selfed + t * crossed
            chance *= either
            shares.append(t * crossed / np.where(either > 0, either, 1))
        chances.append(chance)
        outcrossed.append(shares)
    return np.array(chances), np.array(outcrossed)


def log_likelihood(*arguments, **options):
    return np.log(joint(*arguments, **options)[0].sum(1)).sum()


def posterior(parameters, *arguments, **options):
    """Each offspring's chance of being outcrossed, and the mothers' marginals at each locus."""
    chances, outcrossed = joint(parameters, *arguments, **options)
    weights = chances / chances.sum(1, keepdims=True)
    loci, k = np.shape(parameters[1])
    cube = weights.reshape(-1, *[len(genotypes(k))] * loci)
    others = [tuple(j + 1 for j in range(loci) if j != i) for i in range(loci)]
    return np.einsum("fm,fjm->fj", weights, outcrossed), np.stack([cube.sum(o) for o in others], 1)


def two_step(offspring, likeliest=False, steps=3000):
    """Section 3 for complete calls at codominant diallelic loci: t, p and o."""
    families, size, loci, _ = offspring.shape
    index = (offspring.sum(-1) * 3 ** np.arange(loci)[::-1]).sum(-1)
    data = np.stack([np.bincount(row, minlength=3**loci) for row in index], 1)
    t, p = 0.5, 1 - offspring.mean((0, 1, 3))
    o = p.copy()
    selfed = kronecker([one_locus([0.5, 0.5])[0]] * loci)
    for _ in range(steps):
        single = [one_locus([x, 1 - x])[1] for x in p]
        crossed = kronecker(single)
        transition = (1 - t) * selfed + t * crossed
        mothers = equilibrium(t, np.stack([o, 1 - o], 1))
        weights = mothers * (transition[:, None] ** data[:, :, None]).prod(0)
        if likeliest:
            weights = np.eye(3**loci)[weights.argmax(1)]
        weights /= weights.sum(1, keepdims=True)
        ratio = data @ weights / np.where(transition > 0, transition, 1)
        outcrosses = (ratio * t * crossed).sum()
        for i in range(loci):
            by_first = [*single[:i], one_locus([p[i], 0])[1], *single[i + 1 :]]
            p[i] = (ratio * t * kronecker(by_first)).sum() / outcrosses
            share = kronecker(np.array([1, 0.5, 0] if j == i else [1, 1, 1]) for j in range(loci))
            o[i] = (weights @ share).mean()
        t = outcrosses / (families * size)
    return t, p, o
