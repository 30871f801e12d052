"""Variances from the observed information.

Rates are treated as angles, arcsin(sqrt(rate)), in which an estimate at a bound has a finite
curvature too.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.mating import kernels
from jaxpop.analysis.mating.problem import Problem
from jaxpop.stats.mating._fit import Fit
from jaxpop.stats.mating._model import Parameters

Floats = NDArray[np.float64]

_RIDGE = 1e-7
_DENSE_WORK = 1 << 26
_MOST_DENSE = 2000
_MOST_ITERATIONS = 80
_TYPICAL_PRODUCTS = 25
_NO_INFORMATION = 9.0
"""A variance that spreads an angle over its whole range twice."""


class Spread(NamedTuple):
    """The uncertainty of one rate's angle."""

    variance: float
    """Infinite if the data say nothing of it."""
    influence: Floats
    """Each family's share of the error. Its sum of squares is a variance that needs no model."""


class Information(NamedTuple):
    spreads: dict[tuple[str, int], Spread]
    """By the parameter's name and entry."""
    frequency_se: tuple[Floats, Floats] | None
    """Of pollen and ovules, if the whole matrix was inverted."""


def information(
    problem: Problem, at: Parameters, wanted: list[tuple[str, int]], frequencies: str = "no"
) -> Information:
    """`frequencies` is "no", "if cheap" or "yes". Without them no matrix is formed."""
    sizes = [np.size(value) for value in at]
    first = dict(zip(at._fields, np.cumsum([0, *sizes[:-1]]), strict=True))
    unit = np.zeros(sum(sizes))
    moving = int((at.pollen > 0).sum() + (at.ovule > 0).sum())
    cheap = frequencies == "if cheap" and problem.total_work(moving) <= _DENSE_WORK
    dense = (cheap or frequencies == "yes") and moving <= _MOST_DENSE

    def along(direction: Floats) -> kernels.Curvature:
        work = problem.total_work(3 * (moving if dense else _TYPICAL_PRODUCTS))
        return kernels.curvature(
            problem.model, at, problem.free, problem.batches, direction, work=work
        )

    def basis(index: int) -> Floats:
        return np.where(np.arange(len(unit)) == index, 1.0, unit)

    if not dense:
        spreads = {(n, i): _by_conjugate_gradients(along, basis(first[n] + i)) for n, i in wanted}
        return Information(spreads, None)

    scale = along(unit).scale
    active = np.flatnonzero(scale).tolist()
    columns = [along(basis(index)) for index in active]
    inverse = np.zeros((len(unit), len(unit)))
    inverse[np.ix_(active, active)] = invert(np.stack([c.product[active] for c in columns]))
    covariance = scale[:, None] * inverse * scale
    slopes = np.stack([column.slopes for column in columns])
    spreads = {}
    for name, entry in wanted:
        index = first[name] + entry
        influence = scale[index] * inverse[index, active] @ slopes
        spreads[name, entry] = Spread(checked(covariance[index, index]), influence)
    pollen = _frequency_se(at.pollen, covariance, first["pollen"])
    ovule = pollen if problem.free.shared else _frequency_se(at.ovule, covariance, first["ovule"])
    return Information(spreads, (pollen, ovule))


def along_profile(problem: Problem, fit: Fit, terms: Floats, step: float) -> Spread:
    """The spread of t from two refits, a `step` in its angle to either side.

    `terms` are the families' log-likelihoods at the fit. It needs no further compiled program.
    """
    centre = np.arcsin(np.sqrt(fit.parameters.t))
    held = [problem.holding("t", np.sin(centre + side * step) ** 2) for side in (-1, 1)]
    jobs = [one.job(one.near(fit.parameters)) for one in held]
    (_, below), (_, above) = problem.fit_by_family(jobs)
    variance = checked(step**2 / max((2 * terms - below - above).sum(), 1e-300))
    return Spread(variance, (above - below) / (2 * step) * (variance if variance < np.inf else 0))


def invert(matrices: Floats) -> Floats:
    """The inverse, in which a direction without information has a very large variance."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices + matrices.swapaxes(-1, -2)) / 2)
    return (vectors / np.maximum(values, _RIDGE)[..., None, :]) @ vectors.swapaxes(-1, -2)


def checked(variance: float) -> float:
    return float(variance) if 0 < variance < _NO_INFORMATION else np.inf


def _by_conjugate_gradients(along: Any, target: Floats) -> Spread:
    """One column of the inverse, from a few products with the matrix.

    The loop is written out since the families' slopes come with each product, and must add up.
    """
    solution, residual, direction = np.zeros_like(target), target, target
    influence: Any = 0.0
    for _ in range(_MOST_ITERATIONS):
        product, slopes, scale = along(direction)
        product = product + _RIDGE * direction
        bend = direction @ product
        if not bend > 0:
            break
        step = residual @ residual / bend
        solution, influence = solution + step * direction, influence + step * slopes
        left = residual - step * product
        if left @ left < 1e-5:
            unit = scale @ target
            return Spread(checked(unit**2 * (solution @ target)), unit * influence)
        direction, residual = left + left @ left / (residual @ residual) * direction, left
    return Spread(np.inf, np.zeros_like(slopes))


def _frequency_se(freqs: Floats, covariance: Floats, first: int) -> Floats:
    """The delta method from square roots to normalised frequencies. NaN at a bound."""
    loci, k = freqs.shape
    rows = first + np.arange(loci * k).reshape(loci, k)
    blocks = covariance[rows[:, :, None], rows[:, None, :]]
    slope = 2 * (np.eye(k) - freqs[:, :, None]) * np.sqrt(freqs)[:, None, :]
    se = np.sqrt(np.abs(np.einsum("lij,ljk,lik->li", slope, blocks, slope)))
    return np.where((np.minimum(freqs, 1 - freqs) > 1e-6) & (se < 1), se, np.nan)
