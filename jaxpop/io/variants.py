"""What the readers of variant files share: the table of loci, and calls of any ploidy."""

from collections import Counter

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.calls import MISSING, NO_GENE, Genes

_NO_ID = [".", ""]


def variant_loci(fields: pl.DataFrame) -> pl.DataFrame:
    """A block's table of loci from `chrom`, `pos`, `id`, `alleles` and, if known, `passed`.

    A variant without an ID is named `chrom:pos`.
    """
    name = pl.col("id")
    if any((fields["id"] == blank).any() for blank in _NO_ID):  # quicker than is_in
        name = pl.when(name.is_in(_NO_ID)).then(pl.format("{}:{}", "chrom", "pos")).otherwise(name)
    return fields.select(name.alias("locus"), pl.exclude("id"))


def passed(filter_column: str) -> pl.Expr:
    return pl.col(filter_column).is_in(["PASS", ".", ""]).alias("passed")


def two_genes(calls: NDArray[np.integer]) -> tuple[Genes, Counter[str]]:
    """Reduce (..., ploidy) calls, filled out with -2 as htslib does, to two genes each.

    Polyploid calls become missing, and are counted.
    """
    genes = np.full((*calls.shape[:-1], 2), NO_GENE, np.int16)
    genes[..., : calls.shape[-1]] = calls[..., :2]
    polyploid = (calls[..., 2:] != NO_GENE).any(-1)
    genes[polyploid] = MISSING
    return genes, Counter(polyploid=int((polyploid & (calls >= 0).any(-1)).sum()))
