"""The options that settle how a genotype file is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal, get_args

from numpy.typing import ArrayLike

from jaxpop.errors import InputError, require_choice, require_range
from jaxpop.options import Options, comma_list, flag, option

FilePath = str | PathLike[str]
Pops = FilePath | Mapping[Any, Any] | Sequence[object] | ArrayLike
Separator = Literal["tab", "comma", "semicolon", "space"]
Coding = Literal[
    "pairs", "letters", "digits", "columns", "dosage", "haploid",
    "iupac", "centred", "one-based", "binary", "dart", "counts", "presence",
]  # fmt: skip
Zero = Literal["allele", "missing"]
SingleAlleles = Literal["haploid", "homozygous", "missing"]
NaLabel = Literal["name", "missing"]

LEVELS = "Nested label columns, outermost first, such as region,site. The last is the population."

_rare = partial(option, group="Input that can be read in two ways")


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """What is left at its default is decided from the file."""

    pops: Pops | None = option(
        None,
        "A table of samples and their populations. In Python, also a mapping of sample to label, "
        "or a label for each sample.",
        typed=Path | None,
    )
    pop_column: str | None = option(
        None, "The column of that table, or of the input, that names populations."
    )
    levels: Sequence[str] = option((), LEVELS, flag=False)
    format: str | None = option(
        None,
        "If it is not detected: genepop, fstat, structure, genalex, genetix, arlequin, table, vcf, "
        "plink, zarr, 012 or geno.",
    )
    allow_absent_samples: bool = option(
        False, "Go on when --pops lists samples that the data lack."
    )
    autosomes: int | None = _rare(
        None, "For PLINK files with numbered chromosomes: how many are autosomes."
    )
    encoding: str | None = _rare(None, "The input's encoding, such as cp1251.")
    separator: Separator | None = _rare(None, "What splits the cells of a table.")
    sheet: str | None = _rare(None, "The sheet of a workbook.")
    missing: Sequence[str] = _rare(
        (), "More codes that mean no call.", typed=comma_list, signed=True
    )
    zero: Zero | None = _rare(None, "What 0 means.")
    coding: Coding | None = _rare(
        None,
        "How a table spells genotypes: pairs (120/124), letters (AG), digits (120124), columns "
        "(two a locus), dosage (0, 1, 2), haploid, iupac (A, R, G), centred (-1, 0, 1), one-based "
        "(1, 2, 3), binary (0, 1, 11), dart (0, 2, 1), or counts or presence (a column an allele).",
    )
    allele_digits: int | None = _rare(None, "The digits of one allele in cells such as 120124.")
    single_alleles: SingleAlleles | None = _rare(
        None, "What 120, or 120/., means among calls such as 120/124."
    )
    rows_per_individual: int | None = _rare(None, "1 or 2, in a STRUCTURE file.")
    first_locus: str | int | None = _rare(
        None, "The title, or the number from 1, of the first column of genotypes.", typed=str | None
    )
    sample_column: str | None = _rare(None, "The column of a table that names samples.")
    label_columns: Sequence[str] = _rare(
        (), "Columns of a table that are not loci.", typed=comma_list
    )
    na_label: NaLabel | None = _rare(None, "Whether the label NA is a population's name.")
    loci_in_rows: bool = _rare(False, "A table has a row for each locus.")
    samples_in_rows: bool = _rare(False, "A table has a row for each sample.")
    all_diploid: bool = _rare(
        False, "Use sex and organelle contigs whose calls are written as diploid, as they are."
    )

    def __post_init__(self) -> None:
        levels = _as_tuple(self.levels)
        if self.pop_column is not None and levels and levels[-1] != self.pop_column:
            cause = f"the population is both {self.pop_column!r} and the last level, {levels[-1]!r}"
            raise InputError(cause, "Give only one of --pop-column and --levels")
        if self.loci_in_rows and self.samples_in_rows:
            remedy = "Give only one of --loci-in-rows and --samples-in-rows"
            raise InputError("rows cannot be both loci and samples", remedy)
        self.settle(
            levels=levels or (() if self.pop_column is None else (self.pop_column,)),
            missing=_as_tuple(self.missing),
            first_locus=None if self.first_locus is None else str(self.first_locus),
            label_columns=_as_tuple(self.label_columns),
        )
        for name, choices in [
            ("separator", Separator),
            ("coding", Coding),
            ("zero", Zero),
            ("single_alleles", SingleAlleles),
            ("na_label", NaLabel),
        ]:
            if getattr(self, name) is not None:
                require_choice(f"{flag(name)} setting", getattr(self, name), get_args(choices))
        for name, most in [("allele_digits", 3), ("rows_per_individual", 2)]:
            if getattr(self, name) is not None:
                require_range(flag(name), getattr(self, name), 1, most)


def _as_tuple(given: Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))
