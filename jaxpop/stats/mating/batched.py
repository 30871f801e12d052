"""The model on batches of families that differ in shape, and many fits of it at once.

This is all that `jaxpop.mating` needs beyond the package's public functions.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxpop.stats._numerics import namespace
from jaxpop.stats.mating import _fit, _likelihood
from jaxpop.stats.mating._checks import discernible_outcrosses as discernible_outcrosses
from jaxpop.stats.mating._chunks import without_padding
from jaxpop.stats.mating._coordinates import RATES as RATES
from jaxpop.stats.mating._coordinates import Coordinates, Freedom
from jaxpop.stats.mating._fit import TOLERANCE
from jaxpop.stats.mating._fit import freedom as freedom
from jaxpop.stats.mating._likelihood import plausibility as plausibility
from jaxpop.stats.mating._methods import arrange, method_for, shape_of, work_for_a_family
from jaxpop.stats.mating._model import Model, Parameters, Progeny, candidates_of
from jaxpop.stats.mating._model import all_genotypes as all_genotypes
from jaxpop.stats.mating._replicas import replica as replica
from jaxpop.stats.mating._result import Fit

FAMILY_ANGLES = np.linspace(0, np.pi / 2, 101)
"""Each family's likelihood is taken at t = sin^2 of these."""


def operations(batches: Sequence[Progeny], k: int, model: Model) -> int:
    """Roughly those of one evaluation of the likelihood."""
    return sum(len(b.offspring) * work_for_a_family(shape_of(b, k), model) for b in batches)


def is_exact(batches: Sequence[Progeny], k: int, model: Model) -> bool:
    return all(method_for(shape_of(batch, k), model) != "belief" for batch in batches)


class Job(NamedTuple):
    """One fit to a sample."""

    start: Parameters
    free: Freedom
    weights: list[Any]
    """Of the families of each batch."""
    tolerance: Any


def fit_jobs(
    model: Model, algorithm: str, jobs: Job, batches: Sequence[Progeny]
) -> tuple[Fit, Any]:
    """The fits and their families' log-likelihoods, vmapped over a leading axis of `jobs`."""

    def one(job: Job) -> tuple[Fit, Array]:
        weighted = [b._replace(weights=w) for b, w in zip(batches, job.weights, strict=True)]
        return _fit.estimate(job.start, weighted, job.free, job.tolerance, model, algorithm)

    if len(jobs.tolerance) > 1:
        return jax.vmap(one)(jobs)
    # Under vmap, loops copy their state at every step.
    return jax.tree.map(lambda x: x[None], one(jax.tree.map(lambda x: x[0], jobs)))


class Curvature(NamedTuple):
    product: Any
    """The observed information, in `Coordinates`, times the direction."""
    slopes: Any
    """Of each family's log-likelihood along the direction."""
    scale: Any
    """The angle or square root that a unit of each coordinate stands for."""


def curvature(
    model: Model, at: Parameters, free: Freedom, batches: Sequence[Progeny], direction: Array
) -> Curvature:
    space = Coordinates.around(at, batches, free)
    stacks = [arrange(batch, at.pollen.shape[-1], model) for batch in batches]
    _, (slopes, change) = jax.jvp(
        lambda point: space.score(point, stacks, model), (space.zero(),), (direction,)
    )
    return Curvature(
        -change, without_padding(slopes, batches, stacks), ravel_pytree(space.scale)[0]
    )


def fit_each_locus(
    model: Model, starts: Parameters, free: Freedom, batches: Sequence[Progeny]
) -> tuple[Fit, Curvature]:
    """Vmapped over a leading axis of `starts` and `batches`, each entry of which has one locus."""

    def one(start: Parameters, batches: Sequence[Progeny]) -> tuple[Fit, Curvature]:
        fit, _ = _fit.estimate(start, batches, free, TOLERANCE, model, "joint")
        directions = jnp.eye(len(ravel_pytree(start)[0]))
        of_direction = jax.vmap(curvature, [None, None, None, None, 0], Curvature(0, 0, None))
        return fit, of_direction(model, fit.parameters, free, batches, directions)._replace(
            slopes=0
        )

    return jax.vmap(one)(starts, batches)


class Inference(NamedTuple):
    outcrossed: Any
    """(families, size)."""
    mothers: Any
    """(families, loci, 2): the likeliest genotype at each locus."""
    probability: Any
    curves: Any
    """(families, angles): log-likelihoods at `FAMILY_ANGLES`."""


def infer(model: Model, parameters: Parameters, progeny: Progeny) -> Inference:
    outcrossed, shares = _likelihood.infer(parameters, progeny, model)
    candidates = candidates_of(progeny, parameters.pollen.shape[-1])
    listed = jnp.where(candidates[..., 0] >= 0, shares, -1)
    mothers = jnp.take_along_axis(candidates, listed.argmax(-1)[..., None, None], -2)[..., 0, :]
    grid = jnp.asarray(np.sin(FAMILY_ANGLES) ** 2)
    curves = _likelihood.family_curves(parameters, progeny, grid, model)
    return Inference(outcrossed, mothers, listed.max(-1), curves)


def starting_values(batches: Sequence[Progeny], k: int) -> Parameters:
    return _fit.starting_values(batches, k, (), "free", "free")


def by_locus(progeny: Progeny, chosen: Any) -> Progeny:
    """The chosen loci along a new leading axis, each as a data set of one locus."""

    xp = namespace(progeny.offspring)

    def split(field: Any, axis: int) -> Any:
        if field is None:
            return None
        return xp.expand_dims(xp.moveaxis(field.take(chosen, axis), axis, 0), axis + 1)

    return Progeny(
        offspring=split(progeny.offspring, 2),
        mothers=split(progeny.mothers, 1),
        weights=xp.broadcast_to(progeny.weights, (len(chosen), len(progeny.weights))),
        recessive=split(progeny.recessive, 0),
        endosperm=split(progeny.endosperm, 0),
        n_alleles=split(progeny.n_alleles, 0),
        candidates=split(progeny.candidates, 1),
    )
