"""Genome-sized panels under the model of Balding and Nichols (1995)."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpop.sim import _random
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
    """
    seed = _random.seed_of(key)
    theta = as_float(theta)[..., None]
    if freqs is None:
        rare = 0.5 * (2 * _RAREST) ** _random.uniform(_random.fork(seed, 0), (loci,), theta.dtype)
        freqs = jnp.stack([1 - rare, rare], axis=-1)
    ancestral = as_float(freqs)[..., None, :]
    # At theta = 1 the Dirichlet is a limit, in which each population is fixed.
    total = jnp.maximum((1 - theta) / jnp.where(theta == 0, 1, theta), 1e-20)
    weights = jnp.broadcast_to(ancestral * total, (loci, populations, ancestral.shape[-1]))
    drifted = jax.nn.softmax(_random.log_gamma(_random.fork(seed, 1), weights))
    return jnp.where(theta == 0, ancestral, drifted)


def dosages(
    key: Array, freqs: ArrayLike, pops: ArrayLike, *, f: ArrayLike = 0.0, missing: ArrayLike = 0.0
) -> Array:
    """(..., samples) int8 copies of the second allele, and -1 for a missing call.

    `freqs` is (..., populations, 2), and `pops` (samples,) holds each sample's population.
    `f` broadcasts against (..., populations), and `missing` is one chance for all. One random
    word decides a call, so this is the quickest way to many biallelic genotypes.
    """
    p, pops, missing = as_float(freqs)[..., 1], jnp.asarray(pops), as_float(missing)
    homozygous = p * (p + f * (1 - p))
    two, one = (_random.threshold(x * (1 - missing)) for x in (homozygous, 2 * p - homozygous))
    draw = _random.bits(_random.seed_of(key), (*two.shape[:-1], len(pops)))
    copies = (draw < _by_sample(two, pops)).astype(jnp.int32) + (draw < _by_sample(one, pops))
    return jnp.where(~draw < _random.threshold(missing), -1, copies).astype(jnp.int8)


def _by_sample(values: Array, pops: Array) -> Array:
    if values.shape[-1] > _FEW_POPULATIONS:
        return values[..., pops]
    # Selects vectorise on a CPU, where a gather does not.
    chosen = values[..., :1]
    for pop in range(1, values.shape[-1]):
        chosen = jnp.where(pops == pop, values[..., pop, None], chosen)
    return chosen
