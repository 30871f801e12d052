"""The tables with rows for each locus."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array, lax

from jaxpop.analysis.fstats.sums import View, diploid_views, haploid_views, has_calls
from jaxpop.analysis.fstats.terms import N_LOCI, Levels, Model
from jaxpop.data.counting import CountedBlock, in_block_order, map_counts
from jaxpop.data.kernels import Kernel, Tree, specialised
from jaxpop.stats._numerics import divide
from jaxpop.stats.counts import Counts
from jaxpop.stats.fstats import Components, FStatistics, estimable, f_statistics
from jaxpop.stats.resampling import jackknife

# A locus gets the first that applies.
_NOTES = pl.Series(
    [
        "no calls",
        "one population",
        "one call in each population",
        "not called in every population",
        "monomorphic",
        "haploid",
        "no variation within populations",
        None,
    ]
)


class _Values(NamedTuple):
    n_pops: Array
    components: Components
    statistics: FStatistics
    note: Array


def loci_table(block: CountedBlock, model: Model, jackknife_pops: bool) -> pl.DataFrame:
    values = _by_own_ploidy(block, model, _locus_values)
    columns = {**values.components._asdict(), **values.statistics._asdict()}
    if jackknife_pops:
        errors = _by_own_ploidy(block, model, _errors_over_pops)
        columns |= {f"{name}_se": error for name, error in errors._asdict().items()}
    notes = _NOTES.gather(np.asarray(values.note))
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
    return map_counts(lambda batch: kernel(static, batch), counts)


def _defined(model: Model, counts: Counts, values: Components) -> Components:
    one_pop = counts.alleles.shape[-2] == 1
    return _mask(values, model.usable(counts), (not one_pop, not model.genes_only, True))


def _statistics(model: Model, counts: Counts, terms: Components) -> FStatistics:
    meaningful = model.meaningful(counts.alleles.shape[-2])
    return _mask(f_statistics(terms), model.usable(counts), meaningful)


def _mask(values: Tree, usable: Array, meaningful: tuple[bool, ...]) -> Tree:
    leaves, structure = jax.tree.flatten(values)
    usable = usable.reshape(usable.shape + (1,) * (leaves[0].ndim - usable.ndim))
    masked = [
        jnp.where(usable & ok, leaf, jnp.nan) for leaf, ok in zip(leaves, meaningful, strict=True)
    ]
    return jax.tree.unflatten(structure, masked)


@specialised
def _locus_values(model: Model, counts: Counts) -> _Values:
    sizes, components = model.sizes(counts), model.by_allele(counts).sum()
    n_pops, usable = (sizes > 0).sum(-1), model.usable(counts)
    conditions = [
        n_pops == 0,
        n_pops == 1,
        ~estimable(sizes),
        ~usable,
        components.a + components.b + components.c == 0,
        jnp.full_like(usable, model.haploid),
        (components.b + components.c == 0) & (not model.theta_only),
        jnp.ones_like(usable),
    ]
    return _Values(
        n_pops,
        _defined(model, counts, components),
        _statistics(model, counts, model.by_locus(counts)),
        jnp.argmax(jnp.stack(conditions, -1), -1),
    )


@specialised
def _errors_over_pops(model: Model, counts: Counts) -> FStatistics:
    model = replace(model, require_all_pops=False)
    n_pops = counts.alleles.shape[-2]

    def without(pop: Array) -> Array:
        kept = jax.tree.map(lambda array: array * (jnp.arange(n_pops) != pop)[:, None], counts)
        return jnp.stack(_statistics(model, kept, model.by_locus(kept)), -1)

    called = (model.sizes(counts) > 0).T[..., None]
    errors = jackknife(without(jnp.array(-1)), lax.map(without, jnp.arange(n_pops)), called).se
    return FStatistics(*errors.T)


@specialised
def _allele_values(model: Model, counts: Counts) -> tuple[Array, Components, FStatistics]:
    copies, components = counts.alleles.sum(-2), model.by_allele(counts)
    return (
        divide(copies.astype(float), copies.sum(-1, keepdims=True)),
        _defined(model, counts, components),
        _statistics(replace(model, estimator="W"), counts, components),
    )


@specialised
def _level_values(levels: Levels, counts: Counts) -> Array:
    terms = jnp.concatenate(levels(counts), -1)
    return jnp.where(terms[:, N_LOCI, None] > 0, terms[:, :N_LOCI], jnp.nan)
