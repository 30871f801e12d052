"""Bias, variance, mean square error, coverage and rejection rate, added up batch by batch."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.study.program import FIELDS

Floats = NDArray[np.float64]

_MEANS = ("mean", "bias", "mse", "coverage", "rejection", "truth")
_FIGURES = ("mean", "bias", "variance", "mse", "coverage", "rejection")
COLUMNS = ("defined", "truth", *(name + end for name in _FIGURES for end in ("", "_se")), "note")


class Moments:
    """Running sums of the first four powers of the finite values along the last axis."""

    def __init__(self) -> None:
        self._origin: Floats = np.array(np.nan)
        self._sums: Floats = np.array(0.0)

    def add(self, values: Floats) -> None:
        defined = np.isfinite(values)
        # Measuring from the first value keeps a large mean from swamping a small variance.
        first = np.take_along_axis(values, defined.argmax(-1, keepdims=True), -1)[..., 0]
        self._origin = np.where(np.isfinite(self._origin), self._origin, first)
        x = np.where(defined, values - self._origin[..., None], 0)
        square = x * x
        powers = [x.sum(-1), square.sum(-1), np.vecdot(square, x), np.vecdot(square, square)]
        self._sums = self._sums + np.stack([np.count_nonzero(defined, axis=-1), *powers])

    def results(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The count, the mean and its standard error, and the variance and its standard error."""
        n = self._sums[0]
        m1, m2, m3, m4 = self._sums[1:] / n
        variance = np.maximum(m2 - m1**2, 0) * n / (n - 1)
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        spread = np.maximum(fourth - variance**2 * (n - 3) / (n - 1), 0)
        return n, self._origin + m1, np.sqrt(variance / n), variance, np.sqrt(spread / n)


class Summary:
    """Of one point of the grid."""

    def __init__(self, truth: float, alpha: float, keep_replicates: bool) -> None:
        self._truth, self._alpha = truth, alpha
        self._moments = {name: Moments() for name in _MEANS}
        self._replicates = 0
        self._kept: list[Floats] | None = [] if keep_replicates else None

    @np.errstate(invalid="ignore", over="ignore")
    def add(self, values: Floats) -> None:
        """Take (estimators, FIELDS, replicates)."""
        estimate, _, low, high, p, truth = np.moveaxis(values, 1, 0)
        np.copyto(truth, self._truth, where=np.isnan(truth))
        error = estimate - truth
        unknown = np.isnan(low) | np.isnan(high) | np.isnan(truth)
        coverage = np.where(unknown, np.nan, (low <= truth) & (truth <= high))
        rejection = np.where(np.isnan(p), np.nan, p <= self._alpha)
        terms = (estimate, error, error**2, coverage, rejection, truth)
        for moments, term in zip(self._moments.values(), terms, strict=True):
            moments.add(term)
        self._replicates += values.shape[-1]
        if self._kept is not None:
            self._kept.append(values)

    @np.errstate(invalid="ignore", divide="ignore")
    def table(self, estimators: list[str]) -> pl.DataFrame:
        columns, counts = {}, {}
        for name, moments in self._moments.items():
            counts[name], columns[name], columns[f"{name}_se"], *spread = moments.results()
            if name == "mean":
                columns["variance"], columns["variance_se"] = spread
        used = np.stack([counts[name] for name in ("mean", "coverage", "rejection")], 1).astype(int)
        notes = pl.Series([self._note(*row) for row in used.tolist()], dtype=pl.String)
        table = pl.DataFrame(
            {**columns, "estimator": estimators, "defined": used.max(1), "note": notes}
        )
        return table.select("estimator", *COLUMNS)

    def _note(self, estimates: int, intervals: int, tests: int) -> str | None:
        counts = {"estimate": estimates, "interval": intervals, "P value": tests}
        if not any(counts.values()):
            return "undefined in every replicate"
        lacking = [
            f"no {what} in {self._replicates - count:,} replicates"
            for what, count in counts.items()
            if 0 < count < self._replicates
        ]
        return "; ".join(lacking) or None

    def replicates(self, estimators: list[str]) -> pl.DataFrame:
        values = np.concatenate(self._kept or [], -1)
        labels = {
            "estimator": pl.Series(estimators).gather(
                np.arange(len(values)).repeat(self._replicates)
            ),
            "replicate": np.tile(np.arange(self._replicates), len(values)),
        }
        return pl.DataFrame(labels | {name: values[:, i].ravel() for i, name in enumerate(FIELDS)})
