"""From a block of calls to counts per locus and population."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import NOTHING, Block
from jaxpop.data.calls import MISSING, NO_GENE, AlleleCalls, Calls, Genes, Rows
from jaxpop.data.filters import LocusFilter
from jaxpop.data.packed_counting import count_packed_calls
from jaxpop.engine.batching import CELLS_PER_BATCH, batch_size, cut, map_rows, pad
from jaxpop.engine.devices import Tree, put
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.sums import merge
from jaxpop.stats.counts import Counts, count_genes, count_genotypes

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

    @property
    def copies(self) -> Any:
        """(loci, populations, width), in calls of either ploidy."""
        return self.counts.alleles if self.haploid is None else self.counts.alleles + self.haploid


class Batch(NamedTuple):
    """Some loci with their calls, for the samples that take part. Padding has no calls."""

    genes: Any
    """(loci, samples, 2)."""
    counts: Counts
    """(loci, populations, width)."""
    evidence: Mapping[str, Any]
    """That of the `Block`: (loci, samples, ...) by name."""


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

    @property
    def pops(self) -> NDArray[np.int32]:
        """The population of each sample that takes part."""
        return self.pop_index[self.pop_index >= 0]

    def once(self, function: Callable[["CountedBlock"], Tree]) -> Tree:
        """Its value for this block, which all tasks share, and so none may change."""
        known = vars(self).setdefault("_known", {})
        if function not in known:
            known[function] = function(self)
        return known[function]

    def map(self, kernel: Callable[[Counts], Tree]) -> Tree:
        """Apply a jitted function of (loci, populations, alleles) counts to every locus.

        Its results have a first axis of loci and none of alleles. They come back as NumPy arrays
        in the order of `loci`.
        """
        return self.gather(lambda group: map_rows(kernel, group.counts))

    def sum(self, kernel: Callable[[Batch, Any], Tree], cells: int = CELLS_PER_BATCH) -> Tree:
        """Add up a jitted function of a `Batch` and each sample's population, such as sums by
        individual. Calls are unpacked so many `cells` at a time."""
        batches = (batch for group in self.groups for _, batch in self.batches(*group[:2], cells))
        return reduce(merge, (jax.device_get(kernel(put(batch), self.pops)) for batch in batches))

    def batches(
        self, rows: Rows, counts: Counts, cells: int = CELLS_PER_BATCH, size: int | None = None
    ) -> Iterator[tuple[Rows, Batch]]:
        """The loci at `rows`, which have these counts, in batches of one shape. Each has at most
        so many `cells` of locus, sample and allele, unless its `size` is given."""
        per_locus = len(self.pop_index) * counts.alleles.shape[-1]
        size = size or batch_size(len(rows), cells // per_locus)
        kept = np.flatnonzero(self.pop_index >= 0)
        for own in cut(np.arange(len(rows)), size):
            block = self.block.take(rows[own])
            genes = block.genes()
            genes = pad(
                genes if len(kept) == genes.shape[1] else genes.take(kept, 1), size, MISSING
            )
            evidence = {
                name: pad(values[:, kept], size, NOTHING.get(name, 0))
                for name, values in block.evidence.items()
            }
            padded = Counts._make(pad(np.asarray(array)[own], size) for array in counts)
            yield rows[own], Batch(genes, padded, evidence)

    def gather(self, of_group: Callable[[Group], Tree]) -> Tree:
        """Join each group's per-locus arrays in the order of `loci`."""
        pieces = [of_group(group) for group in self.groups]
        return in_block_order([group.rows for group in self.groups], pieces)

    def genes(self, rows: Rows) -> Genes:
        """The (loci, samples, 2) calls at ascending `rows`, of the samples that take part."""
        genes = self.block.take(rows).genes()
        return genes if self.pop_index.min() >= 0 else genes.compress(self.pop_index >= 0, axis=1)


def two_alleles(counts: Counts) -> tuple[NDArray[np.int32], ...]:
    """From (..., 2) counts: the individuals, and the rarer allele's copies and homozygotes."""
    (first, second), homozygotes = (np.moveaxis(np.asarray(array), -1, 0) for array in counts)
    return (first + second) >> 1, np.minimum(first, second), np.minimum(*homozygotes)


def in_block_order(rows: list[Rows], pieces: list[Tree]) -> Tree:
    """Join per-locus arrays, each piece for the loci at its ascending `rows`."""
    if len(pieces) == 1:
        return pieces[0]
    order = np.argsort(np.concatenate(rows), kind="stable")
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *pieces)


@dataclass(frozen=True, eq=False)
class BlockCounter:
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
        return tuple(_join(groups) for groups in by_width.values())

    def _count_calls(self, calls: Calls) -> tuple[Counts, NDArray[np.int32] | None]:
        if not isinstance(calls, AlleleCalls):
            return count_packed_calls(calls, self.pop_index, self.n_pops)
        per_locus = max(len(self.pop_index), self.n_pops * calls.width)
        run = partial(map_rows, max_rows=CELLS_PER_BATCH // per_locus, fill=MISSING)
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


def _join(groups: list[Group]) -> Group:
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
