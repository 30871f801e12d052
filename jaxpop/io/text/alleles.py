"""The ways in which a cell spells alleles, and whether 0 is one."""

import re
from collections.abc import Callable, Collection

import numpy as np

from jaxpop.io.options import ReadOptions
from jaxpop.io.text.grid import NO_CALL, Call, Grid
from jaxpop.io.text.words import is_date, is_missing, plain, whole_number

_ALLELE = re.compile(r"[^\W_][\w.+-]*|<[^\s,<>/|]+>")
_SHORTEST_FRAGMENT = 20
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"} | {
    base: 2 * base for base in "ACGT"
}
SNP_CODES = {
    "dosage": {"0": "00", "1": "01", "2": "11"},
    "centred": {"-1": "00", "0": "01", "1": "11"},
    "one-based": {"1": "00", "2": "01", "3": "11"},
    "binary": {"0": "00", "00": "00", "1": "01", "01": "01", "10": "01", "11": "11"},
    "dart": {"0": "00", "2": "01", "1": "11"},
}


def one_allele(word: str, missing: Collection[str] = ()) -> Call | None:
    """`120`, `120.0`, `A` or `9.3`."""
    if is_missing(word, missing) or word == "N":
        return (None,)
    if (number := whole_number(word)) is not None:
        return (str(number),) if number >= 0 else None
    allele = plain(word)
    if is_date(word) or not _ALLELE.fullmatch(allele):
        return None
    return (allele.upper() if re.fullmatch("[acgtACGT]+", allele) else allele,)


def numbered_allele(word: str, missing: Collection[str] = ()) -> Call | None:
    """A number, or a base."""
    call = one_allele(word, missing)
    return call if call and re.fullmatch(r"[0-9]+(\.[0-9])?|[ACGT]|", call[0] or "") else None


def separated(word: str, missing: Collection[str] = ()) -> Call | None:
    """`120/124`, `0|1` or `A:G`; one allele alone; or more than two."""
    if is_missing(word, missing):
        return NO_CALL
    parts = [one_allele(part.strip(), missing) for part in re.split("[/|:]", plain(word))]
    if is_date(word) or None in parts:
        return None
    return tuple(part[0] for part in parts if part)


def letters(word: str, missing: Collection[str] = ()) -> Call | None:
    """`AG`, the `AB` of genotyping arrays, or the `DI` of indels."""
    if is_missing(word, missing) or word in ("0", "N"):
        return NO_CALL
    if not re.fullmatch("[ACGTBDIN0-]{2}", pair := plain(word).upper()):
        return None
    return tuple(None if letter in "N0-" else letter for letter in pair)


def iupac(word: str, missing: Collection[str] = ()) -> Call | None:
    """`A` for AA and `R` for AG, or two letters."""
    if is_missing(word, missing) or word == "n":
        return NO_CALL
    return letters(_IUPAC.get(plain(word).upper(), word))


def snp_code(word: str, missing: Collection[str] = (), coding: str = "dosage") -> Call | None:
    """One number for a genotype of the alleles named 0 and 1."""
    if (call := SNP_CODES[coding].get(plain(word))) and not {word, plain(word)} & set(missing):
        return tuple(call)
    return NO_CALL if is_missing(word, missing) else None


def packed(word: str, digits: int, missing: Collection[str] = ()) -> Call | None:
    """`120124`: two alleles of `digits` each. Leading zeros may be gone, and 0 is missing."""
    if is_missing(word, missing):
        return NO_CALL
    number = whole_number(word)
    if number is None or number < 0 or len(plain(word)) > 2 * digits:
        return None
    return tuple(str(allele) if allele else None for allele in divmod(number, 10**digits))


def settle_zero(
    grid: Grid, paired_rows: bool, options: ReadOptions
) -> tuple[Grid, tuple[str, ...]]:
    """Blank 0 where it means missing, and say what was assumed.

    Cells are as `separated` reads them. With `paired_rows`, an individual has two rows.
    """

    def alleles(word: str) -> list[str]:
        return [allele for allele in separated(word, options.missing) or () if allele]

    def blank(word: str) -> str:
        call = separated(word, options.missing) or ()
        return "/".join(a if a and a != "0" else "." for a in call) if "0" in call else word

    has_zero = grid.count(lambda word: "0" in alleles(word)) > 0
    if not has_zero.any() or options.zero == "allele":
        return grid, ()
    if options.zero == "missing":
        return grid.rewrite(has_zero, blank), ()
    small = grid.count(lambda word: any(map(_is_index, alleles(word)))) > 0
    other = grid.count(lambda word: set(alleles(word)) - {"0"}) > 0
    indexed = has_zero & (small | ~other) if small.any() or not other.any() else small
    is_allele = indexed.any() and _zero_is_allele(grid.take(indexed), paired_rows, alleles)
    blanked = has_zero & ~indexed if is_allele else has_zero
    if not is_allele:
        note = "0 is taken as missing; give --zero allele if it is an allele."
    elif blanked.any():
        note = "0 is taken as missing among fragment lengths, and as an allele at other loci."
    else:
        note = "0 is taken as an allele; give --zero missing if it is not."
    return grid.rewrite(blanked, blank), (note,)


def _is_index(allele: str) -> bool:
    return 0 < (whole_number(allele) or 0) < _SHORTEST_FRAGMENT


def _zero_is_allele(grid: Grid, paired_rows: bool, alleles: Callable[[str], list[str]]) -> bool:
    """Among alleles 1, 2, 3..., a true allele 0 is found in heterozygotes as the others are."""
    tally = grid.tally()
    if {allele for word in tally for allele in alleles(word)} <= {"0", "1"}:
        return True
    with_zero = without_zero = 0
    for call, count in _calls(grid, paired_rows, alleles):
        if len(set(call)) > 1:
            with_zero += count * ("0" in call)
            without_zero += count * ("0" not in call)
    other_code = any(not alleles(word) for word in tally)
    if with_zero and (other_code or with_zero * 10 >= without_zero):
        return True
    if not with_zero and without_zero and not other_code:
        return False
    raise grid.error(
        lambda word: "0" in alleles(word),
        "holds a 0, which in this file could be an allele or a missing one",
        "Give --zero allele or --zero missing",
    )


def _calls(
    grid: Grid, paired_rows: bool, alleles: Callable[[str], list[str]]
) -> list[tuple[list[str], int]]:
    """Each distinct call, with the number of its uses."""
    if not paired_rows:
        return [(alleles(word), count) for word, count in grid.tally().items()]
    step = max(1, grid.codes.size >> 22)  # a few million calls are evidence enough
    first, second = grid.codes[0::2, ::step], grid.codes[1::2, ::step]
    size = len(grid.words)
    pairs, counts = np.unique(first.astype(np.int64) * size + second, return_counts=True)
    return [
        (alleles(grid.words[pair // size]) + alleles(grid.words[pair % size]), count)
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True)
    ]
