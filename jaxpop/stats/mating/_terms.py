"""One family's probabilities, locus by locus: the entries of S and T, and the mothers' prior.

Loci are the last axis, so that long panels vectorise.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpop.stats._numerics import divide
from jaxpop.stats.mating._logs import floor
from jaxpop.stats.mating._model import (
    Model,
    Parameters,
    Progeny,
    candidates_of,
    equilibrium_f,
    is_called,
)

_GENERATIONS = 20
HETEROZYGOSITY = np.append(0.5 ** np.arange(_GENERATIONS), 0.0)
"""1 - F after 0, 1, ... generations of selfing. Longer histories count as F = 1."""

_MOST_ALLELES_COMPARED = 4


class Terms(NamedTuple):
    selfed: Array
    """(candidates, size, loci): the chance of each call if the offspring was selfed."""
    crossed: Array
    """The same, if it was outcrossed."""
    outbred: Array
    """(candidates, loci): the chance of the genotype at F = 0, and of the mother's call."""
    inbred: Array
    """The same, at F = 1."""
    history: Array
    """The share of mothers at each value of `HETEROZYGOSITY`."""
    rates: Array
    """(2, size): 1 - t and t."""


def family_terms(parameters: Parameters, family: Progeny, model: Model) -> Terms:
    """`family` has no axis of families, and `parameters.t` is a scalar."""
    k = parameters.pollen.shape[-1]
    first, second = candidates_of(family, k).T
    n_alleles = k if family.n_alleles is None else family.n_alleles.astype(jnp.int32)
    selfed, crossed = _transitions(parameters.pollen, first[:, None], second[:, None], family)
    kinds = _kinds_of_call(n_alleles, family.recessive, family.endosperm)
    called = is_called(family.offspring)
    selfed = _as_scored(selfed, called, parameters.error_rate, kinds)
    crossed = _as_scored(crossed, called, parameters.error_rate, kinds)

    outbred, inbred = _genotype_priors(parameters.ovule, first, second, family.candidates is None)
    if family.mothers is not None:
        recessive = None if model.mothers_codominant else family.recessive
        agrees = _look_alike((first, second), tuple(family.mothers.T), recessive)
        kinds = _kinds_of_call(n_alleles, recessive, None)
        chance = _as_scored(
            agrees.astype(outbred.dtype), is_called(family.mothers), parameters.error_rate, kinds
        )
        outbred, inbred = outbred * chance, inbred * chance
    history = selfing_history(parameters.maternal_f)
    return Terms(selfed, crossed, outbred, inbred, history, rates(parameters.t, len(called)))


def rates(t: Array, size: int) -> Array:
    return jnp.broadcast_to(jnp.stack([1 - t, t])[:, None], (2, size))


def selfing_history(maternal_f: Array) -> Array:
    """The shares t(1 - t)^g of mothers with g generations of selfing, for the t that gives this F.

    Their mixture is the equilibrium t(I - (1 - t)S)^-1 f_0, with its identity disequilibrium.
    """
    t = equilibrium_f(maternal_f)  # the function is its own inverse
    steps = np.arange(_GENERATIONS + 1)
    at_least = jnp.ones(steps.shape, t.dtype)
    for bit in range(_GENERATIONS.bit_length()):  # integer powers stay smooth at t = 1
        at_least *= jnp.where(steps >> bit & 1, (1 - t) ** (1 << bit), 1)
    return at_least * jnp.where(steps < _GENERATIONS, t, 1)


def marginal_prior(terms: Terms) -> Array:
    """(candidates, loci): the chance of each genotype and of the mother's call, at one locus."""
    heterozygosity = terms.history @ HETEROZYGOSITY.astype(terms.history.dtype)
    return heterozygosity * terms.outbred + (1 - heterozygosity) * terms.inbred


