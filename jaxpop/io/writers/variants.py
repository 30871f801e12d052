"""What VCF and PLINK files both need of a locus: a place, an ID, and alleles that are bases."""

import re
from collections.abc import Callable, Iterator
from itertools import count, islice, product

import polars as pl

from jaxpop.io.writers.job import Job

UNPLACED = "0"
"""PLINK's code for an unknown chromosome."""

_VCF_ALLELE = re.compile(r"[ACGTN]+|\*|<[^\s,<>]+>|[ACGTN.]*([\[\]])[^\s,]+\1[ACGTN.]*", re.I)


def placed(job: Job, loci: pl.DataFrame, n_before: int, format: str) -> pl.DataFrame:
    """The loci with `chrom`, `pos` and `id`, which is `.` where the place names the locus."""
    if "pos" not in loci.columns:
        job.note("The loci have no positions, so they are numbered along chromosome 0.")
        numbers = pl.int_range(n_before + 1, n_before + 1 + len(loci))
        loci = loci.with_columns(chrom=pl.lit(UNPLACED), pos=numbers)
    unnamed = pl.col("locus") == pl.format("{}:{}", "chrom", "pos")
    names = pl.lit(job.names("locus", loci["locus"], format, r"\s|^\.$"))
    return loci.with_columns(
        id=pl.when(unnamed).then(pl.lit(".")).otherwise(names),
        chrom=job.names("chromosome", loci["chrom"].cast(pl.String), format, r"[\s,<>]|^#"),
    )


def map_alleles(alleles: pl.Series, change: Callable[[list[str]], str]) -> pl.Series:
    """Apply `change` to each distinct list of alleles."""
    kinds = alleles.unique()
    changed = [change([name for name in joined.split(",") if name]) for joined in kinds]
    return alleles.replace_strict(kinds, changed, return_dtype=pl.String)


def are_bases(alleles: list[str]) -> bool:
    """Whether VCF can take these as REF and ALT."""
    alternatives = [] if alleles[1:] == ["."] else alleles[1:]
    return (
        re.fullmatch("[ACGTNacgtn]+", alleles[0] if alleles else "") is not None
        and all(map(_VCF_ALLELE.fullmatch, alternatives))
        and len(set(alleles)) == len(alleles)
    )


def stand_in_bases(n_alleles: int) -> list[str]:
    """A, C, G, T, AA, AC and so on."""
    return list(islice(_sequences(), max(1, n_alleles)))


def _sequences() -> Iterator[str]:
    for length in count(1):
        yield from map("".join, product("ACGT", repeat=length))
