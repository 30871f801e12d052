"""Permutation tests. Each block adds its terms under every permutation to a running total.

Individuals and groups are permuted alike at all loci, by keys that depend only on the seed, the
test and the permutation's number. Alleles are permuted by keys that also depend on the locus.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxpop.analysis.fstats.ploidy import View
from jaxpop.analysis.fstats.units import Sums
from jaxpop.data.calls import MISSING, NO_GENE, Genes
from jaxpop.data.counting import CountedBlock
from jaxpop.engine.batching import batch_size, map_rows, pad
from jaxpop.engine.kernels import Kernel, specialised
from jaxpop.engine.sums import merge
from jaxpop.stats.counts import Counts
from jaxpop.stats.fstats import resampled
from jaxpop.stats.fstats.terms import Levels, Model, Overall, Quantity

Labels = NDArray[np.integer]

_CELLS_PER_BATCH = 1 << 21

_count_each = specialised(resampled.count_each)
_relabelled = Kernel(resampled.relabelled, static_argnums=0)
_reshuffled = Kernel(resampled.reshuffled, static_argnums=0)
_regrouped = Kernel(resampled.regrouped, static_argnums=0)


@dataclass(frozen=True)
class Permutations:
    count: int
    seed: int
    n_pops: int
    pairwise: bool
    groups: tuple[tuple[int, ...], ...]
    """As in `Levels`; empty without a hierarchy."""

    def sums(self, block: CountedBlock, views: list[View], model: Model) -> dict[str, Sums]:
        """For each test, (permutations, comparisons, terms)."""
        totals: dict[str, Any] = {}
        for view in views:
            for loci in _Loci.cut(block, view, model.haploid):
                merge(totals, dict(self._tests(loci, model)))
        return totals

    def _tests(self, loci: "_Loci", model: Model) -> Iterator[tuple[str, Sums]]:
        overall, everyone = Overall(model), np.zeros_like(loci.pops)
        if not model.theta_only:
            yield "F_IS", self._alleles("F_IS", overall, loci, loci.pops)
        if self.n_pops == 1:
            return
        if not model.theta_only:
            yield "F_IT", self._alleles("F_IT", overall, loci, everyone)
        yield "F_ST", self._individuals("F_ST", overall, loci, everyone)
        if self.pairwise:
            pairs = combinations(range(self.n_pops), 2)
            yield "pairs", np.concatenate([self._pair(overall, loci, pair) for pair in pairs], 1)
        if self.groups:
            levels, innermost = Levels(model, self.groups), len(self.groups)
            for level in range(innermost):
                yield f"level {level}", self._units(level, levels, loci.counts)
            strata = np.array(self.groups[-1])[loci.pops]
            yield f"level {innermost}", self._individuals("level", levels, loci, strata)
            if not model.genes_only:
                yield f"level {innermost + 1}", self._alleles("F_IS", levels, loci, loci.pops)

    def _individuals(self, test: str, quantity: Quantity, loci: "_Loci", strata: Labels) -> Sums:
        return self._relabel(test, quantity, loci.genes, loci.width, loci.pops, strata, self.n_pops)

    def _pair(self, quantity: Quantity, loci: "_Loci", pair: tuple[int, int]) -> Sums:
        members = np.flatnonzero(np.isin(loci.pops, pair))
        size = batch_size(len(members))
        genes = pad(loci.genes[:, members].swapaxes(0, 1), size, MISSING).swapaxes(0, 1)
        labels = pad((loci.pops[members] == pair[1]).astype(np.int32), size)
        strata = (np.arange(size) >= len(members)).astype(np.int32)  # the padding stays apart
        return self._relabel(f"pair {pair}", quantity, genes, loci.width, labels, strata, 2)

    def _relabel(
        self,
        test: str,
        quantity: Quantity,
        genes: Genes,
        width: int,
        labels: Labels,
        strata: Labels,
        n_pops: int,
    ) -> Sums:
        each = _count_each(width, genes)
        cells = len(genes) * quantity.cells(n_pops, width) + n_pops * len(labels)
        return self._run(test, cells, _relabelled, (quantity, n_pops), each, labels, strata)

    def _alleles(self, test: str, quantity: Quantity, loci: "_Loci", strata: Labels) -> Sums:
        cells = loci.genes.size + len(loci.genes) * quantity.cells(self.n_pops, loci.width)
        static = quantity, self.n_pops, loci.width
        return self._run(test, cells, _reshuffled, static, loci.genes, loci.tags, loci.pops, strata)

    def _units(self, level: int, levels: Levels, counts: Counts) -> Sums:
        """Whole units of the next level, among the groups of `level` within each outer group."""
        paths = np.array([(0,) * self.n_pops, *self.groups, range(self.n_pops)])
        _, first_pop, unit_of_pop = np.unique(paths[level + 2], True, True)
        units = paths[level + 1, first_pop], paths[level, first_pop], unit_of_pop
        cells = len(counts.alleles) * levels.cells(*counts.alleles.shape[1:])
        return self._run(f"level {level}", cells, _regrouped, (levels, level), counts, *units)

    def _run(self, test: str, cells: int, kernel: Kernel[Array], static: Any, *data: Any) -> Sums:
        key = jax.random.fold_in(jax.random.key(self.seed), zlib.crc32(test.encode()))
        return map_rows(
            lambda numbers: kernel(static, key, numbers, *data),
            np.arange(self.count),
            max_rows=_CELLS_PER_BATCH // cells,
        )


@dataclass(frozen=True)
class _Loci:
    """A padded batch of loci, with the calls of one ploidy."""

    genes: Genes
    counts: Counts
    tags: NDArray[np.uint32]
    pops: Labels

    @property
    def width(self) -> int:
        return self.counts.alleles.shape[-1]

    @classmethod
    def cut(cls, block: CountedBlock, view: View, haploid: bool) -> Iterator["_Loci"]:
        highest = int(np.flatnonzero(np.append(True, view.counts.alleles.any((0, 1))))[-1])
        width = min(view.counts.alleles.shape[-1], max(2, -(-highest // 4) * 4))
        counts = Counts._make(array[..., :width] for array in view.counts)
        for rows, batch in block.batches(view.rows, counts, _CELLS_PER_BATCH // 4):
            genes = batch.genes
            genes[(genes[..., 1] == NO_GENE) != haploid] = MISSING
            names = block.loci["locus"].gather(rows)
            tags = [
                zlib.crc32(g.tobytes(), zlib.crc32(n.encode()))
                for n, g in zip(names, genes, strict=False)
            ]
            yield cls(genes, batch.counts, pad(np.array(tags, np.uint32), len(genes)), block.pops)
