"""BCF, which htslib reads through cyvcf2."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import cyvcf2
import numpy as np
import polars as pl
from cyvcf2.cyvcf2 import set_htslib_log_level
from numpy.typing import NDArray

from jaxpop.data.block import Block, Chunk
from jaxpop.data.calls import MISSING, Genes
from jaxpop.data.contigs import contigs_of
from jaxpop.data.filters import LocusFilter
from jaxpop.errors import InputError
from jaxpop.io.variants import (
    PASSING,
    two_genes,
    variant_loci,
    with_failed_calls,
    with_missing_alleles,
)
from jaxpop.io.vcf.header import check_samples

_CALLS_PER_BLOCK = 1 << 22
_LOCI_SCHEMA = {
    "chrom": pl.String,
    "pos": pl.Int64,
    "id": pl.String,
    "alleles": pl.String,
    "passed": pl.Boolean,
}

set_htslib_log_level(0)  # failures are reported once, by the callers


class _Record(NamedTuple):
    fields: tuple[object, ...]
    genes: Genes
    polyploid: Counter[str]
    failed: NDArray[np.bool_] | None


@dataclass(frozen=True)
class _Load:
    loci: pl.DataFrame
    genes: Genes
    polyploid: NDArray[np.int64]
    """Such calls at each locus."""
    failures: list[tuple[int, NDArray[np.bool_]]]
    missing: Sequence[str]
    drop_failed: bool

    def __call__(self) -> Block:
        dropped = Counter(polyploid=int(self.polyploid.sum()))
        block = Block.from_genes(self.loci, self.genes, dropped, self.polyploid > 0)
        block = with_failed_calls(block, self.failures, self.drop_failed)
        return with_missing_alleles(block, self.missing)

    def contigs(self) -> list[str]:
        return contigs_of(self.loci)


@dataclass(frozen=True)
class BcfSource:
    """A BCF, read in order by the calling thread."""

    path: Path
    origin: str
    samples: tuple[str, ...]
    keep_alive: object
    missing: Sequence[str] = ()
    drop_failed: bool = False

    @classmethod
    def open(cls, path: Path, origin: str, keep_alive: object = None) -> "BcfSource":
        try:
            with closing(cyvcf2.VCF(str(path))) as reader:
                samples = tuple(reader.samples)
        except Exception as error:  # cyvcf2 raises nothing narrower
            raise _damaged("the header", origin) from error
        check_samples(samples, origin)
        return cls(path, origin, samples, keep_alive)

    def with_filter(self, kept: LocusFilter) -> "BcfSource":
        return replace(self, drop_failed=kept.pass_only)

    def chunks(self, max_loci: int) -> Iterator[Chunk]:
        size = max(1, min(max_loci, _CALLS_PER_BLOCK // len(self.samples)))
        records = self._records()
        while batch := list(itertools.islice(records, size)):
            fields, genes, polyploid, failed = zip(*batch, strict=True)
            loci = variant_loci(pl.DataFrame(list(fields), _LOCI_SCHEMA, orient="row"))
            counts = np.array([own.total() for own in polyploid])
            failures = [(row, own) for row, own in enumerate(failed) if own is not None]
            load = _Load(loci, np.stack(genes), counts, failures, self.missing, self.drop_failed)
            yield Chunk(load, None)

    def _records(self) -> Iterator[_Record]:
        number = 0
        with closing(cyvcf2.VCF(str(self.path))) as reader:
            try:
                for variant in reader:
                    alleles = [variant.REF, *variant.ALT]
                    genes, polyploid = _genes(variant, len(self.samples))
                    if genes.max() >= len(alleles):
                        raise ValueError("a call has an allele that ALT does not list")
                    name, passed = variant.ID or ".", variant.FILTER is None
                    fields = variant.CHROM, variant.POS, name, ",".join(alleles), passed
                    has_ft = "FT" in variant.FORMAT
                    failed = ~np.isin(variant.format("FT"), PASSING) if has_ft else None
                    number += 1
                    yield _Record(fields, genes, polyploid, failed)
            except Exception as error:
                raise _damaged(f"record {number + 1:,} ({error})", self.origin) from error


def _damaged(where: str, origin: str) -> InputError:
    remedy = "The file is truncated or damaged: copy or write it again"
    return InputError(f"{where} cannot be read", remedy, origin)


def _genes(variant: cyvcf2.Variant, n_samples: int) -> tuple[Genes, Counter[str]]:
    if "GT" not in variant.FORMAT:
        return np.full((n_samples, 2), MISSING, np.int16), Counter()
    return two_genes(variant.genotype.array()[:, :-1])  # the last column is the phase
