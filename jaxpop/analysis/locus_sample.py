"""The calls that a pass keeps for the statistics of individuals: every locus, or a sample of them.

Those statistics need totals that are known only at the end, such as an estimate's gradient or a
principal component. A sample is the loci with the least hash of their place or name, so blocks,
threads and clusters do not change it.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Block, Part
from jaxpop.data.calls import AlleleCalls, Calls, PackedCalls
from jaxpop.data.contigs import runs_of
from jaxpop.data.counting import BlockCounter, CountedBlock
from jaxpop.data.dataset import Dataset
from jaxpop.data.filters import LocusFilter
from jaxpop.engine.batching import batch_size
from jaxpop.engine.sums import Accumulator

EVERY_LOCUS_BELOW = 50_000_000
"""Genotypes."""

_FEW_CELLS = 1 << 21
_NO_LIMIT = np.uint32(2**32 - 1)

Keys = NDArray[np.uint32]


class Drawn(NamedTuple):
    """Some loci of a block, for the samples that take part."""

    n_offered: int
    keys: Keys
    block: Block

    def take(self, rows: NDArray[np.intp]) -> "Drawn":
        return Drawn(self.n_offered, self.keys[rows], self.block.take(rows))


class Sampler:
    """Keeps every locus of a small data set, and of a large one about so many `genotypes`.

    Reads take more room than calls, so of them it never keeps more.
    """

    def __init__(
        self,
        data: Dataset,
        genotypes: int,
        fewest_loci: int,
        from_reads: bool = False,
        never_more: bool = False,
    ) -> None:
        self.pops, self.n_pops = data.sample_pops, len(data.populations)
        self.size = max(fewest_loci, genotypes // len(self.pops))
        every = 0 if from_reads or never_more else EVERY_LOCUS_BELOW // len(self.pops)
        self.most = max(self.size, every)
        self.from_reads = from_reads
        self.limit = _NO_LIMIT
        """No later locus with a greater key can enter. Workers may see an earlier value."""

    def draw(self, block: CountedBlock) -> Drawn:
        keys = block.once(_keys)
        rows = np.flatnonzero(keys <= self.limit)
        if len(keys) > self.most:
            rows = rows[least(keys[rows], self.size)]
        taken = block.once(_labelled).take(rows)
        kept = np.flatnonzero(block.pop_index >= 0)
        parts = tuple(Part(part.rows, part.calls.select(kept)) for part in taken.parts)
        reads = block.block.evidence if self.from_reads else {}
        evidence = {name: values[np.ix_(rows, kept)] for name, values in reads.items()}
        return Drawn(len(keys), keys[rows], Block(taken.loci, parts, len(kept), evidence=evidence))


class LocusSample(Accumulator):
    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._drawn: list[Drawn] = []
        self._least: Keys = np.empty(0, np.uint32)
        self._held = self.n_offered = 0

    def add(self, part: Drawn) -> None:
        self.n_offered += part.n_offered
        if len(part.keys):
            self._drawn.append(part)
            self._held += len(part.keys)
            keys = np.concatenate([self._least, part.keys])
            size = min(len(keys), self._sampler.size)
            self._least = np.partition(keys, size - 1)[:size]
        if self.n_offered > self._sampler.most:
            self._sampler.limit = self._least.max()
            if self._held > self._sampler.most + self._sampler.size:
                self._keep(self._sampler.size)

    def counted(self, at_most: int | None = None) -> CountedBlock:
        """The loci as one block: those with a place in its order, and then the others in theirs."""
        size = self._sampler.size if self.n_offered > self._sampler.most else self._held
        self._keep(min(size, at_most or size))
        blocks = [drawn.block for drawn in self._drawn]
        loci = pl.concat([block.loci for block in blocks], how="diagonal")
        order = np.arange(len(loci))
        if "pos" in loci.columns:
            pos = pl.when(pl.col("pos") > 0).then("pos")
            by = pl.when(pos.is_not_null()).then("chrom"), pos
            ranked = loci.with_row_index().sort(by, nulls_last=True, maintain_order=True)
            order = ranked["index"].to_numpy()
        new_row, starts = np.argsort(order), np.cumsum([0, *(len(b.loci) for b in blocks)])
        parts = [
            part
            for block, start in zip(blocks, starts, strict=False)
            for part in block.parts_at(new_row[start : start + len(block.loci)])
        ]
        whole = Block(
            loci[order], tuple(_joined(parts, len(loci) * blocks[0].n_samples)), blocks[0].n_samples
        )
        names = blocks[0].evidence
        evidence = {
            name: np.concatenate([b.evidence[name] for b in blocks])[order] for name in names
        }
        whole = replace(whole, evidence=evidence)
        return BlockCounter(self._sampler.pops, self._sampler.n_pops, LocusFilter())(whole)

    def note(self, what: str) -> list[str]:
        """Call after `counted`."""
        if self._held == self.n_offered:
            return []
        return [f"{what} on a sample of {self._held:,} of the {self.n_offered:,} loci."]

    def _keep(self, size: int) -> None:
        if self._held <= size:
            return
        keys = np.concatenate([drawn.keys for drawn in self._drawn])
        is_kept = np.zeros(len(keys), bool)
        is_kept[least(keys, size)] = True
        ends = np.cumsum([len(drawn.keys) for drawn in self._drawn])
        pieces = zip(self._drawn, np.split(is_kept, ends[:-1]), strict=True)
        self._drawn = [d if k.all() else d.take(np.flatnonzero(k)) for d, k in pieces if k.any()]
        self._held = size


def scattered(names: Sequence[str]) -> NDArray[np.int64]:
    """A hash of each name, for choosing some samples whatever their order."""
    return np.array([zlib.crc32(name.encode()) for name in names])


def least(keys: NDArray[np.integer], count: int) -> NDArray[np.intp]:
    """The ascending places of the least keys. Among equal ones the first are taken."""
    if len(keys) <= count:
        return np.arange(len(keys))
    candidates = np.flatnonzero(keys <= np.partition(keys, count - 1)[count - 1])
    return np.sort(candidates[np.argsort(keys[candidates], kind="stable")[:count]])


def _labelled(block: CountedBlock) -> Block:
    """Polars would join a column's pieces anew for each sampler."""
    labels = [c.rechunk() for c in block.loci if c.name in ("locus", "chrom", "pos")]
    return Block(pl.DataFrame(labels), block.block.parts, block.block.n_samples)


