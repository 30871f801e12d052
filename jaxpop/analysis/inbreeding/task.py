"""The pass over the loci."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.census import Census
from jaxpop.analysis.inbreeding import per_locus
from jaxpop.analysis.inbreeding.null_alleles import Calls, NullAlleles
from jaxpop.analysis.inbreeding.options import DEFAULT_ESTIMATORS, Options, family_sizes, names
from jaxpop.analysis.inbreeding.over_loci import Populations
from jaxpop.analysis.inbreeding.patterns import Patterns, PatternStore, find_patterns, widen_small
from jaxpop.analysis.inbreeding.per_locus import LocusRows
from jaxpop.analysis.inbreeding.result import InbreedingResult
from jaxpop.analysis.inbreeding.whole_tables import (
    FromTables,
    from_tables,
    locus_test_rows,
    population_test_rows,
)
from jaxpop.analysis.runtime import Runtime, report_progress
from jaxpop.analysis.sink import store
from jaxpop.analysis.stream import Context, Input, as_dataset, run_task
from jaxpop.data.block import Detail
from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import ALL
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding._maximum import Information


def inbreeding(
    data: Input,
    *,
    per_locus: bool = False,
    estimator: str | Iterable[str] = DEFAULT_ESTIMATORS,
    test: str | Iterable[str] = (),
    information: Information = "observed",
    pool_below: float = 0.0,
    sib_families: int | Iterable[int] = (),
    null_alleles: bool = False,
    failure_rate: float | None = None,
    seed: int = 0,
    runtime: Runtime | None = None,
) -> InbreedingResult:
    """Estimate each population's inbreeding coefficient f, with its error and 95% interval.

    Args:
        per_locus: Give a row for each locus too.
        estimator: Any of `weir_cockerham`, `robertson_hill`, `ml`, `ml_fixed_p`,
            `heterozygosity`, `homozygosity` and `chi_square`. The summary leads with the first.
        test: Large-sample tests: `robertson_hill` and `likelihood_ratio` of f = 0, and
            `homogeneity` and `residual` of whether one f fits every genotype.
        information: The Fisher information behind the standard errors of `ml`.
        pool_below: Merge the alleles that are rarer than this in a sample.
        sib_families: The sizes of the full-sib families in a sample, which widen its errors.
        null_alleles: Also fit f jointly with a null allele at each locus.
        failure_rate: For `null_alleles`, the known share of calls that fail for other reasons.
            By default it is estimated, and only loci with significant signs get a null allele.
        seed: Taken by every analysis. This one draws nothing at random.
    """
    task = InbreedingTask(
        per_locus=per_locus,
        estimators=names(estimator),
        tests=names(test),
        information=information,
        pool_below=pool_below,
        sib_families=family_sizes(sib_families),
        null_alleles=null_alleles,
        failure_rate=failure_rate,
    )
    return run_task(as_dataset(data), task, runtime)


class _Summary(NamedTuple):
    loci: pl.Series | None
    patterns: list[Patterns]
    rows: dict[str, LocusRows]
    """By the name of their table."""
    sums: list[dict[str, NDArray[np.float64]]]
    calls: list[Calls]


@dataclass(frozen=True, kw_only=True)
class InbreedingTask(Options):
    @property
    def detail(self) -> Detail:
        return Detail.NAMES if self.per_locus or self.null_alleles else Detail.PLACES

    def map(self, block: CountedBlock) -> _Summary:
        groups = block.groups
        tables = [from_tables(block, group, self) for group in groups if self.needs_tables]
        counts = [part.counts for part in tables or groups]
        sets, indices = zip(*map(find_patterns, counts), strict=True)
        return _Summary(
            loci=block.loci["locus"] if self.per_locus or self.null_alleles else None,
            patterns=[patterns.take(patterns.informative) for patterns in sets],
            rows=self._locus_rows(block, sets, indices, tables) if self.per_locus else {},
            sums=[found.sums() for found in tables],
            calls=list(map(Calls.of, groups, counts)) if self.null_alleles else [],
        )

    def collector(self, context: Context) -> "_Collector":
        return _Collector(self, context)

    @cached_property
    def _estimators(self) -> dict[str, per_locus.SampleEstimator]:
        return {name: per_locus.SampleEstimator(name, self) for name in self.estimators}

    def _locus_rows(
        self,
        block: CountedBlock,
        sets: Sequence[Patterns],
        indices: Sequence[NDArray[np.intp]],
        tables: Sequence[FromTables],
    ) -> dict[str, LocusRows]:
        of_groups: dict[str, list[LocusRows]] = {}
        for number, (patterns, index) in enumerate(zip(widen_small(sets), indices, strict=True)):
            rows = self._group_rows(patterns, index[..., None], tables[number] if tables else None)
            for name, parts in rows.items():
                of_groups.setdefault(name, []).append(LocusRows.join(parts, axis=2))
        order = np.argsort(np.concatenate([group.rows for group in block.groups]), kind="stable")
        joined = {name: LocusRows.join(parts, axis=0) for name, parts in of_groups.items()}
        return {name: rows._replace(places=rows.places[order]) for name, rows in joined.items()}

    def _group_rows(
        self, patterns: Patterns, index: NDArray[np.intp], tables: Any
    ) -> dict[str, list[LocusRows]]:
        """What depends on more than the pattern has a row for every sample."""
        each = np.arange(index.size).reshape(index.shape)

        def estimates(estimator: str) -> LocusRows:
            if estimator != "chi_square":
                return LocusRows(self._estimators[estimator](patterns.counts), index)
            counts = Counts(*(array[index.ravel()] for array in patterns.counts))
            f = tables.chi_square.ravel()
            return LocusRows(per_locus.chi_square_estimates(counts, f, self), each)

        tests = [LocusRows(locus_test_rows(tables, test, self), each) for test in self.tests]
        rows = {"inbreeding": list(map(estimates, self.estimators)), "inbreeding_tests": tests}
        return {name: parts for name, parts in rows.items() if parts}


class _Collector:
    def __init__(self, options: Options, context: Context) -> None:
        self._options, self._context = options, context
        self._pops = context.data.populations
        self._store = PatternStore(len(self._pops))
        self._sums: dict[str, Any] = {}
        self._nulls = NullAlleles(context, options) if options.null_alleles else None

    def add(self, summary: _Summary) -> None:
        for patterns in summary.patterns:
            self._store.add(patterns)
        for sums in summary.sums:
            self._sums = {name: self._sums.get(name, 0) + sums[name] for name in sums}
        if summary.loci is None:
            return
        for name, rows in summary.rows.items():
            self._context.sink.append(name, rows.expand(summary.loci, self._pops))
        if self._nulls is not None:
            self._nulls.add(summary.loci, summary.calls)

    def finish(self, census: Census) -> InbreedingResult:
        options, sink = self._options, self._context.sink
        report_progress(self._context.runtime, "Combining loci for f", None)
        with self._store:
            populations = Populations(self._store, options)
            chi_square = self._sums.get("chi_square", np.empty(0))
            estimates = [populations.rows(name, chi_square) for name in options.estimators]
            tests = [
                population_test_rows(self._sums, populations, name, options)
                for name in options.tests
            ]
        small = {}
        if self._nulls is not None:
            rows, small["inbreeding_null_alleles"] = self._nulls.finish(populations)
            estimates.append(rows)
        table = self._by_population(estimates)
        last_rows = {
            "inbreeding": table.with_columns(k=pl.lit(None, pl.Int64)).select(
                "pop", "locus", "estimator", "n", "k", "f", "se", "ci_low", "ci_high", "note"
            )
        }
        if tests:
            last_rows["inbreeding_tests"] = self._by_population(tests)
        store(sink, **last_rows)
        tables = {name: sink.scan(name) for name in last_rows}
        return InbreedingResult(
            tables=tables | store(sink, inbreeding_pops=table.drop("locus"), **small),
            tests_over_loci=last_rows["inbreeding_tests"].fill_nan(None) if tests else None,
            notes=_notes(options),
        )

    def _by_population(self, tables: list[pl.DataFrame]) -> pl.DataFrame:
        """Interleave tables that have a row for each population."""
        index = np.arange(len(self._pops))[None, :, None]
        rows = LocusRows.join([LocusRows(table, index) for table in tables], axis=2)
        return rows.expand(pl.Series([ALL]), self._pops)


def _notes(options: Options) -> tuple[str, ...]:
    notes = []
    if options.pool_below:
        notes.append(f"For f, alleles rarer than {options.pool_below:g} in a sample were pooled.")
    if options.sib_families:
        notes.append(
            f"Full-sib families multiply the sampling variance of f by {options.inflation:.3f}."
        )
    if options.null_alleles and options.failure_rate is None:
        notes.append(
            "Null alleles at every locus cannot be told from inbreeding with failed calls, so "
            "they are fitted only where they are significant. With --failure-rate 0, every "
            "missing call is taken for a null homozygote and every locus may have one."
        )
    return tuple(notes)
