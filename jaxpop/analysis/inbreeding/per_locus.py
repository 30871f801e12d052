"""The rows of single loci. Each distinct sample is estimated once, and its row is repeated."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.inbreeding.options import Options
from jaxpop.analysis.inbreeding.patterns import evaluate
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding import Estimate, estimate
from jaxpop.stats.inbreeding._over_loci import plug_in_variance

NOT_CONVERGED = "not converged"
NO_HETEROZYGOTES = "at a bound: no heterozygotes"
EMPTY_CLASS = "at a bound: an allele has no homozygotes"
CHI_SQUARE_BIAS = "biased upwards, so it has no interval"


class LocusRows(NamedTuple):
    """A block's part of a table, before its repeated rows are written out."""

    distinct: pl.DataFrame
    index: NDArray[np.intp]
    """(loci, populations, estimators or tests) rows of `distinct`."""

    @classmethod
    def join(cls, parts: Sequence["LocusRows"], axis: int) -> "LocusRows":
        starts = np.cumsum([0, *(len(part.distinct) for part in parts)])
        index = [part.index + start for part, start in zip(parts, starts, strict=False)]
        return cls(pl.concat([part.distinct for part in parts]), np.concatenate(index, axis))

    def expand(self, loci: pl.Series, pops: Sequence[str]) -> pl.DataFrame:
        locus, pop, _ = np.indices(self.index.shape, np.uint32).reshape(3, -1)
        labels = {"pop": pl.Series(pops, dtype=pl.String).gather(pop), "locus": loci.gather(locus)}
        return pl.DataFrame(labels).hstack(self.distinct[self.index.ravel()])


def estimates(counts: Any, estimator: str, options: Options) -> pl.DataFrame:
    """A row for each of (samples, k) counts."""
    kernel = _kernel(estimator, options.information, options.inflation)
    return _rows(counts, estimator, evaluate(kernel, counts))


def chi_square_estimates(counts: Any, f: NDArray[np.float64], options: Options) -> pl.DataFrame:
    spread = evaluate(chi_square_variance, counts, f) * options.inflation
    nothing, at_bound = np.full(len(f), np.nan), spread == 0
    se = np.sqrt(np.where(at_bound, np.nan, spread))
    return _rows(counts, "chi_square", (f, se, nothing, nothing, np.zeros_like(at_bound)))


def chi_square_variance(counts: Counts, f: Any) -> Any:
    return plug_in_variance(f, counts, "chi_square")


def undefined(n: NDArray[Any], k: NDArray[Any]) -> dict[str, NDArray[np.bool_]]:
    """The samples that say nothing of f, by reason."""
    return {"no calls": n == 0, "monomorphic": k == 1, "one individual": n == 1}


def first_reason(reasons: Mapping[str, NDArray[np.bool_]]) -> pl.Series:
    """For each row, the first reason that holds, or null."""
    which = np.select(list(reasons.values()), list(range(len(reasons))), len(reasons))
    return pl.Series([*reasons, None], dtype=pl.String).gather(which)


def _rows(counts: Any, estimator: str, found: Sequence[Any]) -> pl.DataFrame:
    f, se, low, high, at_bound = found
    n, k = counts.n, counts.k
    reasons = undefined(n, k) | {
        NOT_CONVERGED: np.isnan(f if estimator == "chi_square" else f + low + high),
        "a single copy of the rarer allele says nothing of f": (counts.alleles.max(1) == 2 * n - 1),
        NO_HETEROZYGOTES: counts.heterozygotes == 0,
        "at a bound: no homozygotes": at_bound & (counts.heterozygotes == n),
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


@cache
def _kernel(estimator: str, information: str, inflation: float) -> Callable[[Counts], Estimate]:
    return partial(estimate, estimator=estimator, information=information, inflation=inflation)  # type: ignore[arg-type]
