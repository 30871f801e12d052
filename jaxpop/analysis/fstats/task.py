"""The work on each block: every sum and per-locus table that the options call for."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from jaxpop.analysis.fstats import loci
from jaxpop.analysis.fstats.options import FstOptions
from jaxpop.analysis.fstats.permutations import Permutations
from jaxpop.analysis.fstats.sums import (
    Sums,
    View,
    diploid_views,
    haploid_views,
    has_calls,
    sum_runs,
)
from jaxpop.analysis.fstats.terms import Distances, Levels, Model, Overall, Pairs, Quantity, n_pairs
from jaxpop.analysis.fstats.units import UnitKeys, assign_units
from jaxpop.analysis.fstats.windows import Stretches, Windows
from jaxpop.analysis.stream import Context
from jaxpop.data.block import Detail
from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError

if TYPE_CHECKING:
    from jaxpop.analysis.fstats.collector import FstCollector

MAX_PAIRWISE_POPULATIONS = 1000
_PAIR_TERMS_PER_BLOCK = 3 << 21


class Summary(NamedTuple):
    haploid: bool
    """The block has no diploid call, so the sums are of its haploid ones."""
    keys: UnitKeys
    by_unit: dict[str, Sums]
    stretches: Stretches | None
    permuted: dict[str, Sums]
    tables: dict[str, pl.DataFrame]


@dataclass(frozen=True)
class FstTask:
    options: FstOptions
    seed: int
    n_pops: int
    level_names: tuple[str, ...]
    groups: tuple[tuple[int, ...], ...]
    """For each level above the populations, each population's group."""

    @classmethod
    def plan(cls, data: Dataset, options: FstOptions, seed: int = 0) -> "FstTask":
        n_pops = len(data.populations)
        if (options.pairwise or options.distances) and n_pops > MAX_PAIRWISE_POPULATIONS:
            raise InputError(
                f"there are {n_pops:,} populations, and pairwise work takes at most "
                f"{MAX_PAIRWISE_POPULATIONS:,}",
                "Check the population column, or run `jaxpop fst` without --pairwise",
                data.origin,
            )
        if options.window is not None and n_pops == 1:
            raise InputError("windows of F_ST need two populations", "Give --pops", data.origin)
        groups = []
        for depth in range(1, len(data.levels)):
            paths = [path[:depth] for path in data.pop_paths]
            index = {path: number for number, path in enumerate(dict.fromkeys(paths))}
            groups.append(tuple(index[path] for path in paths))
        return cls(options, seed, n_pops, data.levels, tuple(groups))

    @property
    def pairwise(self) -> bool:
        return (self.options.pairwise or self.options.distances) and self.n_pops > 1

    @property
    def max_loci(self) -> int:
        return _PAIR_TERMS_PER_BLOCK // (n_pairs(self.n_pops) if self.pairwise else 1)

    @property
    def detail(self) -> Detail:
        options = self.options
        if options.per_allele:
            return Detail.ALLELES
        by_name = options.per_locus or options.jackknife_pops or options.permutations
        return Detail.NAMES if by_name else Detail.PLACES

    @property
    def windows(self) -> Windows | None:
        length = self.options.window
        return None if length is None else Windows(length, self.options.step or length)

    def model(self, haploid: bool) -> Model:
        options = self.options
        weighted = options.weighting == "genepop"
        return Model(
            options.estimator, weighted, options.random_union, haploid, options.require_all_pops
        )

    def quantities(self, model: Model) -> dict[str, Quantity]:
        chosen: dict[str, Quantity] = {"overall": Overall(model)}
        if self.pairwise:
            chosen["pairs"] = Pairs(replace(model, require_all_pops=False))
        if self.pairwise and self.options.distances:
            chosen["distances"] = Distances()
        if self.groups:
            chosen["levels"] = Levels(model, self.groups)
        return chosen

    def component_names(self, model: Model) -> list[str]:
        return [*self.level_names, *["individual"] * (not model.genes_only), "gamete"]

    def map(self, block: CountedBlock) -> Summary:
        views = diploid_views(block)
        called = has_calls(views)
        model = self.model(haploid=not called.any())
        if model.haploid:
            views = haploid_views(block)
            called = has_calls(views)
        quantities = self.quantities(model)
        unit, n_units, keys = assign_units(block.loci, called, self.options.jackknife)
        sums = sum_runs(tuple(quantities.values()), views, unit, n_units)
        return Summary(
            model.haploid,
            keys,
            dict(zip(quantities, sums, strict=True)),
            self._stretches(block, views, quantities),
            self._permuted(block, views, model),
            self._tables(block, model),
        )

    def collector(self, context: Context) -> "FstCollector":
        from jaxpop.analysis.fstats.collector import FstCollector

        return FstCollector(self, context)

    def _stretches(
        self, block: CountedBlock, views: list[View], quantities: dict[str, Quantity]
    ) -> Stretches | None:
        if self.windows is None:
            return None
        run, chroms, starts = self.windows.stretches(block.loci)
        compared = tuple(quantities[name] for name in ("overall", "pairs") if name in quantities)
        sums = sum_runs(compared, views, run, len(starts))
        return Stretches(chroms, starts, np.concatenate(sums, 1))

    def _permuted(self, block: CountedBlock, views: list[View], model: Model) -> dict[str, Sums]:
        count = self.options.permutations
        if not count:
            return {}
        tests = Permutations(count, self.seed, self.n_pops, self.pairwise, self.groups)
        return tests.sums(block, views, model)

    def _tables(self, block: CountedBlock, model: Model) -> dict[str, pl.DataFrame]:
        options, tables = self.options, {}
        if options.per_locus or options.jackknife_pops:
            tables["fstats_loci"] = loci.loci_table(block, model, options.jackknife_pops)
        if options.per_allele:
            tables["fstats_alleles"] = loci.alleles_table(block, model)
        if options.per_locus and self.groups:
            tables["fstats_components"] = loci.components_table(
                block, Levels(model, self.groups), self.component_names
            )
        return tables
