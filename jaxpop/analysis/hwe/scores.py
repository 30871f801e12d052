"""Ranking enumerated or drawn tables against an observed one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.hwe.enumeration import Tables
from jaxpop.analysis.hwe.levene import LOG_2, Floats, Ints, log_factorials, score_weights
from jaxpop.analysis.hwe.options import LINEAR, TWO_SIDED
from jaxpop.data.batching import Kernel, Tree, device_kind, map_rows, pad
from jaxpop.stats.counts import Counts

_CELLS_PER_BATCH = {"cpu": 1 << 12, "gpu": 1 << 20}
_ML_TOLERANCE = 1e-9


def run_in_one_shape(kernel: Callable[..., Tree], rows: int, *arrays: Any) -> Tree:
    """`map_rows` in batches of exactly `rows`, so that the kernel compiles once."""
    total = len(jax.tree.leaves(arrays)[0])
    padded = jax.tree.map(lambda array: pad(array, max(total, rows)), arrays)
    return jax.tree.map(lambda array: array[:total], map_rows(kernel, *padded, max_rows=rows))


@cache
def _solver(statistic: str) -> Kernel[jax.Array]:
    from jaxpop.stats import inbreeding

    return Kernel(inbreeding.ml if statistic == "f_ml" else inbreeding.ml_fixed_p)


def estimate_f(statistic: str, alleles: Ints, homozygotes: NDArray[np.integer]) -> Floats:
    """`f_a` or `f_ml` for (k, tables) homozygote counts."""
    distinct, index = distinct_rows(homozygotes.T)
    width = 1 << (len(alleles) - 1).bit_length()
    counts = np.zeros((2, len(distinct), width), np.int32)
    counts[0, :, : len(alleles)], counts[1, :, : len(alleles)] = alleles, distinct
    rows = max(16, _CELLS_PER_BATCH[device_kind()] // width)
    return np.asarray(run_in_one_shape(_solver(statistic), rows, Counts(*counts)))[index]


def distinct_rows(rows: NDArray[np.integer]) -> tuple[NDArray[np.integer], Ints]:
    """The distinct rows of a matrix of counts, and each row's place among them."""
    sizes = rows.max(0).astype(np.int64) + 1
    if np.log2(sizes).sum() > 62:
        return np.unique(rows, axis=0, return_inverse=True)
    codes = np.ravel_multi_index(tuple(rows.T), tuple(sizes))
    distinct, index = np.unique(codes, return_inverse=True)
    return np.stack(np.unravel_index(distinct, tuple(sizes)), axis=1), index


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
    if statistic in TWO_SIDED:
        return 1e-11 + 1e-14 * np.abs(score)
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
        return estimate_f("f_ml", self.alleles, self.homozygotes)


@dataclass(frozen=True, eq=False)
class Sample:
    """An observed lower-triangular table, with its alleles all present and ascending."""

    table: Ints

    @cached_property
    def alleles(self) -> Ints:
        return self.table.sum(0) + self.table.sum(1)

    @property
    def homozygotes(self) -> Ints:
        return self.table.diagonal()

    @cached_property
    def f_a(self) -> float:
        return float(estimate_f("f_a", self.alleles, self.homozygotes[:, None])[0])

    @cached_property
    def f_ml(self) -> float:
        return float(estimate_f("f_ml", self.alleles, self.homozygotes[:, None])[0])

    def f_of(self, statistic: str) -> float:
        """Where `score_weights` ranks tables as one of the `LINEAR` statistics does."""
        return self.f_a if statistic == "f_a" else float(statistic == "n_het")

    def compare(self, statistic: str, null: Null) -> NDArray[np.int8]:
        """-1, 0 or 1 for each table whose score is below, tied with or above this sample's."""
        if statistic in LINEAR:
            n = self.table.sum()
            weights = score_weights(self.alleles, n, self.f_of(statistic), 2 * n)
            own, others = weights @ self.homozygotes, np.einsum("i,ij", weights, null.homozygotes)
        elif statistic == "f_ml":
            own, others = self.f_ml, null.f_ml
        else:
            cells = np.nonzero(self.table)
            own = cell_score(statistic, self.alleles)(*cells, self.table[cells]).sum()
            others = null.cells[statistic]
        slack = tolerance(statistic, own)
        return (others > own + slack).astype(np.int8) - (others < own - slack)
