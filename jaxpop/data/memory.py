"""Genotypes that are already in memory: arrays, and what the text formats hold."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from jaxpop.data.block import Block, Chunk, Source, too_many_alleles
from jaxpop.data.calls import MAX_ALLELES, MISSING, NO_GENE, Genes
from jaxpop.data.labels import Roster
from jaxpop.errors import InputError

_CALLS_PER_BLOCK = 1 << 23


@dataclass(frozen=True)
class MemorySource:
    """`genes` index each locus's `alleles` in the table `loci` (see `Block`)."""

    samples: tuple[str, ...]
    loci: pl.DataFrame
    genes: Genes
    polyploid_calls: int = 0
    """Calls that the reader has already made missing."""
    polyploid_loci: NDArray[np.bool_] | None = None
    aliases: tuple[str, ...] = ()
    """The titles of the samples' columns, where the array was a table."""

    def chunks(self, max_loci: int) -> Iterator[Chunk]:
        total = len(self.loci)
        size = max(1, min(max_loci, _CALLS_PER_BLOCK // max(1, len(self.samples))))
        for start in range(0, total, size):
            stop = min(start + size, total)
            dropped = Counter(polyploid=0 if start else self.polyploid_calls)
            marked = None if self.polyploid_loci is None else self.polyploid_loci[start:stop]
            loci, genes = self.loci[start:stop], self.genes[start:stop]
            load = partial(Block.from_genes, loci, genes, dropped, marked)
            yield Chunk(load, stop / total)


def from_arrays(
    genotypes: ArrayLike,
    samples: Sequence[object] | None,
    loci: Sequence[object] | None,
    chrom: Sequence[object] | None,
    pos: ArrayLike | None,
) -> MemorySource:
    """See `Dataset.from_arrays`."""
    codes = _allele_codes(genotypes)
    n_loci, n_samples, _ = codes.shape
    if (chrom is None) != (pos is None):
        raise InputError("only one of chrom and pos is given", "Give both or neither")
    names = _names("loci", loci, n_loci, "locus")
    genes, alleles = index_alleles(codes, names)
    table = pl.DataFrame({"locus": names, "alleles": alleles})
    if pos is not None:
        positions = _whole_numbers("pos", pos).astype(np.int64)
        if positions.shape != (n_loci,) or (positions < 0).any():
            raise InputError(f"pos must hold {n_loci:,} positions of 0 or more, one a locus")
        table = table.with_columns(chrom=pl.Series(_names("chrom", chrom, n_loci)), pos=positions)
    titles = getattr(genotypes, "columns", ()) if samples is None else ()
    aliases = () if list(titles) == list(range(n_samples)) else tuple(map(str, titles))
    names = _names("samples", samples, n_samples, "sample")
    return MemorySource(tuple(names), table, genes, aliases=aliases)


def roster(source: Source, allow_absent: bool) -> Roster:
    """The names by which labels find a source's samples."""
    numbered = all(name == f"sample{n}" for n, name in enumerate(source.samples, 1))
    aliases = getattr(source, "aliases", ())
    return Roster(source.samples, "sample", allow_absent, numbered, aliases)


def index_alleles(codes: NDArray[np.integer], loci: Sequence[str]) -> tuple[Genes, list[str]]:
    """Number each locus's (loci, samples, 2) codes from 0, and name its alleles by their codes.

    Negative codes are kept. A locus coded 0 and 1 keeps both, even if one is absent.
    """
    genes = np.clip(codes, NO_GENE, 1).astype(np.int16)
    alleles = ["0,1"] * len(codes)
    for row in np.flatnonzero(codes.max((1, 2), initial=0) > 1).tolist():
        called = codes[row] >= 0
        present, index = np.unique(codes[row][called], return_inverse=True)
        if len(present) > MAX_ALLELES:
            raise too_many_alleles(loci[row], len(present))
        genes[row][called] = index
        alleles[row] = ",".join(map(str, present.tolist()))
    return genes, alleles


def _allele_codes(genotypes: ArrayLike) -> NDArray[np.signedinteger]:
    values = _whole_numbers("genotypes", genotypes)
    if values.size == 0 or values.ndim not in (2, 3) or values.shape[2:] not in ((), (1,), (2,)):
        raise InputError(
            f"genotypes have the shape {values.shape}",
            "Give alleles as (loci, samples, 2), or (loci, samples, 1) if haploid, "
            "or dosages as (loci, samples)",
        )
    if values.ndim == 2:
        if values.max() > 2:
            raise InputError(
                f"a dosage is {values.max()}", "Use 0, 1 or 2, and a negative number for missing"
            )
        of_dosage = np.array([[0, 0], [0, 1], [1, 1], [MISSING, MISSING]], np.int8)
        return of_dosage[np.maximum(values, MISSING)]
    if values.shape[2] == 1:
        return np.concatenate([np.maximum(values, MISSING), np.full_like(values, NO_GENE)], axis=2)
    return np.where(values < NO_GENE, MISSING, values)


def _whole_numbers(what: str, given: ArrayLike) -> NDArray[np.signedinteger]:
    """Signed integers, with MISSING for NaN and for masked entries."""
    values = np.asarray(given)
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), MISSING, values)
        if not (np.isfinite(values) & (values == np.round(values))).all():
            raise InputError(f"{what} hold fractions", "Give whole numbers")
    elif values.dtype.kind not in "iub":
        raise InputError(f"{what} are of type {values.dtype}", "Give whole numbers")
    values = values if values.dtype.kind == "i" else values.astype(np.int64)
    return np.where(given.mask, MISSING, values) if isinstance(given, np.ma.MaskedArray) else values


def _names(what: str, given: Sequence[object] | None, count: int, stem: str = "") -> list[str]:
    if given is None:
        return [f"{stem}{number}" for number in range(1, count + 1)]
    if len(given) != count:
        raise InputError(
            f"{what} has {len(given):,} entries, but the genotypes call for {count:,}",
            "Loci are the first axis of the genotypes, and samples the second",
        )
    return [str(name) for name in given]
