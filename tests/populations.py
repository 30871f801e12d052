"""Samples that break the assumptions of the five papers, simulated without jaxpop."""

from typing import NamedTuple

import numpy as np

import jaxpop


class Samples(NamedTuple):
    genes: np.ndarray
    pops: np.ndarray
    places: dict = {}  # noqa: RUF012

    def dataset(self, **more):
        return jaxpop.Dataset.from_arrays(self.genes, self.pops, **self.places, **more)


def snp_freqs(rng, loci):
    return np.stack([p := rng.uniform(0.05, 0.5, loci), 1 - p], -1)


def microsatellite_freqs(rng, loci):
    return rng.dirichlet(np.full(8, 1.0), loci)


def drifted(rng, freqs, theta):
    if not theta:
        return freqs
    weights = rng.gamma(freqs * (1 - theta) / theta) + 1e-300
    return weights / weights.sum(-1, keepdims=True)


def draw(rng, freqs, n, selfing=0.0, nulls=0.0):
    """(loci, n, 2) calls. Each individual has its own history of selfing; `nulls` is by locus."""
    genes = (rng.random((len(freqs), n, 2, 1)) > freqs.cumsum(-1)[:, None, None, :-1]).sum(-1)
    genes[rng.random(genes.shape) < np.reshape(nulls, (-1, 1, 1))] = -1
    autozygous = rng.random(genes.shape[:2]) > 0.5 ** (rng.geometric(1 - selfing, n) - 1)
    genes[..., 1] = np.where(autozygous, genes[..., 0], genes[..., 1])
    return np.where(genes < 0, genes[..., ::-1], genes).astype(np.int16)


def hide(rng, genes, most=0.15):
    """Individuals differ in their share of missing calls."""
    genes[rng.random(genes.shape[:2]) < rng.uniform(0, most, genes.shape[1])] = -1
    return genes


def labelled(rng, samples, missing=0.15, places=None):
    pops = np.repeat(np.arange(len(samples)), [genes.shape[1] for genes in samples])
    return Samples(hide(rng, np.concatenate(samples, 1), missing), pops, places or {})


def unlinked(rng, freqs, sizes, theta, selfing=0.0, migrants=0.0):
    """A share `migrants` of each sample comes from the next population."""
    own = [drifted(rng, freqs, theta) for _ in sizes]
    moved = rng.binomial(sizes, migrants)
    samples = [
        np.hstack([draw(rng, own[i], n - m, selfing), draw(rng, own[i - 1], m, selfing)])
        for i, (n, m) in enumerate(zip(sizes, moved, strict=True))
    ]
    return labelled(rng, samples)


def linked(rng, sizes, theta, chromosomes=4, length=2_000_000, loci=2000):
    """Populations of 1,000 that split at once, under the coalescent with recombination."""
    import msprime

    size, history = 1000, msprime.Demography()
    names = [history.add_population(initial_size=size).name for _ in range(len(sizes) + 1)]
    history.add_population_split(
        2 * size * theta / (1 - theta), derived=names[:-1], ancestral=names[-1]
    )
    calls, chrom, pos = [], [], []
    for number in range(chromosomes):
        seed = rng.integers(1, 2**31)
        trees = msprime.sim_ancestry(
            dict(enumerate(sizes)),
            demography=history,
            sequence_length=length,
            recombination_rate=1e-8,
            random_seed=seed,
        )
        rate = loci / chromosomes / (24 * size * length)
        trees = msprime.sim_mutations(trees, rate, random_seed=seed, model="binary")
        calls.append(trees.genotype_matrix().reshape(trees.num_sites, -1, 2).astype(np.int16))
        chrom += [number + 1] * trees.num_sites
        pos += (trees.sites_position + 1).astype(int).tolist()
    samples = np.split(np.concatenate(calls), np.cumsum(sizes)[:-1], axis=1)
    return labelled(rng, samples, places={"chrom": chrom, "pos": pos})


def with_cause(rng, freqs, n, cause):
    """One population's calls, with no cause of a deficit of heterozygotes or with one."""
    if cause == "subdivision":
        return np.hstack([draw(rng, drifted(rng, freqs, 0.15), n // 2) for _ in range(2)])
    nulls = 0.3 * (np.arange(len(freqs)) % 3 == 0) * (cause == "null_alleles")
    return draw(rng, freqs, n, 0.3 * (cause == "inbreeding"), nulls)
