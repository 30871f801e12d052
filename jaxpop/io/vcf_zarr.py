"""VCF Zarr, as bio2zarr writes it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxpop.data.block import Block, Chunk
from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.variants import two_genes, variant_loci

_NEEDED = (
    "call_genotype",
    "sample_id",
    "contig_id",
    "variant_contig",
    "variant_position",
    "variant_allele",
)
_CALLS_PER_BLOCK = 1 << 25
_REMEDY = "Convert the VCF again with `vcf2zarr convert`"


@dataclass(frozen=True)
class _ZarrSource:
    path: Path
    samples: tuple[str, ...]

    def chunks(self, max_loci: int) -> Iterator[Chunk]:
        calls = _open(self.path)["call_genotype"]
        total, stored = calls.shape[0], calls.chunks[0]
        size = max(1, min(max_loci, _CALLS_PER_BLOCK // len(self.samples)))
        size -= size % stored if size > stored else 0  # unpack each stored chunk once
        for start in range(0, total, size):
            stop = min(start + size, total)
            yield Chunk(partial(_load, self.path, slice(start, stop)), stop / total)


def read_zarr(path: str | PathLike[str]) -> Dataset:
    folder = Path(path).absolute()
    store = _open(folder)
    if lacking := [name for name in _NEEDED if name not in store]:
        raise InputError(f"there is no array {lacking[0]}, so this is no VCF Zarr", _REMEDY, path)
    calls = store["call_genotype"]
    # Zarr reads an absent chunk as its fill value, which here would pass for genotypes.
    if calls.nchunks_initialized < calls.nchunks and (calls.fill_value or 0) >= 0:
        cause = f"only {calls.nchunks_initialized:,} of {calls.nchunks:,} genotype chunks are there"
        raise InputError(cause, f"Copy the folder again. Or: {_REMEDY}", path)
    samples = tuple(_text(store["sample_id"][:]))
    if not samples:
        raise InputError("there are no samples", "Give a data set with genotypes", path)
    return Dataset(_ZarrSource(folder, samples), origin=str(path), format="zarr")


def _open(path: Path) -> Any:
    try:
        import zarr
    except ImportError as error:
        remedy = 'Install it with: pip install "jaxpop[zarr]"'
        raise InputError("reading VCF Zarr needs the zarr package", remedy, path) from error
    try:
        return zarr.open_group(path, mode="r")
    except (OSError, ValueError) as error:
        raise InputError("this folder is not a Zarr group", _REMEDY, path) from error


def _load(path: Path, rows: slice) -> Block:
    store = _open(path)
    try:
        loci, calls = _loci(store, rows), store["call_genotype"][rows]
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"a chunk is damaged ({error})", _REMEDY, path) from error
    return Block.from_genes(loci, *two_genes(calls))


def _loci(store: Any, rows: slice) -> pl.DataFrame:
    alleles = pl.DataFrame(
        [_text(column).alias(str(n)) for n, column in enumerate(store["variant_allele"][rows].T)]
    )
    fields = pl.DataFrame(
        {
            "chrom": _text(store["contig_id"][:]).gather(store["variant_contig"][rows]),
            "pos": store["variant_position"][rows].astype(np.int64),
            "id": _text(store["variant_id"][rows]) if "variant_id" in store else ".",
            "alleles": alleles.select(pl.concat_str(pl.all(), separator=","))
            .to_series()
            .str.strip_chars_end(","),
        }
    )
    if "variant_filter" in store and "filter_id" in store:
        failures = (_text(store["filter_id"][:]) != "PASS").to_numpy()
        fields = fields.with_columns(passed=~store["variant_filter"][rows][:, failures].any(1))
    return variant_loci(fields)


def _text(values: np.ndarray) -> pl.Series:
    return pl.Series(values.tolist()).cast(pl.String)
