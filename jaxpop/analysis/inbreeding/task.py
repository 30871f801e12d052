"""The pass over the loci."""

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.inbreeding import per_locus
from jaxpop.analysis.inbreeding.null_alleles import Calls, NullAlleles
from jaxpop.analysis.inbreeding.options import InbreedingOptions
from jaxpop.analysis.inbreeding.over_individuals import over_individuals, rehearsal
from jaxpop.analysis.inbreeding.over_loci import Populations
from jaxpop.analysis.inbreeding.patterns import (
    Patterns,
    PatternStore,
    count_patterns,
    find_patterns,
    widen_small,
)
from jaxpop.analysis.inbreeding.per_locus import LocusRows
from jaxpop.analysis.inbreeding.result import InbreedingResult
from jaxpop.analysis.inbreeding.whole_tables import (
    from_tables,
    locus_test_rows,
    population_test_rows,
)
from jaxpop.analysis.influence import SAMPLED, few_individuals_note, min_maf_note, sampler_for
from jaxpop.analysis.locus_sample import LocusSample
from jaxpop.analysis.stream import Context, Summary, Task
from jaxpop.data.block import Detail
from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import ALL, Dataset
from jaxpop.engine.runtime import report_progress, warming_up
from jaxpop.engine.sums import merge
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding.whole_tables import FromTables


class _Sums(NamedTuple):
    patterns: Any
    """The `PatternStore`, or a block's part of it."""
    nulls: Any
    """The `NullAlleles`, or a block's part of them, if they are fitted."""
    of_tables: dict[str, NDArray[np.float64]]
    sample: Any
    """The `LocusSample`, or a block's part of it, if individuals are resampled."""


class InbreedingTask(Task[InbreedingResult]):
    def __init__(self, data: Dataset, options: InbreedingOptions) -> None:
        self.options, self._pops, self._origin = options, data.populations, data.origin
        self._sampler = sampler_for(data, options.resample)

    @property
    def detail(self) -> Detail:
        by_name = self.options.per_locus or self.options.null_alleles
        return Detail.NAMES if by_name else Detail.PLACES

    def start(self) -> _Sums:
        nulls = NullAlleles(self.options, self._origin) if self.options.null_alleles else None
        return _Sums(
            PatternStore(len(self._pops)), nulls, {}, self._sampler and LocusSample(self._sampler)
        )

    def summarise(self, block: CountedBlock) -> Summary:
        options, groups = self.options, block.groups
        tables = [from_tables(block, group, options) for group in groups if options.needs_tables]
        counts = [part.counts for part in tables or groups]
        if options.per_locus:
            sets, indices = zip(*map(find_patterns, counts), strict=True)
            kept: list[Any] = [patterns.take(patterns.informative) for patterns in sets]
            rows = self._locus_rows(block, sets, indices, tables)
        else:
            kept, rows = list(map(count_patterns, counts)), {}
        loci = block.loci.get_column("locus", default=pl.Series())
        sums = _Sums(
            kept,
            (loci, list(map(Calls.of, groups, counts))) if options.null_alleles else None,
            reduce(merge, (found.sums() for found in tables), {}),
            self._sampler and self._sampler.draw(block),
        )
        return Summary(sums, {n: partial(own.expand, loci, self._pops) for n, own in rows.items()})

    def finish(self, sums: _Sums, context: Context) -> InbreedingResult:
        options, of_tables = self.options, sums.of_tables
        report_progress(context.runtime, "Combining loci for f", None)
        with sums.patterns as store:
            populations = Populations(store, options)
            chi_square = of_tables.get("chi_square", np.empty(0))
            names = [
                *options.estimator,
                *["ml"] * (options.null_alleles and "ml" not in options.estimator),
            ]
            loci = sums.sample and sums.sample.counted()
            with warming_up(rehearsal(loci, names), context.runtime.threads):
                columns = {name: populations.columns(name, chi_square) for name in names}
            individuals: dict[str, Any] = dict.fromkeys(names)
            if loci is not None:
                f = np.column_stack([own["f"] for own in columns.values()])
                individuals = dict(zip(names, over_individuals(loci, names, f), strict=True))
            estimates = [populations.rows(n, columns[n], individuals[n]) for n in options.estimator]
            tests = [population_test_rows(of_tables, populations, t, options) for t in options.test]
        small, over_loci = {}, None
        if options.null_alleles:
            rows, small["inbreeding_null_alleles"] = sums.nulls.finish(
                populations, context, individuals["ml"]
            )
            estimates.append(rows)
        table = self._by_population(estimates)
        shown = "pop", "locus", "estimator", "n", "k", "f", "se", "ci_low", "ci_high", "note"
        context.append("inbreeding", table.with_columns(k=pl.lit(None, pl.Int64)).select(shown))
        if tests:
            over_loci = self._by_population(tests).fill_nan(None)
            context.append("inbreeding_tests", over_loci)
        notes = min_maf_note(context.data)
        if sums.sample is not None:
            notes += sums.sample.note(SAMPLED.format("f"))
            notes += few_individuals_note("f", self._pops, np.bincount(context.data.sample_pops))
        return InbreedingResult(
            tables=context.tables(inbreeding_pops=table.drop("locus"), **small),
            resample=options.resample,
            tests_over_loci=over_loci,
            notes=(*_notes(options), *notes),
        )

    @cached_property
    def _estimators(self) -> dict[str, per_locus.SampleEstimator]:
        options = self.options
        return {name: per_locus.SampleEstimator(name, options) for name in options.estimator}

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
            return LocusRows(per_locus.chi_square_estimates(counts, f, self.options), each)

        tests = [
            LocusRows(locus_test_rows(tables, test, self.options), each)
            for test in self.options.test
        ]
        rows = {
            "inbreeding": list(map(estimates, self.options.estimator)),
            "inbreeding_tests": tests,
        }
        return {name: parts for name, parts in rows.items() if parts}

    def _by_population(self, tables: list[pl.DataFrame]) -> pl.DataFrame:
        """Interleave tables that have a row for each population."""
        index = np.arange(len(self._pops))[None, :, None]
        rows = LocusRows.join([LocusRows(table, index) for table in tables], axis=2)
        return rows.expand(pl.Series([ALL]), self._pops)


def _notes(options: InbreedingOptions) -> tuple[str, ...]:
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