def every_call(design: Progeny, k: int) -> tuple[Array, Array]:
    """All ordered calls, (k^2, loci, 2), and a mask that keeps one of those that look alike."""
    loci = design.offspring.shape[-2]
    calls = jnp.broadcast_to(np.indices((k, k)).reshape(2, -1).T[:, None], (k * k, loci, 2))
    x, y = calls[..., 0], calls[..., 1]
    distinct = x <= y if design.endosperm is None else (x <= y) | design.endosperm
    if design.recessive is not None:
        distinct &= (x == y) | ((x != design.recessive) & (y != design.recessive))
    if design.n_alleles is not None:
        distinct &= jnp.maximum(x, y) < design.n_alleles
    return calls, distinct


def phenotype(x: Array, y: Array, recessive: Array | None) -> tuple[Array, Array]:
    """The two alleles as they appear: a recessive one hides behind the other."""
    if recessive is None:
        return x, y
    return jnp.where(x == recessive, y, x), jnp.where(y == recessive, x, y)


def frequency_of(freqs: Array, alleles: Array) -> Array:
    """Look (..., loci) alleles up in (loci, k) frequencies. A negative allele has frequency 0."""
    loci, k = freqs.shape
    if k <= _MOST_ALLELES_COMPARED:  # a gather's gradient is a scatter, which is slow
        return sum((jnp.where(alleles == i, freqs[:, i], 0) for i in range(k)), jnp.zeros((), int))
    return jnp.where(alleles >= 0, freqs[jnp.arange(loci), jnp.maximum(alleles, 0)], 0)


def _transitions(pollen: Array, first: Array, second: Array, family: Progeny) -> tuple[Array, ...]:
    """S and T of section 2, with the rows of one phenotype added up as in section 4."""
    x, y = phenotype(family.offspring[..., 0], family.offspring[..., 1], family.recessive)
    alike = x == y
    if family.recessive is not None:
        y = jnp.where(alike & (family.recessive >= 0), family.recessive, y)
    forward = x != y
    backward = forward if family.endosperm is None else forward & (alike | ~family.endosperm)

    def share(allele: Array) -> Array:
        return ((first == allele).astype(pollen.dtype) + (second == allele)) / 2

    ovule_x, ovule_y = share(x), share(y)

    def union(sperm_x: Array, sperm_y: Array) -> Array:
        from_x = jnp.where(alike, sperm_x, 0) + jnp.where(forward, sperm_y, 0)
        return ovule_x * from_x + ovule_y * jnp.where(backward, sperm_x, 0)

    return union(ovule_x, ovule_y), union(frequency_of(pollen, x), frequency_of(pollen, y))


def _genotype_priors(
    ovule: Array, first: Array, second: Array, complete: bool
) -> tuple[Array, Array]:
    of_first = frequency_of(ovule, first)
    outbred = of_first * frequency_of(ovule, second) * jnp.where(first == second, 1, 2)
    inbred = jnp.where(first == second, of_first, 0)
    if complete:
        return outbred, inbred
    share_of_rest = divide((first < 0).astype(ovule.dtype), (first < 0).sum(0))

    def with_rest(prior: Array) -> Array:
        return prior + share_of_rest * jnp.maximum(1 - prior.sum(0), 0)

    return with_rest(outbred), with_rest(inbred)


def _look_alike(one: tuple[Array, ...], other: tuple[Array, ...], recessive: Array | None) -> Array:
    a, b = phenotype(one[0], one[1], recessive)
    x, y = phenotype(other[0], other[1], recessive)
    return ((a == x) & (b == y)) | ((a == y) & (b == x))


def _kinds_of_call(
    n_alleles: Array | int, recessive: Array | None, endosperm: Array | None
) -> Array:
    hidden = jnp.asarray(0 if recessive is None else recessive >= 0, jnp.int32)
    seen = n_alleles - hidden
    unordered = seen * (seen + 1) // 2
    return hidden + (unordered if endosperm is None else jnp.where(endosperm, seen**2, unordered))


def _as_scored(chance: Array, called: Array, error_rate: Array, kinds: Array) -> Array:
    """Multiply by the error matrix. A missing call has probability 1."""
    each_wrong = divide(error_rate, kinds - 1)
    slope = 1 - each_wrong * kinds
    return jnp.where(called, slope * chance + (each_wrong + floor(chance)), 1)
