"""Ranking enumerated or drawn tables against an observed one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import groupby
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxpop.engine.batching import floor_power_of_two, map_rows
from jaxpop.engine.devices import device_size
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.memo import distinct_rows
from jaxpop.exact.enumeration import Tables
from jaxpop.exact.levene import LOG_2, Floats, Ints, log_factorials, score_weights
from jaxpop.exact.settings import LINEAR, TWO_SIDED
from jaxpop.stats.counts import Counts

_ML_TOLERANCE = 1e-9
_IMPOSSIBLE = 1e12  # the weight of a homozygote that the observed f_A rules out
ESTIMATED = ("f_a", "f_ml")
_CELLS_PER_BATCH = 1 << 12


def cell_score(statistic: str, alleles: Ints) -> Callable[[Any, Any, Ints], Floats]:
    """A cell's term in a two-sided statistic, on the scale of `stats.hwe`'s draws."""
    log = log_factorials(alleles.sum())

    def term(row: Any, column: Any, counts: Ints) -> Floats:
        diagonal = row == column
        if statistic == "chi_square":
            return counts**2 * ((1 + diagonal) / (alleles[row] * alleles[column]))
        of_counts = log[counts] if statistic == "probability" else counts * np.log(counts.clip(1))
        return of_counts + counts * (LOG_2 * diagonal) if np.any(diagonal) else of_counts

    return term


def log_probabilities(alleles: Ints, scores: Floats) -> Floats:
    """Levene's, from the scores of the probability test."""
    n = alleles.sum() // 2
    log = log_factorials(2 * n)
    return log[n] - log[2 * n] + log[alleles].sum() + n * LOG_2 - scores


def tolerance(statistic: str, score: Any) -> Any:
    """Scores this close are tied."""
    if statistic == "chi_square":  # the score is (1 + chi-square / N) / 2
        return 2e-13 * score
    if statistic in TWO_SIDED:
        return 1e-10 + 1e-14 * np.abs(score)
    return _ML_TOLERANCE if statistic == "f_ml" else 1e-11 * np.maximum(1, np.abs(score))


@dataclass(frozen=True)
class Null:
    """Tables that share their allele counts, along the last axis."""

    alleles: Ints
    cells: dict[str, Floats]
    homozygotes: NDArray[np.integer]

    @classmethod
    def of(cls, tables: Tables, statistics: Sequence[str]) -> "Null":
        """With the probability test's scores, whatever the statistics."""
        names = {"probability", *statistics}
        cells = {s: tables.total(cell_score(s, tables.alleles)) for s in names & {*TWO_SIDED}}
        homozygotes = tables.homozygotes() if len(names) > len(cells) else np.zeros((0, 0), int)
        return cls(tables.alleles, cells, homozygotes)

    @cached_property
    def f_ml(self) -> Floats:
        distinct, places = distinct_rows(self.homozygotes)
        return estimate_f("f_ml", self.alleles, self.homozygotes.T[distinct])[places]

    def weighted(self, weights: Floats) -> Floats:
        """Each table's weighted sum of homozygotes."""
        return np.einsum("i,ij", weights, self.homozygotes)


@dataclass(frozen=True, eq=False)
class Sample:
    """An observed lower-triangular table, with its alleles all present and ascending."""

    table: Ints
    f: dict[str, float] = field(default_factory=lambda: {"u": 0.0, "n_het": 1.0})
    """By statistic, the f of its `score_weights`, or its estimate. See `add_estimates`."""

    @classmethod
    def of(cls, calls: NDArray[np.int16]) -> "Sample":
        """From (individuals, 2) allele indices, of which only diploid calls count."""
        calls = calls[calls[:, 1] >= 0]
        copies = np.bincount(calls.ravel())
        k = np.count_nonzero(copies)
        first, second = (np.argsort(np.argsort(copies, kind="stable")) - len(copies) + k)[calls.T]
        cells = np.maximum(first, second) * k + np.minimum(first, second)
        return cls(np.bincount(cells, minlength=k * k).reshape(k, k))

    @cached_property
    def alleles(self) -> Ints:
        return self.table.sum(0) + self.table.sum(1)

    @property
    def homozygotes(self) -> Ints:
        return self.table.diagonal()

    def scores(self, statistic: str, null: Null) -> tuple[float, Floats]:
        """This sample's score and the other tables'. High is deficit, or extreme if two-sided."""
        if statistic in LINEAR:
            weights = score_weights(self.alleles, self.table.sum(), self.f[statistic], _IMPOSSIBLE)
            return float(weights @ self.homozygotes), null.weighted(weights)
        if statistic == "f_ml":
            return self.f["f_ml"], null.f_ml
        rows, columns = np.nonzero(self.table)
        terms = cell_score(statistic, self.alleles)(rows, columns, self.table[rows, columns])
        return float(terms.sum()), null.cells[statistic]


def compare(statistic: str, own: float | Floats, others: Floats) -> NDArray[np.int8]:
    """0, 1 or 2 for each of the others that is below, tied with or above `own`."""
    slack = tolerance(statistic, own)
    return (others > own + slack).view(np.int8) + (others >= own - slack).view(np.int8)


def add_estimates(samples: Sequence[Sample], statistics: Iterable[str]) -> None:
    """Solve for the samples' `f_a` and `f_ml`, if they are among the statistics."""

    def width_of(sample: Sample) -> int:
        return _padded_width(len(sample.table))

    for statistic in {*ESTIMATED} & {*statistics}:
        for width, group in groupby(sorted(samples, key=width_of), width_of):
            alike = list(group)
            alleles = _stacked([sample.alleles for sample in alike], width)
            homozygotes = _stacked([sample.homozygotes for sample in alike], width)
            for sample, f in zip(alike, estimate_f(statistic, alleles, homozygotes), strict=True):
                sample.f[statistic] = float(f)


def _padded_width(k: int) -> int:
    return next((width for width in (3, 8) if k <= width), 1 << (k - 1).bit_length())


def estimate_f(statistic: str, alleles: NDArray[Any], homozygotes: NDArray[Any]) -> Floats:
    """For (rows, k) counts. For (rows, samples, k) counts, the multisample f_A."""
    *shape, k = homozygotes.shape
    counts = np.zeros((2, *shape, _padded_width(k)))
    counts[0, ..., :k], counts[1, ..., :k] = alleles, homozygotes
    rows = floor_power_of_two(device_size(_CELLS_PER_BATCH, "cache") // counts[0, 0].size)
    return map_rows(_solver(statistic, len(shape) > 1), Counts(*counts), rows=rows)


@cache
def _solver(statistic: str, multisample: bool) -> Kernel[jax.Array]:
    from jaxpop.stats import inbreeding

    if multisample:
        return Kernel(inbreeding.multisample_ml_fixed_p)
    return Kernel(inbreeding.ml if statistic == "f_ml" else inbreeding.ml_fixed_p)


def _stacked(rows: Sequence[Ints], width: int) -> Ints:
    """Vectors of different lengths as a matrix, padded with 0."""
    matrix = np.zeros((len(rows), width), np.int64)
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix
