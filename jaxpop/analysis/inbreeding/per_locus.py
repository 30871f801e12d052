"""The rows of single loci. Each distinct sample is estimated once, and its row is repeated."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.inbreeding.options import InbreedingOptions
from jaxpop.analysis.inbreeding.patterns import evaluate, sizes
from jaxpop.engine.memo import Memo
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding import Estimate, estimate
from jaxpop.stats.inbreeding.over_loci import chi_square_variance

NOT_CONVERGED = "not converged"
NO_HETEROZYGOTES = "at a bound: no heterozygotes"
EMPTY_CLASS = "at a bound: an allele has no homozygotes"
CHI_SQUARE_BIAS = "biased upwards, so it has no interval"


class LocusRows(NamedTuple):
    """A block's part of a table, before its repeated rows are written out."""

    distinct: pl.DataFrame
    places: NDArray[np.intp]
    """(loci, populations, estimators or tests) rows of `distinct`."""

    @classmethod
    def join(cls, parts: Sequence["LocusRows"], axis: int) -> "LocusRows":
        starts = np.cumsum([0, *(len(part.distinct) for part in parts)])
        places = [part.places + start for part, start in zip(parts, starts, strict=False)]
        distinct = pl.concat([part.distinct for part in parts], rechunk=True)
        return cls(distinct, np.concatenate(places, axis))

    def expand(self, loci: pl.Series, pops: Sequence[str]) -> pl.DataFrame:
        n_loci, n_pops, each = self.places.shape
        pop = np.tile(np.arange(n_pops, dtype=np.uint32).repeat(each), n_loci)
        locus = np.arange(n_loci, dtype=np.uint32).repeat(n_pops * each)
        labels = {"pop": pl.Series(pops, dtype=pl.String).gather(pop), "locus": loci.gather(locus)}
        return pl.DataFrame(labels).hstack(self.distinct[self.places.ravel().astype(np.uint32)])


class SampleEstimator:
    """Turns (samples, k) sorted counts into a row for each."""

    def __init__(self, estimator: str, options: InbreedingOptions) -> None:
        self._estimator = estimator
        self._compute = partial(
            _values,
            estimator=estimator,
            information=options.information,
            inflation=options.inflation,
        )
        self._memo = Memo(len(Estimate._fields))

    def __call__(self, counts: Any) -> pl.DataFrame:
        *numbers, at_bound = self._values(counts).T
        return _rows(counts, self._estimator, (*numbers, at_bound > 0))

    def _values(self, counts: Any) -> NDArray[np.float64]:
        if counts.alleles.shape[1] > 2:
            return self._compute(counts)
        return self._memo.recall(
            [*counts.alleles.T, counts.homozygotes[:, 1]],
            lambda places: self._compute(Counts(*(array[places] for array in counts))),
        )


def chi_square_estimates(
    counts: Any, f: NDArray[np.float64], options: InbreedingOptions
) -> pl.DataFrame:
    spread = evaluate(chi_square_variance, counts, f) * options.inflation
    nothing, at_bound = np.full(len(f), np.nan), spread == 0
    se = np.sqrt(np.where(at_bound, np.nan, spread))
    return _rows(counts, "chi_square", (f, se, nothing, nothing, np.zeros_like(at_bound)))


def undefined(n: NDArray[Any], k: NDArray[Any]) -> dict[str, NDArray[np.bool_]]:
    """The samples that say nothing of f, by reason."""
    return {"no calls": n == 0, "monomorphic": k == 1, "one individual": n == 1}


def first_reason(reasons: Mapping[str, NDArray[np.bool_]]) -> pl.Series:
    """For each row, the first reason that holds, or null."""
    which = np.select(list(reasons.values()), list(range(len(reasons))), len(reasons))
    return pl.Series([*reasons, None], dtype=pl.String).gather(which)


def _rows(counts: Any, estimator: str, found: Sequence[Any]) -> pl.DataFrame:
    f, se, low, high, at_bound = found
    n, k, heterozygotes = sizes(counts)
    reasons = undefined(n, k) | {
        NOT_CONVERGED: np.isnan(f if estimator == "chi_square" else f + low + high),
        "a single copy of the rarer allele says nothing of f": (counts.alleles[:, 0] == 2 * n - 1),
        NO_HETEROZYGOTES: heterozygotes == 0,
        "at a bound: no homozygotes": at_bound & (heterozygotes == n),
        EMPTY_CLASS: at_bound,
        CHI_SQUARE_BIAS: np.full(len(f), estimator == "chi_square"),
    }
    values = {"f": f, "se": se, "ci_low": low, "ci_high": high}
    return pl.DataFrame({"n": n, "k": k}).select(
        pl.lit(estimator).alias("estimator"),
        pl.col("n", "k").cast(pl.Int64),
        **{name: np.where((n > 1) & (k > 1), value, np.nan) for name, value in values.items()},
        note=first_reason(reasons),
    )


def _values(counts: Counts, **settings: Any) -> NDArray[np.float64]:
    return np.column_stack(evaluate(estimate, counts, **settings))
