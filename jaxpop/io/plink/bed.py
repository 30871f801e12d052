"""The genotypes of a PLINK 1 .bed, left packed."""

import mmap
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from jaxpop.data.block import Block, Part
from jaxpop.data.calls import PackedCalls
from jaxpop.engine.batching import floor_power_of_two
from jaxpop.errors import InputError

_MAGIC = b"\x6c\x1b\x01"
_REMEDY = "A file is truncated or from another set: copy or write all three again"
_BYTES_PER_BLOCK = 96 << 20


@dataclass(frozen=True)
class BedCalls:
    path: Path
    n_samples: int
    n_variants: int

    @classmethod
    def open(cls, path: Path, n_samples: int, n_variants: int) -> "BedCalls":
        with path.open("rb") as file:
            magic = file.read(len(_MAGIC))
        if magic != _MAGIC:
            cause = "is ordered by sample" if magic == b"\x6c\x1b\x00" else "is not a PLINK .bed"
            raise InputError(f"this file {cause}", "Write it anew with `plink --make-bed`", path)
        calls = cls(path, n_samples, n_variants)
        calls._check_size()
        return calls

    @property
    def max_loci(self) -> int:
        return floor_power_of_two(_BYTES_PER_BLOCK // self._row_bytes)

    def read(self, start: int, loci: pl.DataFrame) -> Block:
        self._check_size()  # reading a mapped file past its end would kill the process
        offset, size = len(_MAGIC) + start * self._row_bytes, len(loci) * self._row_bytes
        before = offset % mmap.ALLOCATIONGRANULARITY
        # With some bytes to spare after them, the rows can be counted where they lie.
        after = min(self._row_bytes + mmap.PAGESIZE, self._size - offset - size)
        with self.path.open("rb") as file:
            mapped = mmap.mmap(
                file.fileno(),
                before + size + after,
                offset=offset - before,
                access=mmap.ACCESS_READ,
            )
        with suppress(AttributeError, OSError):  # larger pages are quicker to read and to map
            mapped.madvise(mmap.MADV_HUGEPAGE)
        bits = np.frombuffer(mapped, np.uint8)[before : before + size].reshape(len(loci), -1)
        # The size cannot show that up to three samples are missing from the .fam, but
        # heterozygotes in the padding can.
        padding = bits[:256, -1] >> 2 * (self.n_samples % 4 or 4)
        if (padding >> 1 & ~padding & 0x55).any():
            cause = f"this file has more samples than the {self.n_samples:,} of the .fam"
            raise InputError(cause, _REMEDY, self.path)
        part = Part(np.arange(len(loci)), PackedCalls(bits, self.n_samples))
        return Block(loci, (part,), self.n_samples)

    @property
    def _row_bytes(self) -> int:
        return -(-self.n_samples // 4)

    @property
    def _size(self) -> int:
        return len(_MAGIC) + self.n_variants * self._row_bytes

    def _check_size(self) -> None:
        size, expected = self.path.stat().st_size, self._size
        if size != expected:
            raise InputError(
                f"this file has {size:,} bytes, but the {self.n_samples:,} samples of the .fam "
                f"and the {self.n_variants:,} variants of the .bim need {expected:,}",
                _REMEDY,
                self.path,
            )
