"""What the readers of variant files share: the table of loci, and calls of any ploidy."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib import import_module
from os import PathLike

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Block
from jaxpop.data.calls import MAX_ALLELES, MISSING, NO_GENE, Genes
from jaxpop.errors import InputError

PASSING = ["PASS", ".", ""]

_NO_ID = [".", ""]
LOCUS_NAME = (
    pl.when(pl.col("id").is_in(_NO_ID))
    .then(pl.format("{}:{}", "chrom", pl.col("pos").cast(pl.Int64, strict=False)))
    .otherwise("id")
)
_FAILED_CALLS = "Calls that failed their own filter (FORMAT/FT) are used; --pass-only drops them."


def variant_loci(fields: pl.DataFrame) -> pl.DataFrame:
    """A block's table of loci from `chrom`, `pos`, `id`, `alleles` and, if known, `passed`.

    A variant without an ID is named `chrom:pos`.
    """
    may_lack = str(fields["id"].min()) <= max(_NO_ID)  # quicker than is_in
    names = fields.select(LOCUS_NAME).to_series() if may_lack else fields["id"]
    return pl.DataFrame([names.alias("locus"), *(own for own in fields if own.name != "id")])


def passed(filter_column: str) -> pl.Expr:
    return pl.col(filter_column).is_in(PASSING).alias("passed")


def two_genes(calls: NDArray[np.integer]) -> tuple[Genes, Counter[str]]:
    """Reduce (..., ploidy) calls, filled out with -2 as htslib does, to two genes each.

    Polyploid calls become missing, and are counted.
    """
    genes = np.full((*calls.shape[:-1], 2), NO_GENE, np.int16)
    genes[..., : calls.shape[-1]] = calls[..., :2]
    polyploid = (calls[..., 2:] != NO_GENE).any(-1)
    genes[polyploid] = MISSING
    return genes, Counter(polyploid=int((polyploid & (calls >= 0).any(-1)).sum()))


def optional_reader(package: str, what: str, remedy: str, path: str | PathLike[str]) -> None:
    """Stop with a message if a reader that has no wheels for Windows is not installed."""
    try:
        import_module(package)
    except ImportError as error:
        cause = f"reading {what} needs the {package} package, which is not available on Windows"
        raise InputError(cause, f"{remedy}; elsewhere, pip install {package}", path) from error


def with_failed_calls(
    block: Block, failures: Iterable[tuple[int, NDArray[np.bool_]]], drop: bool
) -> Block:
    """Drop, or else point out, calls that fail FORMAT/FT: rows, each with its samples."""
    found = ((row, failed) for row, failed in failures if failed.any())
    if not drop:
        return replace(block, notes=(*block.notes, _FAILED_CALLS)) if any(found) else block
    gone = np.zeros((len(block.loci), block.n_samples), bool)
    for row, failed in found:
        gone[row] = failed
    return block.without(gone, "failed")


def with_missing_alleles(block: Block, missing: Sequence[str]) -> Block:
    """Drop calls of the alleles that are named `missing`, and count those of `*` that remain."""
    if "alleles" not in block.loci.columns:
        return block
    for name in dict.fromkeys([*missing, "*"]):
        rows = np.flatnonzero(block.loci["alleles"].str.contains(name, literal=True).to_numpy())
        if not len(rows):
            continue
        lists = block.loci["alleles"].gather(rows).str.split(",").to_list()
        index = np.array([one.index(name) if name in one else MAX_ALLELES for one in lists])
        genes = block.take(rows).genes()
        holds = (genes[..., 0] == index[:, None]) | (genes[..., 1] == index[:, None])
        if name in missing:
            gone = np.zeros((len(block.loci), block.n_samples), bool)
            gone[rows] = holds
            block = block.without(gone, "missing_allele")
        else:
            block = replace(block, dropped=block.dropped + Counter(star=int(holds.sum())))
    return block
