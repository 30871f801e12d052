"""The hard calls of a PLINK 2 .pgen, through pgenlib."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pgenlib
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Block, Part
from jaxpop.data.calls import MISSING, PackedCalls, Rows, pack_dosages
from jaxpop.engine.batching import floor_power_of_two
from jaxpop.errors import InputError
from jaxpop.io.plink.variant_file import VariantFile

_CALLS_PER_BLOCK = 1 << 25
_CALLS_PER_READ = 1 << 20


@dataclass(frozen=True, eq=False)
class PgenCalls:
    path: Path
    n_samples: int
    n_variants: int
    multiallelic: Rows
    n_alleles: NDArray[np.int64]
    """Of each variant in `multiallelic`."""

    @classmethod
    def open(cls, path: Path, n_samples: int, variants: VariantFile) -> "PgenCalls":
        rows, counts = [np.zeros(0, np.intp)], [np.zeros(0, np.int64)]
        for start, loci in variants.scan():
            n_alleles = loci["alleles"].str.count_matches(",", literal=True).to_numpy() + 1
            rows.append(start + np.flatnonzero(n_alleles > 2))
            counts.append(n_alleles[n_alleles > 2].astype(np.int64))
        calls = cls(path, n_samples, variants.count, np.concatenate(rows), np.concatenate(counts))
        if variants.count:
            with calls._reader() as reader:  # the last variant is the first that a cut loses
                reader.read(variants.count - 1, np.empty(n_samples, np.int8))
        return calls

    @property
    def max_loci(self) -> int:
        return floor_power_of_two(_CALLS_PER_BLOCK // self.n_samples)

    def read(self, start: int, loci: pl.DataFrame) -> Block:
        is_multiallelic = np.isin(start + np.arange(len(loci)), self.multiallelic)
        simple, others = np.flatnonzero(~is_multiallelic), np.flatnonzero(is_multiallelic)
        parts = []
        with self._reader() as reader:
            if len(simple):
                parts.append(Part(simple, self._packed(reader, start + simple)))
            if len(others):
                codes = np.empty((len(others), 2 * self.n_samples), np.int32)
                reader.read_alleles_list((start + others).astype(np.uint32), codes)
                genes = np.maximum(codes, MISSING).astype(np.int16).reshape(len(others), -1, 2)
                parts += Block.from_genes(loci[others], genes).parts_at(others)
        return Block(loci, tuple(parts), self.n_samples)

    def _packed(self, reader: pgenlib.PgenReader, variants: Rows) -> PackedCalls:
        pieces = []
        step = max(1, _CALLS_PER_READ // self.n_samples)
        for batch in np.split(variants.astype(np.uint32), range(step, len(variants), step)):
            dosages = np.empty((len(batch), self.n_samples), np.int8)
            reader.read_list(batch, dosages)
            pieces.append(pack_dosages(dosages.view(np.uint8) & 3))  # missing, -9, becomes 3
        return PackedCalls(np.concatenate(pieces), self.n_samples)

    @contextmanager
    def _reader(self) -> Iterator[pgenlib.PgenReader]:
        offsets = None
        if len(self.multiallelic):
            offsets = np.full(self.n_variants + 1, 2, np.uintp)
            offsets[0], offsets[self.multiallelic + 1] = 0, self.n_alleles
            np.cumsum(offsets, out=offsets)
        try:
            with pgenlib.PgenReader(
                os.fsencode(self.path), self.n_samples, self.n_variants, allele_idx_offsets=offsets
            ) as reader:
                yield reader
        except RuntimeError as error:
            detail = error.args[0].decode() if isinstance(error.args[0], bytes) else str(error)
            raise InputError(
                f"this file cannot be read as {self.n_variants:,} variants of "
                f"{self.n_samples:,} samples (pgenlib: {detail.strip()})",
                "A file is truncated or from another set: copy or write all three again",
                self.path,
            ) from error
