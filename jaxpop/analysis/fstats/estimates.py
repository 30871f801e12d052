"""From sums by unit to estimates with their errors and intervals."""

import warnings
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxpop.analysis.fstats.sums import Sums
from jaxpop.analysis.fstats.terms import N_LOCI, N_POLYMORPHIC, Quantity
from jaxpop.data.batching import batch_size, map_rows, pad
from jaxpop.data.kernels import Kernel, specialised
from jaxpop.stats.resampling import Jackknife, bootstrap_weights, jackknife_sums

_CELLS_PER_BATCH = 1 << 22
_TAIL = 0.025
_MANY_DEGREES = 400


class Estimates(NamedTuple):
    """Each (comparisons x statistics,), named as the tables' columns are."""

    estimate: NDArray[np.float64]
    se: NDArray[np.float64]
    ci_low: NDArray[np.float64]
    ci_high: NDArray[np.float64]
    n_loci: NDArray[np.int64]
    n_polymorphic: NDArray[np.int64]
    n_units: NDArray[np.int64]
    corrected: NDArray[np.float64]


def estimate(quantity: Quantity, units: Sums, bootstrap: int, seed: int) -> Estimates:
    """The interval is the bootstrap's percentiles if any samples are asked for, else Student's."""
    totals = units.sum(0)
    units = units[units[..., N_POLYMORPHIC].any(1)]
    padded = pad(units, batch_size(len(units)))
    value, se, corrected, n_units = map_rows(
        lambda comparisons: _jackknife(quantity, comparisons),
        padded.swapaxes(0, 1),
        max_rows=min(len(totals), _CELLS_PER_BATCH // padded[:, 0].size),
    )
    if bootstrap:
        low, high = _percentiles(quantity, padded, bootstrap, seed)
    else:
        margin = student_quantile(1 - _TAIL, n_units - 1) * se
        low, high = value - margin, np.minimum(value + margin, 1)
    low, high = np.where(n_units > 1, [low, high], np.nan)
    tallies = (np.broadcast_to(totals[:, [n]], value.shape) for n in (N_LOCI, N_POLYMORPHIC))
    columns = value, se, low, high, *(n.astype(np.int64) for n in (*tallies, n_units)), corrected
    return Estimates(*(np.ravel(column) for column in columns))


def statistics_of(quantity: Quantity, sums: Sums) -> NDArray[np.float64]:
    """(rows, comparisons, terms) to (rows, comparisons x statistics)."""
    values = map_rows(lambda rows: _statistics(quantity, rows), sums, max_rows=len(sums))
    return values.reshape(len(sums), -1)


def student_quantile(level: float, freedom: NDArray[np.integer]) -> NDArray[np.floating]:
    if (freedom >= _MANY_DEGREES).all():
        # Fisher's expansion is then right to 1e-10, and spares a large run the import below.
        z = NormalDist().inv_cdf(level)
        terms = (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96
        last = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
        return np.polyval([last, terms[1], terms[0], z], 1 / freedom)
    from scipy.special import stdtrit

    return stdtrit(freedom, level)


def _percentiles(quantity: Quantity, units: Sums, n_samples: int, seed: int) -> NDArray[np.float64]:
    key, on_device = jax.random.key(seed), jnp.asarray(units)
    samples = map_rows(
        lambda numbers: _bootstrap(quantity, key, numbers, on_device),
        np.arange(n_samples),
        max_rows=_CELLS_PER_BATCH // max(len(units), units[0].size),
    )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all NaN gives NaN
        return np.nanquantile(samples, [_TAIL, 1 - _TAIL], axis=0)


@specialised
def _statistics(quantity: Quantity, sums: Array) -> Array:
    return quantity.statistics(sums)


@specialised
def _jackknife(quantity: Quantity, comparisons: Array) -> Jackknife:
    def of_one(units: Array) -> Jackknife:
        return jackknife_sums(quantity.statistics, units, units[:, N_POLYMORPHIC, None])

    return jax.vmap(of_one)(comparisons)


@partial(Kernel, static_argnums=0)
def _bootstrap(quantity: Quantity, key: Array, numbers: Array, units: Array) -> Array:
    present = units[..., N_POLYMORPHIC].any(1)
    weights = jax.vmap(lambda n: bootstrap_weights(jax.random.fold_in(key, n), present))(numbers)
    return quantity.statistics(jnp.tensordot(weights, units, 1))
