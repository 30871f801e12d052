"""Progeny arrays drawn in NumPy, independently of jaxpop's simulators."""

from typing import NamedTuple

import numpy as np


class Seeds(NamedTuple):
    offspring: np.ndarray
    """(families, size, loci, 2): the ovule's allele, then the pollen's."""
    mothers: np.ndarray
    outcrossed: np.ndarray


def draw(seed, freqs, families, size, t, *, maternal_f=None, pollen=None, error_rate=0.0):
    """`freqs` is (loci, k). `t` is one rate, one a family, or a function of the mothers."""
    rng, (loci, k) = np.random.default_rng(seed), np.shape(freqs)

    def genes(freqs, *shape):
        return (rng.random((*shape, loci, 1)) > np.cumsum(freqs, 1)[:, :-1]).sum(-1)

    ancestral_t = np.mean(t) if maternal_f is None else (1 - maternal_f) / (1 + maternal_f)
    selfings = rng.geometric(max(ancestral_t, 1e-9), (families, 1)) - 1
    first, second = genes(freqs, 2, families)
    second = np.where(rng.random((families, loci)) < 0.5**selfings, second, first)
    mothers = np.stack([first, second], -1)

    rates = np.reshape(t(mothers) if callable(t) else t, (-1, 1))
    outcrossed = rng.random((families, size)) < rates
    heads = rng.random((2, families, size, loci)) < 0.5
    ovule, own = np.where(heads, first[:, None], second[:, None])
    foreign = genes(freqs if pollen is None else pollen, families, size)
    offspring = np.stack([ovule, np.where(outcrossed[..., None], foreign, own)], -1)

    kinds = np.stack(np.tril_indices(k)[::-1], -1)

    def scored(calls):
        index = calls.max(-1) * (calls.max(-1) + 1) // 2 + calls.min(-1)
        other = kinds[(index + rng.integers(1, len(kinds), index.shape)) % len(kinds)]
        return np.where(rng.random((*index.shape, 1)) < error_rate, other, calls)

    return Seeds(scored(offspring), scored(mothers), outcrossed)


def frequencies(seed, loci, k):
    return np.random.default_rng(seed).dirichlet(np.full(k, 4.0), loci)


def hide(seed, calls, share):
    """Set about this share of the calls missing."""
    return np.where(np.random.default_rng(seed).random((*calls.shape[:-1], 1)) < share, -1, calls)