def _keys(block: CountedBlock) -> Keys:
    loci = block.loci
    if "pos" in loci.columns:
        names, lengths = runs_of(loci["chrom"])
        of_run = np.array([zlib.crc32(str(name).encode()) for name in names], np.uint32)
        pos = loci["pos"].fill_null(0) if loci["pos"].has_nulls() else loci["pos"]
        keys = pos.to_numpy().astype(np.uint32)
        keys += of_run if len(of_run) == 1 else np.repeat(of_run, lengths)
    else:
        keys = loci["locus"].hash().to_numpy().astype(np.uint32)
    for factor in (0x9E3779B1, 0x85EBCA6B):  # so that evenly spaced loci scatter
        keys ^= keys >> np.uint32(16)
        keys *= np.uint32(factor)
    return keys


def _joined(parts: list[Part], cells: int) -> Iterator[Part]:
    """Few parts, each with ascending rows. A small sample has one, as wide as the widest, so that
    kernels of the pass serve it too."""
    kinds: dict[Any, list[Part]] = {}
    is_small = cells * max(part.calls.width for part in parts) <= _FEW_CELLS
    for rows, calls in parts:
        if isinstance(calls, PackedCalls) and (is_small or calls.ploidy is not None):
            calls = AlleleCalls(calls.unpack(), 2)
        kinds.setdefault(is_small or (type(calls), calls.width), []).append(Part(rows, calls))
    for alike in kinds.values():
        rows = np.concatenate([part.rows for part in alike])
        order = np.argsort(rows)
        yield Part(rows[order], _stacked([part.calls for part in alike], is_small).take(order))


def _stacked(pieces: list[Any], keep_width: bool) -> Calls:
    if isinstance(pieces[0], PackedCalls):
        return replace(pieces[0], bits=np.concatenate([calls.bits for calls in pieces]))
    genes = np.concatenate([calls.genes for calls in pieces])
    if keep_width:
        return AlleleCalls(genes, max(calls.width for calls in pieces))
    alleles = int(genes.max(initial=0)) + 1
    return AlleleCalls(genes, next((w for w in (2, 4, 8) if alleles <= w), batch_size(alleles)))
