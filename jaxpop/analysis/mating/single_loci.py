"""An estimate of t from each locus alone."""

from dataclasses import asdict
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxpop.analysis.mating import kernels
from jaxpop.analysis.mating.estimates import NOT_CONVERGED
from jaxpop.analysis.mating.information import checked, invert
from jaxpop.analysis.mating.intervals import Estimate, from_variance
from jaxpop.analysis.mating.problem import Problem
from jaxpop.stats.mating._fit import Fit
from jaxpop.stats.mating._model import Progeny

_WORK_AT_ONCE = 1 << 22


def fit_each_locus(single: Problem) -> tuple[Fit, np.ndarray]:
    """The fits, along a leading axis of loci, and the variance of each angle of t."""
    loci, k = single.start.pollen.shape
    width = int(np.clip(_WORK_AT_ONCE * loci // (single.work * k), 1, min(loci, 64)))
    parts = []
    for first in range(0, loci, width):
        chosen = np.minimum(np.arange(first, first + width), loci - 1)
        starts = jax.tree.map(lambda x: np.broadcast_to(x, (width, *np.shape(x))), single.start)
        freqs = single.start.pollen[chosen, None]
        batches = [by_locus(batch, chosen) for batch in single.batches]
        starts = starts._replace(pollen=freqs, ovule=freqs)
        fits, curvature = kernels.fit_each_locus(
            single.model, starts, single.free, batches, work=single.total_work(30 + 6 * k)
        )
        parts.append((fits, invert(curvature.product)[:, 0, 0] * curvature.scale[:, 0] ** 2))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:loci], *parts)


def single_locus_table(fits: Fit, variances: np.ndarray, multilocus: Estimate) -> pl.DataFrame:
    """With section 5's correlation between each estimate and the multilocus one, sqrt(V_n/V_a)."""
    rows = []
    for t, variance, converged in zip(fits.parameters.t, variances, fits.converged, strict=True):
        estimate = from_variance(float(t), checked(variance))
        row = asdict(estimate if converged else estimate.noting(NOT_CONVERGED))
        rows.append(row | {"correlation": float(np.minimum(multilocus.se / estimate.se, 1))})
    schema = dict.fromkeys(["estimate", "se", "ci_low", "ci_high", "correlation"], pl.Float64)
    return pl.DataFrame(rows, {**schema, "note": pl.String}).rename({"estimate": "t"})


def by_locus(progeny: Progeny, chosen: np.ndarray) -> Progeny:
    """The chosen loci along a new leading axis, each as a data set of one locus."""

    def split(field: Any, axis: int) -> Any:
        if field is None:
            return None
        return np.expand_dims(np.moveaxis(field.take(chosen, axis), axis, 0), axis + 1)

    return Progeny(
        offspring=split(progeny.offspring, 2),
        mothers=split(progeny.mothers, 1),
        weights=np.broadcast_to(progeny.weights, (len(chosen), len(progeny.weights))),
        recessive=split(progeny.recessive, 0),
        endosperm=split(progeny.endosperm, 0),
        n_alleles=split(progeny.n_alleles, 0),
        candidates=split(progeny.candidates, 1),
    )
