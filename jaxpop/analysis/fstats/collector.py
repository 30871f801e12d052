"""Adds up the blocks' sums, and makes the tables of estimates from them."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from jaxpop.analysis.census import Census
from jaxpop.analysis.fstats.estimates import estimate, statistics_of
from jaxpop.analysis.fstats.permutations import p_values
from jaxpop.analysis.fstats.result import FstResult
from jaxpop.analysis.fstats.task import FstTask, Summary
from jaxpop.analysis.fstats.terms import N_LOCI, Model, Quantity
from jaxpop.analysis.fstats.units import UnitSums
from jaxpop.analysis.fstats.windows import WindowSums, undefined_note
from jaxpop.analysis.sink import store
from jaxpop.analysis.stream import Context
from jaxpop.data.dataset import ALL
from jaxpop.data.kernels import Kernel
from jaxpop.stats.fstats import FStatistics, reynolds_distance

_reynolds_distance = Kernel(reynolds_distance, light=True)


class _Totals:
    """The sums over the loci of one ploidy."""

    def __init__(self, task: FstTask) -> None:
        self.units: dict[str, UnitSums] = defaultdict(lambda: UnitSums(task.options.jackknife))
        self.permuted: dict[str, Any] = defaultdict(int)

    def add(self, summary: Summary) -> None:
        for name, sums in summary.by_unit.items():
            self.units[name].add(summary.keys, sums)
        for test, sums in summary.permuted.items():
            self.permuted[test] += sums


class FstCollector:
    def __init__(self, task: FstTask, context: Context) -> None:
        self._task, self._sink = task, context.sink
        self._by_ploidy: dict[bool, _Totals] = defaultdict(lambda: _Totals(task))
        self._streamed: dict[str, None] = {}
        names = pl.Series(context.data.populations)
        first, second = np.triu_indices(task.n_pops if task.pairwise else 0, 1)
        self._pairs = pl.DataFrame({"pop1": names.gather(first), "pop2": names.gather(second)})
        self._windows = None
        if task.windows is not None:
            comparisons = pl.concat([pl.DataFrame({"pop1": [ALL], "pop2": [ALL]}), self._pairs])
            from_start = not context.data.locus_filter.regions
            self._windows = WindowSums(task.windows, comparisons, from_start)

    def add(self, summary: Summary) -> None:
        self._by_ploidy[summary.haploid].add(summary)
        if self._windows is not None and summary.stretches is not None:
            self._windows.add(summary.haploid, summary.stretches)
        for name, rows in summary.tables.items():
            self._stream(name, rows)

    def finish(self, census: Census) -> FstResult:
        haploid = False not in self._by_ploidy
        model = self._task.model(haploid)
        maker = _TableMaker(self._task, model, self._by_ploidy[haploid])
        small = {"fstats": maker.overall()}
        if self._task.options.pairwise or self._task.options.distances:
            small["fstats_pairs"] = maker.pairs(self._pairs)
        if self._task.groups:
            small["fstats_levels"] = maker.levels()
            self._stream("fstats_components", maker.components())
        if self._windows is not None:
            for rows in self._windows.tables(haploid, model.theta_only):
                self._stream("fstats_windows", rows)
        tables = store(self._sink, **small) | {n: self._sink.scan(n) for n in self._streamed}
        notes = []
        if haploid and census.touched["haploid"]:
            notes.append("All loci are haploid, so theta is from the haploid analysis of variance.")
        if left_out := census.n_loci - small["fstats"]["n_loci"][0]:
            notes.append(
                f"Loci that add nothing to the overall F-statistics, for having too few calls "
                f"or being haploid: {left_out:,}."
            )
        return FstResult(tables=tables, notes=tuple(notes), options=self._task.options)

    def _stream(self, name: str, rows: pl.DataFrame) -> None:
        self._streamed[name] = None
        self._sink.append(name, rows)


class _TableMaker:
    def __init__(self, task: FstTask, model: Model, totals: _Totals) -> None:
        self._task, self._model, self._totals = task, model, totals
        self._quantities = task.quantities(model)

    def overall(self) -> pl.DataFrame:
        names = FStatistics._fields
        table = self._estimates("overall").insert_column(0, pl.Series("statistic", names))
        if self._task.options.permutations:
            table = self._with_p(table, self._quantities["overall"], list(names))
        meaningful = pl.Series(self._model.meaningful(self._task.n_pops))
        one_pop = self._task.n_pops == 1
        other = "haploid" if self._model.haploid else "this estimator gives F_ST alone"
        reason = pl.Series(["one population" if one_pop else other] * 2 + [other])
        return table.with_columns(
            pl.when(meaningful).then(pl.col(pl.Float64)),
            note=pl.when(meaningful).then("note").otherwise(reason),
        )

    def pairs(self, names: pl.DataFrame) -> pl.DataFrame:
        if not self._task.pairwise:  # one population: the columns, and no rows
            table = self._estimates("overall").clear()
            return names.hstack(table.rename({"estimate": "F_ST"}))
        table = self._estimates("pairs")
        if self._task.options.permutations:
            table = self._with_p(table, self._quantities["pairs"], ["pairs"] * len(table))
        columns = {"reynolds": np.asarray(_reynolds_distance(table["estimate"].to_numpy()))}
        if "distances" in self._quantities:
            total = self._totals.units["distances"].finish().sum(0, keepdims=True)
            distance, error = statistics_of(self._quantities["distances"], total).reshape(-1, 2).T
            columns |= {"robertson_hill": distance, "robertson_hill_se": error}
        table = names.hstack(table.rename({"estimate": "F_ST"})).with_columns(**columns)
        return table.select(pl.exclude("note"), "note")

    def levels(self) -> pl.DataFrame:
        names = self._task.component_names(self._model)[:-1]
        outer, inner = np.triu_indices(len(names))
        labels = {"level": pl.Series(names)[inner], "within": pl.Series(["total", *names])[outer]}
        table = self._estimates("levels")
        if self._task.options.permutations:
            tests = [f"level {i}" if i == j else "" for i, j in zip(outer, inner, strict=True)]
            table = self._with_p(table, self._quantities["levels"], tests)
        unreplicated = pl.lit("no locus has replicate units at every level")
        table = table.with_columns(
            note=pl.when(pl.col("n_loci") == 0).then(unreplicated).otherwise("note")
        )
        return pl.DataFrame(labels).hstack(table.rename({"estimate": "F"}))

    def components(self) -> pl.DataFrame:
        total = self._totals.units["levels"].finish().sum(0)[0]
        variances = np.where(total[N_LOCI] > 0, total[:N_LOCI], np.nan)
        names = self._task.component_names(self._model)
        return pl.DataFrame({"locus": ALL, "level": names, "variance": variances})

    def _estimates(self, name: str) -> pl.DataFrame:
        options, units = self._task.options, self._totals.units[name]
        values = estimate(
            self._quantities[name], units.finish(), options.bootstrap, self._task.seed
        )
        method = f"{'bootstrap' if options.bootstrap else 'jackknife'} over {units.describe()}"
        note = (
            undefined_note()
            .when(pl.col("estimate").is_nan())
            .then(pl.lit("no variation within populations"))
            .when(pl.col("se").is_nan())
            .then(pl.lit("too few polymorphic loci or blocks for an error"))
        )
        return pl.DataFrame(values._asdict()).with_columns(method=pl.lit(method), note=note)

    def _with_p(self, table: pl.DataFrame, quantity: Quantity, tests: list[str]) -> pl.DataFrame:
        """Row i is judged against the same statistic under the permutations of `tests[i]`."""
        observed, p = table["estimate"].to_numpy(), np.full(len(table), np.nan)
        for test in set(tests) & set(self._totals.permuted):
            rows = np.array(tests) == test
            permuted = statistics_of(quantity, self._totals.permuted[test])
            p[rows] = p_values(observed, permuted)[rows]
        return table.insert_column(table.columns.index("note"), pl.Series("p", p))
