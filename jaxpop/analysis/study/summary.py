"""Bias, variance, mean square error, coverage and rejection rate, added up batch by batch."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxpop.analysis.study.program import FIELDS, Fields
from jaxpop.stats.moments import Floats, Moments

_MEANS = ("mean", "bias", "mse", "coverage", "rejection", "truth")
_FIGURES = ("mean", "bias", "variance", "mse", "coverage", "rejection")
COLUMNS = ("defined", "truth", *(name + end for name in _FIGURES for end in ("", "_se")), "note")


class Summary:
    """Of one point of the grid."""

    def __init__(self, estimators: list[str], truth: float, alpha: float, keep: bool) -> None:
        self._estimators, self._truth, self._alpha = estimators, truth, alpha
        self._moments = {name: Moments(len(estimators)) for name in _MEANS}
        self.added = 0
        self._kept: list[Fields] | None = [] if keep else None

    @np.errstate(invalid="ignore", over="ignore")
    def add(self, fields: Fields) -> None:
        for name, term in self._terms(fields):
            self._moments[name].add(term)
        self.added += next(iter(fields.values())).shape[-1]
        if self._kept is not None:
            self._kept.append(fields)

    def _terms(self, fields: Fields) -> Iterator[tuple[str, Floats]]:
        truth = np.full((len(self._estimators), 1), self._truth)
        if "truth" in fields:
            truth = np.where(np.isnan(fields["truth"]), truth, fields["truth"])
        yield "truth", truth
        if "estimate" in fields:
            error = fields["estimate"] - truth
            yield from {"mean": fields["estimate"], "bias": error, "mse": error**2}.items()
        if "ci_low" in fields:
            low, high = fields["ci_low"], fields["ci_high"]
            unknown = np.isnan(low) | np.isnan(high) | np.isnan(truth)
            yield "coverage", np.where(unknown, np.nan, (low <= truth) & (truth <= high))
        if "p" in fields:
            yield "rejection", np.where(np.isnan(fields["p"]), np.nan, fields["p"] <= self._alpha)

    @np.errstate(invalid="ignore", divide="ignore")
    def table(self) -> pl.DataFrame:
        columns, counts = {}, {}
        for name, moments in self._moments.items():
            counts[name], columns[name], columns[f"{name}_se"], *spread = moments.results()
            if name == "mean":
                columns["variance"], columns["variance_se"] = spread
        used = np.stack([counts[name] for name in ("mean", "coverage", "rejection")], 1).astype(int)
        notes = pl.Series([self._note(*row) for row in used.tolist()], dtype=pl.String)
        table = pl.DataFrame(
            {**columns, "estimator": self._estimators, "defined": used.max(1), "note": notes}
        )
        return table.select("estimator", *COLUMNS)

    def _note(self, estimates: int, intervals: int, tests: int) -> str | None:
        counts = {"estimate": estimates, "interval": intervals, "P value": tests}
        if not any(counts.values()):
            return "undefined in every replicate"
        lacking = [
            f"no {what} in {self.added - count:,} replicates"
            for what, count in counts.items()
            if 0 < count < self.added
        ]
        return "; ".join(lacking) or None

    def replicates(self) -> pl.DataFrame:
        kept = self._kept or []
        rows, numbers = np.indices((len(self._estimators), self.added)).reshape(2, -1)
        labels = {"estimator": pl.Series(self._estimators).gather(rows), "replicate": numbers}
        fields = {
            name: np.hstack([batch[name] for batch in kept]).ravel() if name in kept[0] else np.nan
            for name in FIELDS
        }
        return pl.DataFrame(labels | fields)
