"""Small, awkward data sets."""

import numpy as np


def random_genotypes(seed, n_loci=12, n_samples=24, n_pops=4, n_alleles=4, missing=0.15):
    """(loci, samples, 2) alleles and (samples,) populations: unequal, structured and inbred, with
    from two to `n_alleles` alleles a locus and missing calls."""
    rng = np.random.default_rng(seed)
    pops = rng.permutation(np.r_[range(n_pops), rng.integers(0, n_pops, n_samples - n_pops)])
    genotypes = np.empty((n_loci, n_samples, 2), np.int16)
    for locus in genotypes:
        freqs = rng.dirichlet(np.ones(rng.integers(2, n_alleles + 1)), n_pops)
        locus[:] = (rng.random((n_samples, 2, 1)) > freqs.cumsum(-1)[pops, None, :-1]).sum(-1)
        selfed = rng.random(n_samples) < 0.2
        locus[selfed, 1] = locus[selfed, 0]
        locus[rng.random(n_samples) < missing] = -1
    return genotypes, pops


def awkward_genotypes(seed):
    """As above, with the loci that break estimators put first."""
    genotypes, pops = random_genotypes(seed)
    genotypes[0] = -1
    genotypes[1] = 0
    genotypes[2, pops != 0] = -1
    genotypes[3, np.setdiff1d(range(len(pops)), np.unique(pops, return_index=True)[1])] = -1
    genotypes[4, pops == 1] = -1
    return genotypes, pops
