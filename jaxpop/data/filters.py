"""Which samples and loci take part in an analysis."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.errors import InputError, require_choice, require_range
from jaxpop.options import Options, comma_list, option

Labels = Mapping[str, Sequence[str | None]]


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
    pass_only: bool = option(
        False, "Keep records whose FILTER, and calls whose FT, is PASS or empty."
    )
    exclude_contigs: str | Iterable[str] = option(
        (), "Leave out these chromosomes or contigs, split by commas.", typed=comma_list
    )
    min_depth: int = option(
        0,
        "Take calls with fewer reads (AD, or else DP) as missing. This only shrinks the false "
        "deficit of heterozygotes at low depth.",
    )
    min_gq: int = option(
        0,
        "Take calls of a lower GQ as missing. At low depth this makes a false excess of "
        "heterozygotes.",
    )

    def __post_init__(self) -> None:
        require_range("the minor allele frequency (--min-maf)", self.min_maf, 0, 1)
        require_range("the call rate (--min-call-rate)", self.min_call_rate, 0, 1)
        require_range("the depth (--min-depth)", self.min_depth, 0, 30_000)
        require_range("the genotype quality (--min-gq)", self.min_gq, 0, 30_000)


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
    excluded_contigs: tuple[str, ...] = ()
    min_depth: int = 0
    min_gq: int = 0
    evidence: str | None = None
    """The field, AD, PL or GL, that blocks carry beside their calls."""

    def narrowed(self, keep: Filters) -> "LocusFilter":
        """These rules and those of `keep`."""
        texts = [keep.region] if isinstance(keep.region, str) else keep.region
        regions, contigs = tuple(map(Region.parse, texts)), keep.exclude_contigs
        contigs = comma_list(contigs) if isinstance(contigs, str) else tuple(map(str, contigs))
        return LocusFilter(
            self.regions + ((regions,) if regions else ()),
            self.pass_only or keep.pass_only,
            max(self.min_maf, keep.min_maf),
            max(self.min_call_rate, keep.min_call_rate),
            self.excluded_contigs + contigs,
            max(self.min_depth, keep.min_depth),
            max(self.min_gq, keep.min_gq),
            self.evidence,
        )

    def admits(self, contig: str) -> bool:
        """Whether any locus of the contig could be kept."""
        return contig not in self.excluded_contigs and all(
            any(contig in (one.chrom, one.text) for one in group) for group in self.regions
        )

    @property
    def needs_counts(self) -> bool:
        return self.min_maf > 0 or self.min_call_rate > 0

    def by_label(self, loci: pl.DataFrame) -> NDArray[np.bool_]:
        rules = [pl.any_horizontal(one.holds() for one in group) for group in self.regions]
        if self.excluded_contigs:
            rules.append(~pl.col("chrom").is_in(self.excluded_contigs))
        if rules and "pos" not in loci.columns:
            remedy = "Leave out --region" if self.regions else "Leave out --exclude-contigs"
            raise InputError("the loci have no positions", remedy)
        if count_switched_off(loci):
            rules.append(pl.col("pos") >= 0)
        if self.pass_only and "passed" in loci.columns:
            rules.append(pl.col("passed"))
        if not rules:
            return np.ones(len(loci), bool)
        return loci.select(pl.all_horizontal(rules)).to_series().to_numpy()

    def regions_met(self, loci: pl.DataFrame) -> set[str]:
        """The regions and excluded contigs, as they were written, that hold any of the loci."""
        rules = {one.text: one.holds().any() for group in self.regions for one in group}
        rules |= {name: (pl.col("chrom") == name).any() for name in self.excluded_contigs}
        if not rules:
            return set()
        met = loci.select(rule.alias(str(n)) for n, rule in enumerate(rules.values()))
        return {text for text, column in zip(rules, met, strict=True) if column.item()}

    def by_counts(
        self, copies: NDArray[np.integer], calls: NDArray[np.integer], n_samples: int
    ) -> NDArray[np.bool_]:
        """Judge loci by (loci, alleles) copies and (loci,) calls. All but the commonest allele
        count as minor."""
        genes = copies.sum(-1)
        minor = np.maximum(genes - copies.max(-1), 0) / np.maximum(genes, 1)
        return (minor >= self.min_maf) & (calls / n_samples >= self.min_call_rate)


def count_switched_off(loci: pl.DataFrame) -> int:
    """PLINK skips a variant whose position is negative."""
    return int(np.count_nonzero(loci["pos"].to_numpy() < 0)) if "pos" in loci.columns else 0


def rows_named(names: Iterable[str], samples: Sequence[str], labels: Labels) -> frozenset[int]:
    """The samples with these names. One may also be `told_apart`, or PLINK's `FID IID`."""
    wanted = {names} if isinstance(names, str) else set(map(str, names))
    ids = labels.get("IID", samples)
    by_family = {f"{fid} {ids[row]}": row for row, fid in enumerate(labels.get("FID", ()))}
    if others := wanted - set(samples):
        by_family |= {name: row for row, name in enumerate(told_apart(samples))}
    for unknown in sorted(others - by_family.keys()):
        if unknown in ids:
            raise ambiguous_id(unknown, samples, labels)
        require_choice("sample", unknown, samples)
    rows = [row for row, name in enumerate(samples) if name in wanted]
    return frozenset([*rows, *(by_family[name] for name in others)])


def told_apart(samples: Sequence[str]) -> list[str]:
    """A name for each sample alone: `a#3` is the third of those named `a`."""
    uses, seen, names = Counter(samples), Counter[str](), []
    for name in samples:
        seen[name] += 1
        mark = "#"
        while f"{name}{mark}{seen[name]}" in uses:
            mark += "#"
        names.append(name if uses[name] == 1 else f"{name}{mark}{seen[name]}")
    return names


def ambiguous_id(iid: str, samples: Sequence[str], labels: Labels) -> InputError:
    fitting = [name for name, own in zip(samples, labels["IID"], strict=True) if own == iid]
    return InputError(
        f"the IID {iid!r} fits {len(fitting)} samples, such as {fitting[0]!r} and {fitting[-1]!r}",
        "Give the FID and the IID in two columns, or one of those names",
    )
