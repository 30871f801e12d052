"""The rows of the two tables."""

import math
from collections.abc import Sequence
from typing import TypeVar

import jax
import numpy as np
import polars as pl

from jaxpop.analysis.hwe.levene import Floats, Ints
from jaxpop.analysis.hwe.multisample import Row
from jaxpop.analysis.hwe.options import METHODS
from jaxpop.analysis.hwe.samples import Outcomes, Samples

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_NOTES = ("no diploid calls", "monomorphic", None)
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
    index = samples.index.ravel()
    n, k = (np.repeat(sizes.take(index), len(tests)) for sizes in samples.sizes[:2])
    log_p, error, method = jax.tree.map(lambda values: values.take(index, axis=0).ravel(), outcomes)
    per_locus = len(n) // len(loci)
    return pl.DataFrame(
        [
            loci if per_locus == 1 else loci.gather(np.repeat(np.arange(len(loci)), per_locus)),
            _enum("test", tests, np.tile(np.arange(len(tests)), len(index))),
            pl.Series("n", n),
            pl.Series("k", k),
            *_p_columns(log_p),
            pl.Series("error", error),
            _enum("method", (None, *METHODS), method + 1),
            _enum("note", _NOTES, np.minimum(k, 2)),
        ]
    )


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


def _enum(name: str, values: Sequence[str | None], places: Ints) -> pl.Series:
    kind = pl.Enum([value for value in values if value is not None])
    return pl.Series(name, values, kind)[places.astype(np.uint32)]


def plain(rows: Frame) -> Frame:
    """As results hold them: text for enums, and null for NaN."""
    return rows.with_columns(pl.selectors.enum().cast(pl.String)).fill_nan(None)
