"""Probabilities locus by locus: the entries of S and T, and the mothers' prior."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpop.stats._numerics import divide
from jaxpop.stats.mating._chunks import Chunk, Markers
from jaxpop.stats.mating._logs import floor
from jaxpop.stats.mating._model import Model, Parameters, equilibrium_f

_GENERATIONS = 20
HETEROZYGOSITY = np.append(0.5 ** np.arange(_GENERATIONS), 0.0)
"""1 - F after 0, 1, ... generations of selfing. Longer histories count as F = 1."""

_MOST_ALLELES_COMPARED = 6


class Terms(NamedTuple):
    selfed: Array
    """(candidates, size, loci, families): the chance of each call if the offspring was selfed."""
    crossed: Array
    """The same, if it was outcrossed."""
    outbred: Array
    """(candidates, loci, families): the chance of the genotype at F = 0 and the mother's call."""
    inbred: Array
    """The same, at F = 1."""
    history: Array
    """The share of mothers at each value of `HETEROZYGOSITY`."""
    rates: Array
    """(2, size, families): 1 - t and t."""

    def with_t(self, t: Array) -> "Terms":
        """The terms for a scalar t, or one for each family."""
        _, size, _, families = self.selfed.shape
        t = jnp.broadcast_to(t, (size, families))
        return self._replace(rates=jnp.stack([1 - t, t]))

    def marginal_prior(self) -> Array:
        """The chance of each genotype and of the mother's call, at one locus alone."""
        heterozygosity = (self.history * HETEROZYGOSITY.astype(self.history.dtype)).sum()
        return heterozygosity * self.outbred + (1 - heterozygosity) * self.inbred


def terms_of(parameters: Parameters, chunk: Chunk, model: Model) -> Terms:
    """Under `model.t_loci`, the rates are only a placeholder."""
    k = parameters.pollen.shape[-1]
    calls, markers = chunk
    first, second = chunk.genotypes(k)

    def as_scored(chance: Array, call: Array, markers: Markers) -> Array:
        """Multiply by the error matrix. A missing call has probability 1."""
        kinds = _kinds_of_call(k, markers)
        each_wrong = divide(parameters.error_rate, kinds - 1)
        scored = (1 - each_wrong * kinds) * chance + (each_wrong + floor(chance))
        return jnp.where((call[0] >= 0) & (call[1] >= 0), scored, 1)

    true = _transitions(parameters.pollen, first[:, None], second[:, None], chunk)
    selfed, crossed = (as_scored(chance, calls.offspring, markers) for chance in true)
    outbred, inbred = _genotype_priors(parameters.ovule, first, second, calls.candidates is None)
    of_own_call = jnp.ones_like(selfed[:, 0])
    if calls.mothers is not None:
        recessive = None if model.mothers_codominant else markers.recessive
        a, b = phenotype(first, second, recessive)
        x, y = phenotype(calls.mothers[0], calls.mothers[1], recessive)
        agrees = ((a == x) & (b == y)) | ((a == y) & (b == x))
        diploid = markers._replace(recessive=recessive, endosperm=None)
        of_own_call = as_scored(agrees.astype(selfed.dtype), calls.mothers, diploid)
    history = selfing_history(parameters.maternal_f)
    t = parameters.t.mean() if calls.groups is None else parameters.t[calls.groups]
    return Terms(selfed, crossed, outbred * of_own_call, inbred * of_own_call, history, t).with_t(t)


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


def every_call(markers: Markers, loci: int, k: int) -> tuple[Array, Array]:
    """All ordered calls, (2, k^2, loci, 1), and a mask that keeps one of those that look alike."""
    calls = jnp.broadcast_to(np.indices((k, k)).reshape(2, -1, 1, 1), (2, k * k, loci, 1))
    x, y = calls
    distinct = x <= y if markers.endosperm is None else (x <= y) | markers.endosperm
    if markers.recessive is not None:
        distinct &= (x == y) | ((x != markers.recessive) & (y != markers.recessive))
    if markers.n_alleles is not None:
        distinct &= jnp.maximum(x, y) < markers.n_alleles
    return calls, distinct


def phenotype(x: Array, y: Array, recessive: Array | None) -> tuple[Array, Array]:
    """The two alleles as they appear: a recessive one hides behind the other."""
    if recessive is None:
        return x, y
    return jnp.where(x == recessive, y, x), jnp.where(y == recessive, x, y)


def frequency_of(freqs: Array, alleles: Array) -> Array:
    """Look (..., loci, families) alleles up in (loci, k). A negative allele has frequency 0."""
    loci, k = freqs.shape
    if k > _MOST_ALLELES_COMPARED:
        return jnp.where(alleles >= 0, freqs[jnp.arange(loci)[:, None], jnp.maximum(alleles, 0)], 0)
    # The gradient of a gather is a scatter, which is slower than this.
    each = np.arange(k, dtype=np.int16).reshape(k, *[1] * alleles.ndim)
    columns = freqs.T.reshape(k, *[1] * (alleles.ndim - 2), loci, 1)
    return jnp.where(alleles == each, columns, 0).sum(0)


def _transitions(pollen: Array, first: Array, second: Array, chunk: Chunk) -> tuple[Array, Array]:
    """S and T of section 2, with the rows of one phenotype added up as in section 4."""
    recessive, endosperm, _ = chunk.markers
    x, y = phenotype(chunk.calls.offspring[0], chunk.calls.offspring[1], recessive)
    alike = x == y
    if recessive is not None:
        y = jnp.where(alike & (recessive >= 0), recessive, y)
    x_from_ovule = x != y
    y_from_ovule = x_from_ovule if endosperm is None else x_from_ovule & (alike | ~endosperm)

    def share(allele: Array) -> Array:
        half = jnp.asarray(0.5, pollen.dtype)
        return jnp.where(first == allele, half, 0) + jnp.where(second == allele, half, 0)

    ovule_x, ovule_y = share(x), share(y)

    def union(sperm_x: Array, sperm_y: Array) -> Array:
        with_x = jnp.where(alike, sperm_x, 0) + jnp.where(x_from_ovule, sperm_y, 0)
        return ovule_x * with_x + ovule_y * jnp.where(y_from_ovule, sperm_x, 0)

    sperm_x, sperm_y = frequency_of(pollen, jnp.stack([x, y]))
    return union(ovule_x, ovule_y), union(sperm_x, sperm_y)


def _genotype_priors(
    ovule: Array, first: Array, second: Array, complete: bool
) -> tuple[Array, Array]:
    of_first, of_second = frequency_of(ovule, jnp.stack([first, second]))
    outbred = of_first * of_second * jnp.where(first == second, 1, 2)
    inbred = jnp.where(first == second, of_first, 0)
    if complete:
        return outbred, inbred
    share_of_rest = divide((first < 0).astype(ovule.dtype), (first < 0).sum(0))

    def with_rest(prior: Array) -> Array:
        return prior + share_of_rest * jnp.maximum(1 - prior.sum(0), 0)

    return with_rest(outbred), with_rest(inbred)


def _kinds_of_call(k: int, markers: Markers) -> Array:
    recessive, endosperm, n_alleles = markers
    hidden = jnp.asarray(0 if recessive is None else recessive >= 0, jnp.int32)
    seen = (k if n_alleles is None else n_alleles) - hidden
    unordered = seen * (seen + 1) // 2
    return hidden + (unordered if endosperm is None else jnp.where(endosperm, seen**2, unordered))
