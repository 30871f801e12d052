"""From a block of calls to counts per locus and population."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.batching import map_rows
from jaxpop.data.block import Block
from jaxpop.data.calls import MISSING, NO_GENE, AlleleCalls, Calls, Genes, Rows
from jaxpop.data.filters import LocusFilter
from jaxpop.data.kernels import Kernel, Tree
from jaxpop.data.packed_counting import count_packed_calls
from jaxpop.stats.counts import Counts, count_genes, count_genotypes

_CELLS_PER_BATCH = 1 << 22
_count_genotypes = Kernel(count_genotypes, light=True, static_argnums=(2, 3))
_count_genes = Kernel(count_genes, light=True, static_argnums=(2, 3))


class Group(NamedTuple):
    """The loci of a block that share an allele axis of the same width, as NumPy arrays."""

    rows: Rows
    """Their rows in the block, ascending."""
    counts: Counts
    """(loci, populations, width), of diploid calls."""
    haploid: NDArray[np.int32] | None
    """(loci, populations, width) copies in haploid calls, or None if there is none."""

    @property
    def width(self) -> int:
        return self.counts.alleles.shape[-1]


@dataclass(frozen=True)
class CountedBlock:
    """What every analysis receives: the loci that pass the filters, counted."""

    block: Block
    groups: tuple[Group, ...]
    pop_index: NDArray[np.int32]
    n_filtered: int
    """Loci that the filters removed."""

    @property
    def loci(self) -> pl.DataFrame:
        return self.block.loci

    def map(self, kernel: Callable[[Counts], Tree]) -> Tree:
        """Apply a jitted function of (loci, populations, alleles) counts to every locus.

        Its results have a first axis of loci and none of alleles. They come back as NumPy arrays
        in the order of `loci`.
        """
        return self.gather(lambda group: map_counts(kernel, group.counts))

    def gather(self, of_group: Callable[[Group], Tree]) -> Tree:
        """Join each group's per-locus arrays in the order of `loci`."""
        pieces = [of_group(group) for group in self.groups]
        return in_block_order([group.rows for group in self.groups], pieces)

    def genes(self, rows: Rows) -> tuple[Genes, NDArray[np.int32]]:
        """The (loci, samples, 2) calls at ascending `rows`, and each sample's population."""
        kept = self.pop_index >= 0
        return self.block.take(rows).genes()[:, kept], self.pop_index[kept]


def in_block_order(rows: list[Rows], pieces: list[Tree]) -> Tree:
    """Join per-locus arrays, each piece for the loci at its ascending `rows`."""
    if len(pieces) == 1:
        return pieces[0]
    order = np.argsort(np.concatenate(rows), kind="stable")
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *pieces)


def map_counts(kernel: Callable[..., Tree], counts: Counts, *per_locus: Any) -> Tree:
    """`map_rows` in batches small enough for the memory that counts of this shape need."""
    cells = int(np.prod(counts.alleles.shape[1:]))
    return map_rows(kernel, counts, *per_locus, max_rows=_CELLS_PER_BATCH // cells)


@dataclass(frozen=True, eq=False)
class Tally:
    """Filters and counts blocks, for one assignment of samples to populations."""

    pop_index: NDArray[np.int32]
    n_pops: int
    locus_filter: LocusFilter

    def __call__(self, block: Block) -> CountedBlock:
        n_read = len(block.loci)
        block = self.select(block)
        groups = self._count(block)
        if self.locus_filter.needs_counts:
            block, groups = self._select_by_counts(block, groups)
        return CountedBlock(block, groups, self.pop_index, n_read - len(block.loci))

    def select(self, block: Block) -> Block:
        """Apply the filters that need no counts."""
        keep = self.locus_filter.by_label(block.loci)
        return block if keep.all() else block.take(np.flatnonzero(keep))

    @cached_property
    def _n_samples(self) -> int:
        return int((self.pop_index >= 0).sum())

    def _count(self, block: Block) -> tuple[Group, ...]:
        by_width: dict[int, list[Group]] = {}
        for rows, calls in block.parts:
            by_width.setdefault(calls.width, []).append(Group(rows, *self._count_calls(calls)))
        return tuple(_merge(groups) for groups in by_width.values())

    def _count_calls(self, calls: Calls) -> tuple[Counts, NDArray[np.int32] | None]:
        if not isinstance(calls, AlleleCalls):
            return count_packed_calls(calls, self.pop_index, self.n_pops)
        per_locus = max(len(self.pop_index), self.n_pops * calls.width)
        run = partial(map_rows, max_rows=_CELLS_PER_BATCH // per_locus, fill=MISSING)
        layout = (self.pop_index, self.n_pops, calls.width)
        counts = run(lambda genes: _count_genotypes(genes, *layout), calls.genes)
        is_haploid = calls.genes[..., 1] == NO_GENE
        if not is_haploid.any():
            return counts, None
        single = np.where(is_haploid, calls.genes[..., 0], MISSING)
        return counts, np.asarray(run(lambda genes: _count_genes(genes, *layout), single))

    def _select_by_counts(
        self, block: Block, groups: tuple[Group, ...]
    ) -> tuple[Block, tuple[Group, ...]]:
        keep = np.zeros(len(block.loci), bool)
        for rows, counts, haploid in groups:
            diploid = np.asarray(counts.alleles).sum(1)
            single = np.zeros_like(diploid) if haploid is None else haploid.sum(1)
            calls = diploid.sum(-1) // 2 + single.sum(-1)
            keep[rows] = self.locus_filter.by_counts(diploid + single, calls, self._n_samples)
        new_row = np.cumsum(keep) - 1
        kept = (_take(group, keep[group.rows]) for group in groups if keep[group.rows].any())
        return (
            block.take(np.flatnonzero(keep)),
            tuple(group._replace(rows=new_row[group.rows]) for group in kept),
        )


def _take(group: Group, index: NDArray[Any]) -> Group:
    return jax.tree.map(lambda array: array[index], group)


def _merge(groups: list[Group]) -> Group:
    if len(groups) == 1:
        return groups[0]
    if any(group.haploid is not None for group in groups):
        groups = [
            group._replace(haploid=np.zeros_like(group.counts.alleles))
            if group.haploid is None
            else group
            for group in groups
        ]
    return in_block_order([group.rows for group in groups], groups)
