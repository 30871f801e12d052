"""f_A and the joint maximum-likelihood f of many tables, in a few compiled shapes."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.hwe.levene import Floats, Ints
from jaxpop.data.batching import map_rows, pad
from jaxpop.data.kernels import Kernel, Tree, device_kind
from jaxpop.stats.counts import Counts

ESTIMATED = ("f_a", "f_ml")
_CELLS_PER_BATCH = {"cpu": 1 << 12, "gpu": 1 << 20}


def run_in_one_shape(kernel: Callable[..., Tree], rows: int, *arrays: Any) -> Tree:
    """`map_rows` in batches of exactly `rows`, so that the kernel compiles once."""
    total = len(jax.tree.leaves(arrays)[0])
    padded = jax.tree.map(lambda array: pad(array, max(total, rows)), arrays)
    return jax.tree.map(lambda array: array[:total], map_rows(kernel, *padded, max_rows=rows))


def padded_width(k: int) -> int:
    return next((width for width in (3, 8) if k <= width), 1 << (k - 1).bit_length())


def estimate_f(statistic: str, alleles: NDArray[Any], homozygotes: NDArray[Any]) -> Floats:
    """For (rows, k) counts. For (rows, samples, k) counts, the multisample f_A."""
    *shape, k = homozygotes.shape
    counts = np.zeros((2, *shape, padded_width(k)))
    counts[0, ..., :k], counts[1, ..., :k] = alleles, homozygotes
    rows = max(1, _CELLS_PER_BATCH[device_kind()] // counts[0, 0].size)
    return np.asarray(run_in_one_shape(_solver(statistic, len(shape) > 1), rows, Counts(*counts)))


@cache
def _solver(statistic: str, multisample: bool) -> Kernel[jax.Array]:
    from jaxpop.stats import inbreeding

    if multisample:
        return Kernel(inbreeding.multisample_ml_fixed_p)
    return Kernel(inbreeding.ml if statistic == "f_ml" else inbreeding.ml_fixed_p)


def stacked(rows: Sequence[Ints], width: int) -> Ints:
    """Vectors of different lengths as a matrix, padded with 0."""
    matrix = np.zeros((len(rows), width), np.int64)
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix


def distinct_columns(counts: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """The distinct columns of a matrix of counts, in order, and each column's place among them."""
    bits = [int(row.max(initial=0)).bit_length() for row in counts]
    place_bits = counts.shape[1].bit_length()
    if sum(bits) + place_bits > 63:
        return np.unique(counts, axis=1, return_inverse=True)
    # Sorting words that end in their own place is several times quicker than an argsort.
    words = np.zeros(counts.shape[1], np.int64)
    for row, width in zip(counts, bits, strict=True):
        words = words << width | row
    words = np.sort(words << place_bits | np.arange(len(words)))
    order, new = words & (1 << place_bits) - 1, np.diff(words >> place_bits, prepend=-1) != 0
    places = np.empty_like(order)
    places[order] = np.cumsum(new) - 1
    return counts.take(order[new], axis=1), places
