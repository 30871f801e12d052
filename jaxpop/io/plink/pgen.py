"""The hard calls of a PLINK 2 .pgen: through pgenlib, or `pgen_records` if they are many."""

import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pgenlib
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Block, Part
from jaxpop.data.calls import MISSING, PackedCalls, Rows
from jaxpop.engine.batching import floor_power_of_two
from jaxpop.engine.kernels import can_fuse_loops
from jaxpop.errors import InputError
from jaxpop.io.packing import packed_dosages
from jaxpop.io.plink.pgen_records import read_packed
from jaxpop.io.plink.variant_file import VariantFile

_CALLS_PER_BLOCK = 1 << 27  # the allocator keeps blocks of up to 32 MB for the next
_WORTH_COMPILING = 1 << 28  # calls
_of_thread = threading.local()


@dataclass(frozen=True, eq=False)
class PgenCalls:
    path: Path
    n_samples: int
    n_variants: int
    multiallelic: Rows
    n_alleles: NDArray[np.int64]
    """Of each variant in `multiallelic`."""
    key: uuid.UUID = field(default_factory=uuid.uuid4)
    """The same in the copies that Dask workers get."""

    @classmethod
    def open(cls, path: Path, n_samples: int, variants: VariantFile) -> "PgenCalls":
        rows, counts = [np.zeros(0, np.intp)], [np.zeros(0, np.int64)]
        for start, lines in variants.runs(1 << 17) if variants.may_list_alleles else ():
            n_alleles = lines.read()["alleles"].str.count_matches(",", literal=True).to_numpy() + 1
            rows.append(start + np.flatnonzero(n_alleles > 2))
            counts.append(n_alleles[n_alleles > 2].astype(np.int64))
        calls = cls(path, n_samples, variants.count, np.concatenate(rows), np.concatenate(counts))
        if variants.count:
            with calls._reader() as reader:  # the last variant is the first that a cut loses
                reader.read(variants.count - 1, np.empty(n_samples, np.int8))
            del _of_thread.last
        return calls

    @property
    def max_loci(self) -> int:
        many_unpacked = 32 * len(self.multiallelic) > self.n_variants
        return floor_power_of_two(_CALLS_PER_BLOCK // self.n_samples // (8 if many_unpacked else 1))

    def read(self, start: int, loci: pl.DataFrame) -> Block:
        first, last = np.searchsorted(self.multiallelic, [start, start + len(loci)])
        is_multiallelic = np.zeros(len(loci), bool)
        is_multiallelic[self.multiallelic[first:last] - start] = True
        simple, others = np.flatnonzero(~is_multiallelic), np.flatnonzero(is_multiallelic)
        parts = [Part(simple, self._packed(start, simple))] if len(simple) else []
        if len(others):
            codes = np.empty((len(others), 2 * self.n_samples), np.int32)
            with self._reader() as reader:
                reader.read_alleles_list((start + others).astype(np.uint32), codes)
            genes = np.maximum(codes, MISSING).astype(np.int16).reshape(len(others), -1, 2)
            parts += Block.from_genes(loci[others], genes).parts_at(others)
        return Block(loci, tuple(parts), self.n_samples)

    def _packed(self, start: int, rows: Rows) -> PackedCalls:
        count = int(rows[-1]) + 1
        if self.n_variants * self.n_samples >= _WORTH_COMPILING and can_fuse_loops():
            bits = read_packed(self.path, self.n_samples, start, count)
            if bits is not None:
                return PackedCalls(bits if len(rows) == count else bits[rows], self.n_samples)
        numbers = (start + rows).astype(np.uint32)

        def read_into(first: int, dosages: NDArray[np.int8]) -> None:
            own = numbers[first : first + len(dosages)]
            if own[-1] - own[0] == len(own) - 1:
                reader.read_range(own[0], own[-1] + 1, dosages)
            else:
                reader.read_list(own, dosages)

        with self._reader() as reader:
            return packed_dosages(len(rows), self.n_samples, read_into)

    def _opened(self) -> pgenlib.PgenReader:
        offsets = None
        if len(self.multiallelic):
            offsets = np.full(self.n_variants + 1, 2, np.uintp)
            offsets[0], offsets[self.multiallelic + 1] = 0, self.n_alleles
            np.cumsum(offsets, out=offsets)
        path = os.fsencode(self.path)
        return pgenlib.PgenReader(path, self.n_samples, self.n_variants, allele_idx_offsets=offsets)

    @contextmanager
    def _reader(self) -> Iterator[pgenlib.PgenReader]:
        """Opening loads the index of every variant, so each thread keeps its last reader."""
        try:
            key, reader = vars(_of_thread).pop("last", (None, None))
            reader = reader if key == self.key else self._opened()
            yield reader
            _of_thread.last = self.key, reader
        except RuntimeError as error:
            detail = error.args[0].decode() if isinstance(error.args[0], bytes) else str(error)
            raise InputError(
                f"this file cannot be read as {self.n_variants:,} variants of "
                f"{self.n_samples:,} samples (pgenlib: {detail.strip()})",
                "A file is truncated or from another set: copy or write all three again",
                self.path,
            ) from error
