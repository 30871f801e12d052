"""Sex chromosomes and organelles: their usual names, and the ploidy of each sex on them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Block, Part
from jaxpop.data.calls import NO_GENE, AlleleCalls, Calls, impose_ploidy, pack_codes

Sexes = NDArray[np.int8]
UNKNOWN_SEX, MALE, FEMALE = range(3)

_PLOIDY_BY_SEX = {
    "": (2, 2, 2),
    "X": (2, 1, 2),
    "Y": (1, 1, 0),
    "Z": (2, 2, 1),
    "W": (1, 0, 1),
    "MT": (1, 1, 1),
}
_PREFIX = "(?:(?:chromosome|chrom|chr|ch|super|scaffold|lg|group)[_.-]?)"
_UNPLACED = r"(?:[_.-](?:\w*random|\w*alt|unloc\w*))?"
_SEX_CHROMOSOME = re.compile(rf"{_PREFIX}?([xyzw]){_UNPLACED}", re.IGNORECASE)
_ORGANELLE = re.compile(
    rf"{_PREFIX}?(?:m|mt|mit|mtdna|mito|mitogenome|pt|cp|cpdna|pltd|plastome)|{_PREFIX}c"
    r"|.*(?:mitochondri|chloroplast|plastid|apicoplast).*",
    re.IGNORECASE,
)
_HUMAN_ACCESSIONS = {"NC_000023": "X", "NC_000024": "Y", "NC_012920": "MT"}
_ROMAN = re.compile(rf"{_PREFIX}?(x{{0,3}}(?:ix|iv|v?i{{0,3}}))", re.IGNORECASE)
_NEMATODE_AUTOSOMES = {"I", "II", "III", "IV", "V"}


@lru_cache(maxsize=1 << 16)
def kind_of(contig: str) -> str:
    """X, Y, Z, W, or MT for any organelle; empty for other contigs."""
    if match := _SEX_CHROMOSOME.fullmatch(contig):
        return match[1].upper()
    if _ORGANELLE.fullmatch(contig):
        return "MT"
    return _HUMAN_ACCESSIONS.get(contig.partition(".")[0], "")


def x_is_ten(contigs: Iterable[str], sexes: Sexes) -> bool:
    """Whether X is a Roman numeral. Beside I to V alone, in samples with males, it is not."""
    matches = map(_ROMAN.fullmatch, contigs)
    numerals = {match[1].upper() for match in matches if match} - {"", "X"}
    return bool(numerals) and not (numerals == _NEMATODE_AUTOSOMES and (sexes == MALE).any())


def contigs_of(loci: pl.DataFrame) -> list[str]:
    if "chrom" not in loci.columns or loci.is_empty():
        return []
    chrom = loci["chrom"]
    return [chrom[0]] if (chrom == chrom[0]).all() else chrom.unique().to_list()


def runs_of(chrom: pl.Series) -> tuple[list[str | None], NDArray[np.integer]]:
    """The name and length of each run. Most blocks have one, which is far quicker to see."""
    is_even = len(chrom) and not chrom.has_nulls() and chrom[0] == chrom[-1]
    if is_even and (chrom.flags["SORTED_ASC"] or (chrom == chrom[0]).all()):
        return [chrom[0]], np.array([len(chrom)])
    lengths, names = chrom.rle().struct.unnest()
    return names.to_list(), lengths.to_numpy()


def with_haploid_calls(block: Block) -> set[str]:
    """The contigs on which the block has any."""
    found = np.zeros(len(block.loci), bool)
    for rows, calls in block.parts:
        if isinstance(calls, AlleleCalls):
            found[rows] = (calls.genes[..., 1] == NO_GENE).any(1)
        else:
            found[rows] = calls.ploidy is not None and (calls.ploidy == 1).any()
    return set(block.loci["chrom"].filter(found).unique())


def with_ploidy(block: Block, kinds: Mapping[str, str], sexes: Sexes) -> Block:
    """On the contigs that `kinds` names, read the homozygotes of haploid samples as haploid."""
    if not kinds:
        return block
    kind_of_row = block.loci["chrom"].replace_strict(dict(kinds), default="").to_numpy()
    parts, heterozygous = [], 0
    not_diploid = np.zeros((len(block.loci), block.n_samples * bool(block.evidence)), bool)
    for rows, calls in block.parts:
        for kind in dict.fromkeys(kind_of_row[rows]):
            chosen = np.flatnonzero(kind_of_row[rows] == kind)
            ploidy = np.array(_PLOIDY_BY_SEX[kind], np.int8)[sexes]
            ruled, lost = _under_ploidy(calls.take(chosen), ploidy)
            parts.append(Part(rows[chosen], ruled))
            heterozygous += lost
            if block.evidence:
                not_diploid[rows[chosen]] = ploidy != 2
    dropped = block.dropped + Counter(haploid_heterozygote=heterozygous)
    return replace(block.without_evidence(not_diploid), parts=tuple(parts), dropped=dropped)


def _under_ploidy(calls: Calls, ploidy: NDArray[np.int8]) -> tuple[Calls, int]:
    """The calls under this ploidy, and how many haploid ones were coded as heterozygotes."""
    if (ploidy == 2).all():
        return calls, 0
    if not isinstance(calls, AlleleCalls):
        haploid = pack_codes((ploidy == 1).astype(np.uint8)[None])
        heterozygous = (calls.bits >> 1) & ~calls.bits & haploid
        return replace(calls, ploidy=ploidy), int(np.bitwise_count(heterozygous).sum())
    genes = impose_ploidy(calls.genes, ploidy)
    lost = (calls.genes[..., 0] != calls.genes[..., 1]) & (ploidy == 1)
    return replace(calls, genes=genes), int(lost.sum())
