"""The rows of the two tables."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.hwe.samples import Outcomes
from jaxpop.data.dataset import ALL
from jaxpop.engine.batching import aligned_empty
from jaxpop.exact.levene import Floats
from jaxpop.exact.multisample import Pool, multisample_test
from jaxpop.exact.settings import LINEAR, METHODS, ONE_SIDED, Settings, at_the_floor, statistic_of
from jaxpop.io.columns import Coded, Columns
from jaxpop.stats.linkage import corrected_log_p
from jaxpop.stats.resampling import adjusted_p

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

UNRESOLVED = "P may be far smaller than the draws can show: lower --precision"
UNCORRECTED = "too few individuals to correct for linkage"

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
    loci: pl.Series,
    pops: tuple[str, ...],
    sizes: NDArray[Any],
    outcomes: Outcomes,
    tests: tuple[str, ...],
) -> Columns:
    """By locus, then population, then test."""
    whole = sizes[:2] if sizes.dtype.kind == "i" else sizes[:2].astype(np.int64)  # from reads
    n, k = whole.repeat(len(tests), 1) if len(tests) > 1 else whole
    per_locus, notes = len(n) // len(loci), np.minimum(k, 2).astype(np.int8)
    notes[unresolved(outcomes)] = _NOTES.index(UNRESOLVED)
    if per_locus > 1:
        loci = loci.gather(np.repeat(np.arange(len(loci)), per_locus))
    return Columns(
        {
            "pop": _cycle(pops, len(tests), len(n)),
            "locus": loci,
            "test": _cycle(tests, 1, len(n)),
            "n": n,
            "k": k,
            **_p_columns(outcomes.log_p.ravel()),
            "error": outcomes.error.ravel(),
            "method": Coded(outcomes.method.ravel() + 1, (None, *METHODS)),
            "note": Coded(notes, _NOTES),
        }
    )


def unresolved(outcomes: Outcomes) -> NDArray[np.intp]:
    """The places among `sample_rows` of Monte Carlo P values that may be far smaller."""
    drawn = np.flatnonzero(outcomes.method == METHODS.index("monte_carlo"))
    return drawn[at_the_floor(outcomes.log_p.flat[drawn], outcomes.error.flat[drawn])]


class Row(NamedTuple):
    test: str
    n_samples: int
    statistic: float | None = None
    log_p: float | None = None
    error: float | None = None
    method: str | None = None
    note: str | None = None


def multisample_tests(settings: Settings) -> tuple[str, ...]:
    return tuple(test for test in settings.tests if statistic_of(test) in LINEAR)


def pool_rows(pool: Pool, settings: Settings) -> list[Row]:
    """A row for each of the `multisample_tests`."""
    tests = multisample_tests(settings)
    if pool.n_samples == 0:
        return [Row(test, 0, note="no polymorphic sample") for test in tests]
    found = {
        s: multisample_test(pool, s, settings) for s in dict.fromkeys(map(statistic_of, tests))
    }
    rows = []
    for test in tests:
        statistic, side = ONE_SIDED[test]
        value, tails, method = found[statistic]
        log_p = tails.log_deficit if side == "deficit" else tails.log_excess
        rough = tails.error > settings.linear_precision
        note = "the precision asked for is out of reach" if rough else None
        if method == "monte_carlo" and not rough and at_the_floor(log_p, tails.error):
            note = UNRESOLVED
        rows.append(Row(test, pool.n_samples, value, log_p, tails.error, method, note))
    return rows


def multisample_rows(
    labels: Sequence[tuple[str, str]], rows: Sequence[list[Row]], inflations: Any = 1.0
) -> pl.DataFrame:
    """`labels` holds the population and locus of each list of rows, and `inflations` a value for
    each row."""
    cells = [(*label, *row) for label, some in zip(labels, rows, strict=True) for row in some]
    table = pl.DataFrame(cells, _MULTISAMPLE, orient="row")
    place = table.columns.index("log_p")
    inflation = np.where(table["n_samples"].to_numpy() > 1, np.maximum(inflations, 1), 1)
    log_p = table["log_p"].to_numpy()
    p = pl.DataFrame(_p_columns(log_p))
    corrected = _p_columns(log_p if (inflation == 1).all() else corrected_log_p(log_p, inflation))
    more = [pl.Series("inflation", np.where(np.isnan(log_p), np.nan, inflation))]
    more += [pl.Series(f"{name}_corrected", values) for name, values in corrected.items()]
    table = pl.DataFrame([*table[:, :place], *p, *table[:, place + 1 :], *more]).fill_nan(None)
    uncorrected = pl.col("p").is_not_null() & pl.col("inflation").is_null()
    return table.with_columns(pl.coalesce("note", pl.when(uncorrected).then(pl.lit(UNCORRECTED))))


def with_adjusted(table: pl.DataFrame, methods: Sequence[Any]) -> pl.DataFrame:
    """Add `p_holm` or `p_bh` after `log10_p`. A family is one test of single samples, of loci, of
    populations or of everything."""
    over = {"pop": pl.col("pop").cast(pl.String) == ALL, "locus": pl.col("locus") == ALL}
    families = table.select("test", **over).with_row_index().group_by("test", *over).all()["index"]
    p, place = table["p"].to_numpy(), table.columns.index("log10_p") + 1
    for method in reversed(methods):
        adjusted = np.empty_like(p)
        for rows in map(pl.Series.to_numpy, families):
            adjusted[rows] = adjusted_p(p[rows], method)
        table.insert_column(place, pl.Series(f"p_{method}", adjusted))
    return table


def _p_columns(log_p: Floats) -> dict[str, Floats]:
    p, log10_p = (aligned_empty(log_p.shape, float) for _ in range(2))  # as the writer takes them
    np.divide(log_p, math.log(10), out=log10_p)
    log10_p += 0.0  # makes -0 plain
    return {"p": np.exp(log_p, out=p), "log10_p": log10_p}


@lru_cache(maxsize=4)
def _cycle(values: tuple[str, ...], each: int, length: int) -> Coded:
    """Every value `each` times, over and over. Most blocks are of one length."""
    turn = np.arange(len(values), dtype=np.min_scalar_type(len(values))).repeat(each)
    return Coded(np.tile(turn, length // len(turn)), values)


def plain(rows: Frame) -> Frame:
    """As results hold them: text for enums, and null for NaN."""
    return rows.with_columns(pl.selectors.enum().cast(pl.String)).fill_nan(None)
