"""Genome-sized panels under the model of Balding and Nichols (1995)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpop.errors import InputError
from jaxpop.sim import _checks
from jaxpop.sim._inbred import genotype_freqs
from jaxpop.stats import prng
from jaxpop.stats._numerics import as_float

_RAREST = 0.002
_FEW_POPULATIONS = 8


def balding_nichols(
    key: Array, *, loci: int, populations: int, theta: ArrayLike, freqs: ArrayLike | None = None
) -> Array:
    """(loci, populations, k) allele frequencies of populations whose F_ST is `theta`.

    Each is Dirichlet around the ancestral `freqs`, (k,) or (loci, k), with variance theta p q.
    By default there are two alleles, and the second is mostly rare: its ancestral frequency has
    the neutral density 1/p between 0.002 and 0.5. `theta` may be (populations,).

        p ~ Dirichlet(freqs (1 - theta) / theta)

    Shapes: freqs (k,) or (loci, k) give (loci, populations, k).
    Source: Balding and Nichols (1995).
    """
    seed = prng.seed_of(key)
    loci = _checks.axis_length("loci", loci)
    populations = _checks.axis_length("populations", populations)
    theta = jnp.where(_checks.within("theta", theta), as_float(theta), jnp.nan)[..., None]
    if freqs is None:
        rare = 0.5 * (2 * _RAREST) ** prng.uniform(prng.fork(seed, 0), (loci,), theta.dtype)
        freqs = jnp.stack([1 - rare, rare], axis=-1)
    ancestral = _checks.locus_frequencies(freqs, loci)[:, None]
    # At theta = 1 the Dirichlet is a limit, in which each population is fixed.
    total = jnp.maximum((1 - theta) / jnp.where(theta == 0, 1, theta), 1e-20)
    weights = jnp.broadcast_to(ancestral * total, (loci, populations, ancestral.shape[-1]))
    drifted = jax.nn.softmax(prng.log_gamma(prng.fork(seed, 1), weights))
    return jnp.where(theta == 0, ancestral, drifted)


def dosages(
    key: Array,
    freqs: ArrayLike,
    pops: ArrayLike,
    *,
    f: ArrayLike = 0.0,
    missing_rate: ArrayLike = 0.0,
) -> Array:
    """(..., samples) int8 copies of the second allele, and -1 for a missing call.

    `freqs` is (..., populations, 2), and `pops` (samples,) holds each sample's population.
    `f` broadcasts against (..., populations), and `missing_rate` is one chance for all. One random
    word decides a call, so this is the quickest way to many biallelic genotypes.

        Pr(2) = p^2 + f p q; Pr(1) = 2 p q (1 - f); Pr(0) = q^2 + f p q

    Shapes: freqs (..., populations, 2) and pops (samples,) give (..., samples).
    Source: `genotype_freqs`, with two alleles.
    """
    table = genotype_freqs(freqs, f=f)
    if table.shape[-1] != 2:
        raise InputError(f"freqs has {table.shape[-1]} alleles", "Dosages need two; use inbred")
    placed = _checks.within("an index in pops", pops, 0, table.shape[-3] - 1)
    possible = (table.sum((-1, -2)) > 0).all(-1, keepdims=True) & _checks.within(
        "missing_rate", missing_rate
    )
    scored = jnp.where(possible & placed, 1 - as_float(missing_rate), 0)
    chances = (table[..., 1, 1] * scored, (1 - table[..., 0, 0]) * scored, scored)
    two, one, called = (_by_sample(prng.threshold(x), jnp.asarray(pops)) for x in chances)
    draw = prng.words(prng.seed_of(key), (*scored.shape[:-1], np.size(pops)))
    return jnp.where(draw < called, (draw < two).astype(jnp.int32) + (draw < one), -1).astype(
        "int8"
    )


def _by_sample(values: Array, pops: Array) -> Array:
    if values.shape[-1] > _FEW_POPULATIONS:
        return values[..., pops]
    # Selects vectorise on a CPU, where a gather does not.
    chosen = values[..., :1]
    for pop in range(1, values.shape[-1]):
        chosen = jnp.where(pops == pop, values[..., pop, None], chosen)
    return chosen
