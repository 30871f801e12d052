"""The compiled programs of the mating analysis. Each returns NumPy arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxpop.data.kernels import Kernel, Mode
from jaxpop.stats.mating import _checks, _fit, _likelihood, _replicas
from jaxpop.stats.mating._chunks import without_padding
from jaxpop.stats.mating._coordinates import Coordinates, Freedom
from jaxpop.stats.mating._fit import Fit
from jaxpop.stats.mating._methods import arrange
from jaxpop.stats.mating._model import Model, Parameters, Progeny, candidates_of

Value = TypeVar("Value")

FAMILY_ANGLES = np.linspace(0, np.pi / 2, 101)
"""Each family's likelihood is taken at t = sin^2 of these."""

_WORTH_OPTIMISING = 2e7
"""Unoptimised, a program compiles four times as fast and runs eight times as slowly."""


class _Program(Kernel[Value]):
    """A kernel that is optimised only if `work`, the operations of all its calls, repays that.

    It keeps to one thread if the others are `busy` with calls of their own.
    """

    def __call__(
        self, *arguments: Any, work: float = 0, busy: bool = False, **keywords: Any
    ) -> Value:
        optimised: Mode = "large, one thread" if busy else "large"
        program = self.compiled_for("quick" if work < _WORTH_OPTIMISING else optimised)
        return jax.device_get(program(*arguments, **keywords))


class Job(NamedTuple):
    """One fit to a sample."""

    start: Parameters
    free: Freedom
    weights: list[Any]
    """Of the families of each batch."""
    tolerance: Any


def _fit_jobs(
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


def _curvature(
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


def _fit_each_locus(
    model: Model, starts: Parameters, free: Freedom, batches: Sequence[Progeny]
) -> tuple[Fit, Curvature]:
    """Vmapped over a leading axis of `starts` and `batches`, each entry of which has one locus."""

    def one(start: Parameters, batches: Sequence[Progeny]) -> tuple[Fit, Curvature]:
        fit, _ = _fit.estimate(start, batches, free, _fit.TOLERANCE, model, "joint")
        directions = jnp.eye(len(ravel_pytree(start)[0]))
        of_direction = jax.vmap(_curvature, [None, None, None, None, 0], Curvature(0, 0, None))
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


def _infer(model: Model, parameters: Parameters, progeny: Progeny) -> Inference:
    outcrossed, shares = _likelihood.infer(parameters, progeny, model)
    candidates = candidates_of(progeny, parameters.pollen.shape[-1])
    listed = jnp.where(candidates[..., 0] >= 0, shares, -1)
    mothers = jnp.take_along_axis(candidates, listed.argmax(-1)[..., None, None], -2)[..., 0, :]
    grid = jnp.asarray(np.sin(FAMILY_ANGLES) ** 2)
    curves = _likelihood.family_curves(parameters, progeny, grid, model)
    return Inference(outcrossed, mothers, listed.max(-1), curves)


def _starting_values(batches: Sequence[Progeny], k: int) -> Parameters:
    return _fit.starting_values(batches, k, (), "free", "free")


fit_jobs = _Program(_fit_jobs, static_argnums=(0, 1))
curvature = _Program(_curvature, static_argnums=0)
fit_each_locus = _Program(_fit_each_locus, static_argnums=0)
infer = _Program(_infer, static_argnums=0)
starting_values = _Program(_starting_values, static_argnums=1)
plausibility = _Program(_likelihood.plausibility, static_argnums=2)
discernible_outcrosses = _Program(_checks.discernible_outcrosses)
chi_square = _Program(_checks.chi_square)
replica = _Program(_replicas.replica)
