"""The options that settle how a text file or workbook is read."""

from dataclasses import dataclass
from typing import Literal, get_args

from jaxpop.errors import require_choice, require_range

Separator = Literal["tab", "comma", "semicolon", "space"]
Coding = Literal["pairs", "letters", "digits", "columns", "dosage", "haploid"]
Zero = Literal["allele", "missing"]
SingleAlleles = Literal["haploid", "homozygous"]
NaLabel = Literal["name", "missing"]


@dataclass(frozen=True, kw_only=True)
class TextOptions:
    """See `jaxpop.read`. What is left at its default is decided from the file."""

    encoding: str | None = None
    separator: Separator | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    zero: Zero | None = None
    coding: Coding | None = None
    allele_digits: int | None = None
    single_alleles: SingleAlleles | None = None
    rows_per_individual: int | None = None
    first_locus: str | None = None
    sample_column: str | None = None
    label_columns: tuple[str, ...] = ()
    na_label: NaLabel | None = None
    levels: tuple[str, ...] = ()
    """Label columns that are wanted, of the input or else of the population file."""

    def __post_init__(self) -> None:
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


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")
