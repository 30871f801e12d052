"""Coordinates in which the likelihood has no bounds and a curvature near 1.

A rate is the squared sine of an angle, and frequencies are normalised squares. A maximum at a
bound (t = 1, or an allele absent from the pollen) is then an ordinary one. Each coordinate is
scaled by the information that it would have if all mothers and origins were known, so a step along
the gradient is about a step of EM.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxpop.stats._numerics import divide
from jaxpop.stats.mating._chunks import Chunk
from jaxpop.stats.mating._likelihood import score
from jaxpop.stats.mating._model import (
    Model,
    Parameters,
    Progeny,
    equilibrium_f,
    family_sizes,
    is_called,
    weights_of,
)


class Freedom(NamedTuple):
    """What is estimated. The flags are traced, so all choices share one compiled program."""

    t: Any = True
    """A flag, or one for each entry of t."""
    maternal_f: Any = True
    error_rate: Any = False
    shared: Any = False
    """Ovules have the pollen's frequencies."""
    equilibrium: Any = False
    """The mothers' F follows from (the mean of) t."""


class Coordinates(NamedTuple):
    origin: Parameters
    """The angles and square roots at the point 0."""
    scale: Parameters
    """Their change for a unit step; 0 for what is held."""
    freedom: Freedom

    @classmethod
    def around(cls, start: Parameters, batches: Sequence[Progeny], free: Freedom) -> "Coordinates":
        sizes = jnp.concatenate([family_sizes(batch) for batch in batches])
        families = sum(weights_of(batch).sum() for batch in batches)
        loci = start.pollen.shape[0]
        calls = sum(weights_of(b) @ is_called(b.offspring).sum(1, dtype=jnp.int32) for b in batches)
        sired = 0.7 * jnp.maximum(start.t.mean(), 0.05) * jnp.asarray(calls)[:, None]
        ovules = 2 * families / (1 + start.maternal_f)
        observations = Parameters(
            t=sizes.sum() / start.t.size,
            pollen=sired + free.shared * ovules,
            ovule=ovules,
            maternal_f=families * loci / (loci + 3),
            error_rate=jnp.sum(calls) / 2,
        )
        moves = Parameters(
            t=free.t,
            pollen=start.pollen > 0,
            ovule=(start.ovule > 0) & ~jnp.asarray(free.shared),
            maternal_f=free.maternal_f & ~jnp.asarray(free.equilibrium),
            error_rate=free.error_rate,
        )

        def unit(value: Array, n: Array, moving: Array) -> Array:
            size = jnp.where(moving, 0.5 / jnp.sqrt(jnp.maximum(n, 1)), 0)
            return jnp.broadcast_to(size, value.shape).astype(value.dtype)

        roots = Parameters(*map(jnp.sqrt, start))
        angles = {name: jnp.arcsin(getattr(roots, name)) for name in RATES}
        return cls(roots._replace(**angles), jax.tree.map(unit, start, observations, moves), free)

    def zero(self) -> Array:
        return jnp.zeros_like(ravel_pytree(self.origin)[0])

    def parameters(self, point: Array) -> Parameters:
        origin, unravel = ravel_pytree(self.origin)
        at = unravel(origin + ravel_pytree(self.scale)[0] * point)
        t, maternal_f, error_rate = (jnp.sin(getattr(at, name)) ** 2 for name in RATES)
        pollen, ovule = (divide(x**2, (x**2).sum(-1, keepdims=True)) for x in (at.pollen, at.ovule))
        return Parameters(
            t,
            pollen,
            jnp.where(self.freedom.shared, pollen, ovule),
            jnp.where(self.freedom.equilibrium, equilibrium_f(t.mean()), maternal_f),
            error_rate,
        )

    def score(self, point: Array, stacks: Sequence[Chunk], model: Model) -> tuple[Array, Array]:
        """Each family's log-likelihood, and the gradient of their sum in these coordinates."""
        parameters, pull_back = jax.vjp(self.parameters, point)
        values, gradient = score(parameters, stacks, model)
        return values, pull_back(gradient)[0]


RATES = ("t", "maternal_f", "error_rate")
