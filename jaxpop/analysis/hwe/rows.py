"""The rows of the two tables."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.hwe.levene import Floats
from jaxpop.analysis.hwe.multisample import Row
from jaxpop.analysis.hwe.options import METHODS, UNRESOLVED, at_the_floor
from jaxpop.analysis.hwe.samples import Outcomes, Samples

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_NOTES = ("no diploid calls", "monomorphic", None, UNRESOLVED)
_MULTISAMPLE = {
    "pop": pl.String,
    "locus": pl.String,
    "test": pl.String,
    "n_samples": pl.Int64,
    "statistic": pl.Float64,
    "log_p": pl.Float64,
    "error": pl.Float64,
    "method": pl.String,
    "note": pl.String,
}


def sample_rows(
    loci: pl.Series, samples: Samples, outcomes: Outcomes, tests: tuple[str, ...]
) -> pl.DataFrame:
    """By locus, then population, then test; without `pop`, and with enums for speed."""
    n, k = (sizes.repeat(len(tests)) if len(tests) > 1 else sizes for sizes in samples.sizes[:2])
    per_locus, notes = len(n) // len(loci), np.minimum(k, 2)
    drawn = np.flatnonzero(outcomes.method == METHODS.index("monte_carlo"))
    unresolved = at_the_floor(outcomes.log_p.flat[drawn], outcomes.error.flat[drawn])
    notes[drawn[unresolved]] = _NOTES.index(UNRESOLVED)
    return pl.DataFrame(
        [
            loci if per_locus == 1 else loci.gather(np.repeat(np.arange(len(loci)), per_locus)),
            _cycle("test", tests, 1, len(n)),
            pl.Series("n", n),
            pl.Series("k", k),
            *_p_columns(outcomes.log_p.ravel()),
            pl.Series("error", outcomes.error.ravel()),
            _enum("method", (None, *METHODS), outcomes.method.ravel() + 1),
            _enum("note", _NOTES, notes),
        ]
    )


def with_pops(rows: pl.DataFrame, pops: tuple[str, ...], n_tests: int) -> pl.DataFrame:
    """Completes `sample_rows`."""
    return rows.insert_column(0, _cycle("pop", pops, n_tests, len(rows)))


def multisample_rows(labels: Sequence[tuple[str, str]], rows: Sequence[list[Row]]) -> pl.DataFrame:
    """`labels` holds the population and locus of each list of rows."""
    cells = [(*label, *row) for label, some in zip(labels, rows, strict=True) for row in some]
    table = pl.DataFrame(cells, _MULTISAMPLE, orient="row")
    place = table.columns.index("log_p")
    p = _p_columns(table["log_p"].to_numpy())
    return pl.DataFrame([*table[:, :place], *p, *table[:, place + 1 :]]).fill_nan(None)


def _p_columns(log_p: Floats) -> list[pl.Series]:
    log10_p = log_p / math.log(10) + 0.0  # adding 0 makes -0 plain
    return [pl.Series("p", np.exp(log_p)), pl.Series("log10_p", log10_p)]


def _enum(name: str, values: tuple[str | None, ...], places: NDArray[np.integer]) -> pl.Series:
    return _categories(name, values)[places.astype(np.uint32, copy=False)]


@lru_cache(maxsize=16)
def _categories(name: str, values: tuple[str | None, ...]) -> pl.Series:
    return pl.Series(name, values, pl.Enum([value for value in values if value is not None]))


@lru_cache(maxsize=4)
def _cycle(name: str, values: tuple[str, ...], each: int, length: int) -> pl.Series:
    """Every value `each` times, over and over. Most blocks are of one length."""
    return _enum(name, values, np.arange(length) // each % len(values))


def plain(rows: Frame) -> Frame:
    """As results hold them: text for enums, and null for NaN."""
    return rows.with_columns(pl.selectors.enum().cast(pl.String)).fill_nan(None)
