"""The mating analysis from end to end."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, replace
from operator import call
from typing import Any

import numpy as np
import polars as pl

from jaxpop.analysis.mating import bootstrap, classes, estimates, tables
from jaxpop.analysis.mating.design import Sample, Units, make_samples, starting_values
from jaxpop.analysis.mating.goodness import goodness_of_fit
from jaxpop.analysis.mating.intervals import Estimate
from jaxpop.analysis.mating.markers import choose_panel, find_mismatches
from jaxpop.analysis.mating.options import BY_GROUP, MatingOptions
from jaxpop.analysis.mating.problem import Problem
from jaxpop.analysis.mating.result import MatingResult, notes_on
from jaxpop.analysis.mating.single_loci import fit_each_locus, single_locus_table
from jaxpop.analysis.mating.tables import Study
from jaxpop.analysis.result import Sink, store
from jaxpop.data.calls import MISSING
from jaxpop.data.dataset import ALL
from jaxpop.data.families import Families
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.runtime import Runtime, computing, map_on_threads, report_progress
from jaxpop.errors import InputError, require_choice
from jaxpop.stats.mating import batched

_ROWS = ("t", "t_single", "t_minus_t_single", "t_shaw", "F", "error_rate", "loglik")
_SCHEMA = {
    "parameter": pl.String,
    **dict.fromkeys(["estimate", "se", "ci_low", "ci_high"], pl.Float64),
    **dict.fromkeys(["note", "interval"], pl.String),
}
_MOST_ALLELES_FOR_CLASSES = 4

_infer = Kernel(batched.infer, static_argnums=0)


def run_mating(
    families: Families, options: MatingOptions, runtime: Runtime, sink: Sink
) -> MatingResult:
    study = prepare(families, options)
    t_locus = _t_locus(study, options)
    pieces = defaultdict(list)
    with computing(runtime):
        samples = make_samples(study.panel, study.units, _groups(study, options), options, t_locus)
        for number, sample in enumerate(samples):
            report_progress(runtime, "Fitting", number / len(samples) if number else None)
            made = _analyse(study, sample, options, t_locus, len(samples), runtime)
            for name, table in made.items():
                pieces[name].append(table.select(pl.lit(sample.name).alias("group"), pl.all()))
    joined = {name: pl.concat(parts) for name, parts in pieces.items()}
    notes = notes_on(joined["mating"], study, options)
    return MatingResult(tables=store(sink, **joined), notes=notes)


def prepare(families: Families, options: MatingOptions) -> Study:
    panel = choose_panel(families, options)
    index = families.family_index
    members = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    # In the order of their names, so that the order of the file changes no random draw.
    labels = list(zip(families.names, families.groups or families.names, strict=True))
    order = np.array(sorted(range(len(labels)), key=labels.__getitem__))
    units = Units([members[family] for family in order], order)
    if options.bulked:
        if panel.mothers.max() < 0:
            remedy = "Give each lot's maternal genotype as its mother's, or leave out --bulked"
            raise InputError("no mother has a genotype", remedy, families.origin)
        seeds = np.concatenate(units.members)
        units = Units(list(seeds[:, None]), index[seeds])
        lots = replace(panel, mothers=panel.mothers[units.family])
        mismatched = find_mismatches(lots, units.members, options.mothers_codominant)
    else:
        mismatched = find_mismatches(panel, members, options.mothers_codominant)
    if options.error_rate == 0:
        panel.offspring[mismatched] = MISSING
    return Study(families, panel, units, mismatched)


def _groups(study: Study, options: MatingOptions) -> dict[str, np.ndarray]:
    groups = study.families.groups
    if options.pool or groups is None:
        return {ALL: np.arange(len(study.units.family))}
    of_unit = np.array(groups, object)[study.units.family]
    return {name: np.flatnonzero(of_unit == name) for name in dict.fromkeys(groups)}


def _t_locus(study: Study, options: MatingOptions) -> int | None:
    if options.t_by == BY_GROUP and study.families.groups is None:
        raise InputError("--t-by group needs populations", "Give them with --pops")
    if options.t_by in (None, BY_GROUP):
        return None
    require_choice("polymorphic locus", str(options.t_by), study.panel.loci)
    locus = study.panel.loci.index_of(options.t_by) or 0
    if (alleles := study.panel.n_alleles[locus]) > _MOST_ALLELES_FOR_CLASSES:
        cause = f"{options.t_by} has {alleles} alleles, and so too many genotypes for a t each"
        raise InputError(cause, f"Give --t-by a locus with at most {_MOST_ALLELES_FOR_CLASSES}")
    return locus


def _analyse(
    study: Study,
    sample: Sample,
    options: MatingOptions,
    t_locus: int | None,
    n_samples: int,
    runtime: Runtime,
) -> dict[str, pl.DataFrame]:
    start = starting_values(sample.batches, study.panel.k, options)
    problem = Problem(
        sample.batches,
        options.model(),
        options.algorithm,
        options.freedom(),
        start,
        max(options.bootstrap, 1),
        n_samples,
    )
    solved = estimates.solve(problem)
    fitted, work = solved.fit.parameters, problem.total_work(3)
    steps: list[Callable[[], Any]] = [  # on threads, which also overlaps their compilation
        lambda: estimates.rates_with_intervals(solved, "yes" if options.per_locus else "if cheap"),
        lambda: estimates.solve_single_loci(solved, sample.n_offspring),
        lambda: [_infer.for_work(work)(problem.model, fitted, b) for b in sample.batches],
    ]
    (rates, found), (single, of_single), inferred = map_on_threads(call, steps, runtime.threads)
    of_t, mothers = found.spreads["t", 0], [one.mothers for one in inferred]
    rows = estimates.multilocus_rows(solved, rates, of_t, options.error_rate is not None)
    rows |= estimates.single_locus_rows(single, of_single, rows["t"], of_t, sample.n_units)
    rows["t_shaw"] = estimates.shaw_row(single, mothers)

    loci = tables.locus_table(study, sample, start)
    each_locus = None
    if options.per_locus:
        fits, variances = fit_each_locus(single.problem)
        each_locus = single.problem, fits
        loci = loci.hstack(single_locus_table(fits, variances, rows["t"]))
    pollen_seen = rows["t"].estimate != 0 or options.pollen == "shared"
    made = {
        "families": tables.family_table(study, sample, inferred),
        "offspring": tables.offspring_table(study, sample, inferred),
        "loci": loci,
        "frequencies": tables.frequency_table(study.panel, fitted, found.frequency_se, pollen_seen),
    }
    if not options.bulked:
        made["mothers"] = tables.mother_table(study, sample, inferred)
    if options.bootstrap:
        made["bootstrap"] = bootstrap.replicates(
            sample, solved, single, options.bootstrap, options.seed, runtime
        )
        rows = bootstrap.with_bootstrap(rows, made["bootstrap"], sample.n_units)
    if options.goodness_of_fit:
        names = study.panel.loci.to_list()
        made["fit"] = goodness_of_fit(sample, solved, mothers, each_locus, names, options, runtime)
    if t_locus is not None:
        made["classes"] = classes.by_genotype(solved, study.panel, t_locus)
    elif options.t_by == BY_GROUP:
        groups = np.array(study.families.groups, object)[study.units.family]
        made["classes"] = classes.by_group(solved, sample, groups)
    summary = _summary_table(rows, problem, made["families"])
    return {"mating": summary} | {f"mating_{name}": table for name, table in made.items()}


def _summary_table(
    rows: dict[str, Estimate], problem: Problem, families: pl.DataFrame
) -> pl.DataFrame:
    table = pl.DataFrame([{"parameter": name, **asdict(rows[name])} for name in _ROWS], _SCHEMA)
    return table.with_columns(
        likelihood=pl.lit("exact" if problem.is_exact else "belief propagation"),
        n_families=len(families),
        n=families["n"].sum(),
    )
