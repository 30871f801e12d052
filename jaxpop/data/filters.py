"""Which samples and loci take part in an analysis."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.errors import InputError, require_range
from jaxpop.options import Options, option


@dataclass(frozen=True, kw_only=True)
class Filters(Options):
    samples: Iterable[str] | None = option(
        None,
        "Keep only these samples. A command takes names split by commas, or a file with "
        "one a line.",
        typed=str | None,
    )
    exclude_samples: Iterable[str] = option(
        (), "Leave these samples out, given as for --samples.", typed=str | None
    )
    region: str | Iterable[str] = option(
        (), "Keep loci in CHROM or CHROM:START-END. Several may be given.", typed=tuple[str, ...]
    )
    min_maf: float = option(0.0, "Keep loci whose minor allele frequency is at least this.")
    min_call_rate: float = option(0.0, "Keep loci called in at least this share of the samples.")
    pass_only: bool = option(False, "Keep records whose FILTER is PASS or empty.")

    def __post_init__(self) -> None:
        require_range("the minor allele frequency (--min-maf)", self.min_maf, 0, 1)
        require_range("the call rate (--min-call-rate)", self.min_call_rate, 0, 1)


class Region(NamedTuple):
    """Positions `start` to `end` of a chromosome, both included."""

    text: str
    chrom: str
    start: int
    end: int

    @classmethod
    def parse(cls, text: str) -> "Region":
        """`chr1`, `chr1:100-200` or `chr1:100-`."""
        match = re.fullmatch(r"(.+):(\d[\d,]*)(-(\d[\d,]*)?)?", text)
        last = np.iinfo(np.int64).max
        if match is None:
            return cls(text, text, 0, last)
        start = int(match[2].replace(",", ""))
        end = int(match[4].replace(",", "")) if match[4] else last if match[3] else start
        if not start <= end <= last:
            raise InputError(f"the region {text!r} is empty", "Write it as CHROM:START-END")
        return cls(text, match[1], start, end)

    def holds(self) -> pl.Expr:
        inside = (pl.col("chrom") == self.chrom) & pl.col("pos").is_between(self.start, self.end)
        return inside | (pl.col("chrom") == self.text)  # a contig's own name may hold a colon


@dataclass(frozen=True)
class LocusFilter:
    """A locus must lie in one region of each tuple in `regions`, and meet every other rule."""

    regions: tuple[tuple[Region, ...], ...] = ()
    pass_only: bool = False
    min_maf: float = 0.0
    min_call_rate: float = 0.0

    @property
    def needs_counts(self) -> bool:
        return self.min_maf > 0 or self.min_call_rate > 0

    def by_label(self, loci: pl.DataFrame) -> NDArray[np.bool_]:
        rules = [pl.any_horizontal(one.holds() for one in group) for group in self.regions]
        if rules and "pos" not in loci.columns:
            raise InputError("the loci have no positions", "Leave out --region")
        if self.pass_only and "passed" in loci.columns:
            rules.append(pl.col("passed"))
        if not rules:
            return np.ones(len(loci), bool)
        return loci.select(pl.all_horizontal(rules)).to_series().to_numpy()

    def regions_met(self, loci: pl.DataFrame) -> set[str]:
        """The regions, as they were written, that hold any of the loci."""
        rules = {one.text: one.holds().any() for group in self.regions for one in group}
        met = loci.select(rule.alias(str(n)) for n, rule in enumerate(rules.values()))
        return {text for text, column in zip(rules, met, strict=True) if column.item()}

    def by_counts(
        self, copies: NDArray[np.integer], calls: NDArray[np.integer], n_samples: int
    ) -> NDArray[np.bool_]:
        """Judge loci by (loci, alleles) copies and (loci,) calls. All but the commonest allele
        count as minor."""
        genes = copies.sum(-1)
        minor = (genes - copies.max(-1)) / np.maximum(genes, 1)
        return (minor >= self.min_maf) & (calls / n_samples >= self.min_call_rate)
