"""The tables with rows for each locus."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from jaxpop.analysis.fstats.ploidy import View, diploid_views, haploid_views, has_calls
from jaxpop.data.counting import CountedBlock, in_block_order
from jaxpop.engine.batching import map_rows
from jaxpop.engine.devices import Tree
from jaxpop.engine.kernels import Kernel, specialised
from jaxpop.stats.counts import Counts
from jaxpop.stats.fstats import by_locus
from jaxpop.stats.fstats.terms import Levels, Model

_NOTES = pl.Series(by_locus.REASONS)
_locus_values = specialised(by_locus.locus_values)
_errors_over_pops = specialised(by_locus.errors_over_pops)
_allele_values = specialised(by_locus.allele_values)
_level_values = specialised(by_locus.level_values)


def loci_table(block: CountedBlock, model: Model, jackknife_pops: bool) -> pl.DataFrame:
    values = _by_own_ploidy(block, model, _locus_values)
    columns = {**values.components._asdict(), **values.statistics._asdict()}
    if jackknife_pops:
        errors = _by_own_ploidy(block, model, _errors_over_pops)
        columns |= {f"{name}_se": error for name, error in errors._asdict().items()}
    notes = _NOTES.gather(np.asarray(values.reason))
    table = pl.DataFrame({"n_pops": values.n_pops, **columns, "note": notes})
    return _labels(block).hstack(table)


def alleles_table(block: CountedBlock, model: Model) -> pl.DataFrame:
    """A row for each allele that is present."""
    pieces = []
    for own_model, views in _views_by_ploidy(block, model):
        for rows, counts in views:
            frequency, components, statistics = _map(_allele_values, own_model, counts)
            locus, allele = np.nonzero(frequency)
            columns = {"freq": frequency, **components._asdict(), **statistics._asdict()}
            present = {name: column[locus, allele] for name, column in columns.items()}
            pieces.append(pl.DataFrame({"row": rows[locus], "allele": allele, **present}))
    table = pl.concat(pieces).sort("row", "allele")
    names = block.loci["alleles"].gather(table["row"]).str.split(",").list.get(table["allele"])
    return _labels(block)[table["row"]].hstack(table.drop("row").with_columns(allele=names))


def components_table(
    block: CountedBlock, levels: Levels, names: Callable[[Model], list[str]]
) -> pl.DataFrame:
    """The hierarchy's variance components, a row for each locus and level."""
    pieces = []
    for model, views in _views_by_ploidy(block, levels.model):
        for rows, counts in views:
            variances = _map(_level_values, replace(levels, model=model), counts)
            row, level = np.indices(variances.shape).reshape(2, -1)
            level_names = pl.Series(names(model)).gather(level)
            columns = {"row": rows[row], "level": level_names, "variance": variances.ravel()}
            pieces.append(pl.DataFrame(columns))
    table = pl.concat(pieces).sort("row", maintain_order=True)
    return block.loci.select("locus")[table["row"]].hstack(table.drop("row"))


def _labels(block: CountedBlock) -> pl.DataFrame:
    return block.loci.select(name for name in ("locus", "chrom", "pos") if name in block.loci)


def _views_by_ploidy(block: CountedBlock, model: Model) -> list[tuple[Model, list[View]]]:
    """A wholly haploid locus is analysed as haploid, and any other as diploid."""
    diploid, as_diploid = diploid_views(block), replace(model, haploid=False)
    if all(group.haploid is None for group in block.groups):
        return [(as_diploid, diploid)]
    haploid = haploid_views(block)
    is_haploid = has_calls(haploid) & ~has_calls(diploid)
    return [
        (as_diploid, [view.take(~is_haploid[view.rows]) for view in diploid]),
        (replace(model, haploid=True), [view.take(is_haploid[view.rows]) for view in haploid]),
    ]


def _by_own_ploidy(block: CountedBlock, model: Model, kernel: Kernel[Tree]) -> Tree:
    jobs = [(own, view) for own, views in _views_by_ploidy(block, model) for view in views]
    pieces = [_map(kernel, own, view.counts) for own, view in jobs]
    return in_block_order([view.rows for _, view in jobs], pieces)


def _map(kernel: Kernel[Tree], static: object, counts: Counts) -> Tree:
    return map_rows(partial(kernel, static), counts)
