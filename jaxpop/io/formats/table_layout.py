"""The other two questions about a plain table: which columns are loci, and in what coding?"""

import re
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpop.errors import InputError
from jaxpop.io.formats.allele_columns import counts_alleles
from jaxpop.io.formats.snp_codes import coding_of_codes
from jaxpop.io.formats.titles import locus_of_titles, refuse_polyploid_titles, without_dominance
from jaxpop.io.options import Coding, ReadOptions
from jaxpop.io.text import alleles
from jaxpop.io.text.grid import Grid, polyploid_error
from jaxpop.io.text.header import is_label_title, require_column
from jaxpop.io.text.words import (
    SAMPLE_TITLES,
    is_date,
    is_missing,
    plain,
    shown,
    title_key,
)

Mask = NDArray[np.bool_]

_DATE_TITLE = re.compile("date|day|time|sampl|collect|captur|birth|born", re.IGNORECASE)


class Layout(NamedTuple):
    coding: Coding
    is_locus: Mask
    names: list[str]
    """A name for each locus, which has two columns if the coding is "columns"; or for each
    allele, if it is "counts" or "presence"."""


class _Columns:
    """What is known of each column before the coding is."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid, self.options = grid, options
        self.called = grid.count(lambda word: not self.no_call(word))
        keys = list(map(title_key, grid.names))
        self.titled_label = np.array(list(map(is_label_title, grid.names)))
        self.open = without_dominance(grid.names)
        """The columns that may be loci."""
        for name in (*options.label_columns, options.sample_column):
            if name is not None:
                self.open[require_column(grid.names, name)] = False
        if options.first_locus is not None:
            self.open[: require_column(grid.names, str(options.first_locus))] = False
        elif not grid.names[0]:
            self.open[0] = False  # row names
        elif titled := [keys.index(key) for key in SAMPLE_TITLES if key in keys]:
            self.open[titled[0]] = False
        elif not self.mostly(self.is_pair)[0] and self._first_holds_names():
            self.open[0] = False

    def no_call(self, word: str) -> bool:
        return is_missing(word, self.options.missing)

    def is_pair(self, word: str) -> bool:
        return not self.no_call(word) and len(alleles.separated(word) or ()) > 1

    def mostly(self, test: Callable[[str], object]) -> Mask:
        """Open columns where most calls pass `test`. The rest are then errors, not labels."""
        passing = self.grid.count(lambda word: not self.no_call(word) and test(word))
        return self.open & (2 * passing > self.called)

    def with_empty(self, loci: Mask) -> Mask:
        """The loci, and with them the named columns that hold no call."""
        named = np.array([bool(name) for name in self.grid.names])
        empty = self.open & (self.called == 0) & ~self.titled_label
        after_named = np.roll(named & (loci | empty), 1)
        return loci | (empty & (named | (after_named & (~named & loci).any())))

    def _first_holds_names(self) -> bool:
        first = self.grid.column(0)
        return len(set(first)) == len(first) > 3


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    columns = _Columns(grid, options)
    coding, is_locus = _coding_and_loci(columns)
    if not is_locus.any():
        if columns.mostly(lambda word: re.fullmatch("[ACGTB]{3,6}|[0-9]{8,12}", word)).sum() > 1:
            raise polyploid_error("cells hold more than two alleles", grid.path)
        raise InputError(
            "no column holds genotypes",
            "Write them as 120/124, AG, 120124, 0/1/2 or two columns a locus. "
            "For other alleles give --coding and --first-locus; for another format, --format",
            grid.path,
        )
    first, last = np.flatnonzero(is_locus)[[0, -1]]
    between = (columns.open & ~columns.titled_label & ~is_locus & (columns.called > 0))[first:last]
    if between.any():
        raise _label_or_locus(grid, int(first + between.argmax()))
    names = [grid.names[column] for column in np.flatnonzero(is_locus).tolist()]
    if coding != "columns":
        return Layout(coding, is_locus, names)
    refuse_polyploid_titles(names, grid.path)
    if len(names) % 2:
        cause = f"{len(names):,} columns from {shown(names[0])} on cannot be two for each locus"
        raise InputError(cause, "Check --first-locus and --label-columns", grid.path)
    pairs = zip(names[::2], names[1::2], strict=True)
    return Layout(coding, is_locus, [locus_of_titles(*pair) or pair[0] for pair in pairs])


def _coding_and_loci(columns: _Columns) -> tuple[Coding, Mask]:
    options, unknown = columns.options, ~columns.titled_label
    everything = columns.open if options.first_locus is not None else None
    if options.coding in (None, "pairs"):
        loci = _paired_columns(columns)
        if options.coding or loci.any():
            return "pairs", columns.with_empty(loci) if everything is None else everything
    if options.coding in (None, "letters"):
        loci = unknown & columns.mostly(lambda w: alleles.letters(w) and w not in ("0", "00"))
        if options.coding or loci.sum() > (unknown & columns.mostly(_is_allele)).sum():
            return "letters", columns.with_empty(loci) if everything is None else everything
    if options.coding in (None, "iupac"):
        loci = unknown & columns.mostly(lambda word: not word.isdigit() and alleles.iupac(word))
        ambiguous = set("RYSWKMryswkm") & columns.grid.take(loci).tally().keys()
        most = 2 * loci.sum() > (unknown & columns.open & (columns.called > 0)).sum()
        if options.coding or (ambiguous and most):
            return "iupac", columns.with_empty(loci) if everything is None else everything
    if everything is None:
        loci = columns.with_empty(unknown & columns.mostly(_is_allele))
    else:
        loci = everything
    if options.coding or not loci.any():
        return options.coding or "pairs", loci
    return _coding_of_numbers(columns, loci)


def _is_allele(word: str) -> bool:
    return alleles.numbered_allele(word) is not None


def _paired_columns(columns: _Columns) -> Mask:
    """Columns of `a/b`, counting those where a spreadsheet has made dates of the calls."""
    grid, untitled = columns.grid, columns.open & ~columns.titled_label
    some_pair = grid.count(columns.is_pair) > 0
    like_calls = columns.mostly(lambda w: columns.is_pair(w) or is_date(w) or _is_allele(w))
    loci = untitled & some_pair & like_calls
    other_coding = untitled & columns.mostly(lambda w: _is_allele(w) or alleles.letters(w))
    if (other_coding & ~loci).sum() > 10 * loci.sum():
        return np.zeros_like(loci)  # a stray column of times or ratios
    of_dates = np.array([bool(_DATE_TITLE.search(name)) for name in grid.names])
    dated = untitled & columns.mostly(is_date) & ~of_dates
    return loci | dated | columns.mostly(_is_call_of_numbers_or_bases)


def _is_call_of_numbers_or_bases(word: str) -> bool:
    return re.fullmatch(r"([0-9]+|[ACGT]+|\.)[/|]([0-9]+|[ACGT]+|\.)", word) is not None


def _coding_of_numbers(columns: _Columns, loci: Mask) -> tuple[Coding, Mask]:
    """Tell two columns a locus from dosages and from packed digits."""
    grid, settled = columns.grid, columns.options.first_locus is not None
    paired = _titled_in_pairs(grid.names, loci)
    dosages = columns.with_empty(loci & columns.mostly(alleles.snp_code)) & loci
    digits = columns.with_empty(loci & columns.mostly(_is_packed)) & loci
    too_long_for_one = loci & columns.mostly(
        lambda word: re.fullmatch("[0-9]{5,6}|0[0-9]{3}", plain(word))
    )
    if 2 * too_long_for_one.sum() > loci.sum():
        paired[:] = False  # Ots1a and Ots1b are two loci
    small = columns.with_empty(loci & columns.mostly(_is_code)) & loci
    if 2 * small.sum() > loci.sum():
        codes, missing = grid.take(small), columns.options.missing
        if counts_alleles(codes, missing):
            return "counts", loci if settled else small
        if 2 * paired.sum() <= loci.sum() and (coding := coding_of_codes(codes, missing)):
            return coding, loci if settled else _check_first(grid, small)
    if 2 * dosages.sum() <= loci.sum():
        refuse_polyploid_titles(grid.take(loci).names, grid.path)
    if 2 * paired.sum() > loci.sum():
        if (paired & ~dosages).any() or _pairs_of_small_alleles(grid.take(paired)):
            return "columns", loci if settled else _check_ends(grid, paired, loci)
        cause = "the columns could be dosages, or two for each locus"
        remedy = "Give --coding dosage or --coding columns"
    elif 2 * dosages.sum() > loci.sum():
        if "2" in map(plain, grid.take(dosages).tally()):
            return "dosage", loci if settled else _check_first(grid, dosages)
        cause = "the calls are all 0 or 1: dominant markers, haploid calls, or dosages with no 2"
        remedy = (
            "Give --coding haploid or dosage, or presence if each allele has a column. "
            "Only `jaxpop mating` takes dominant markers"
        )
    elif _holds_pairs_of_digits(grid.take(loci), columns.options):
        return "digits", loci if settled else _check_first(grid, loci)
    elif 2 * digits.sum() > loci.sum() and any(map(_shows_two_alleles, grid.take(digits).tally())):
        return "digits", loci if settled else _check_first(grid, digits)
    else:
        cause = "the columns hold single alleles, but their titles do not pair them into loci"
        remedy = (
            "Give --coding columns if a locus has two columns, or haploid if it has one allele; "
            "iupac if A means AA, or digits if 12 means 1/2"
        )
    raise InputError(cause, remedy, grid.path)


def _is_code(word: str) -> bool:
    return plain(word) in ("0", "1", "2", "3", "4", "00", "01", "10", "11")


def _holds_pairs_of_digits(grid: Grid, options: ReadOptions) -> bool:
    """11, 12 and 22, which as numbers of repeats would have neighbours such as 10 and 15."""
    words = {plain(word) for word in grid.tally() if not is_missing(word, options.missing)} - {"0"}
    homozygotes = words & {"11", "22", "33", "44"}
    return len(homozygotes) > 1 and all(re.fullmatch("[1-4]{2}", word) for word in words)


def _is_packed(word: str) -> bool:
    return re.fullmatch("[0-9]{4,6}|0+|[1-9]0[1-9]", plain(word)) is not None


def _shows_two_alleles(word: str) -> bool:
    """104 could be one fragment length, but 404 is rather 04 and 04."""
    return re.fullmatch(r"[0-9]{4,6}|([1-9])0\1", plain(word)) is not None


def _pairs_of_small_alleles(grid: Grid) -> bool:
    """Whether 0, 1 and 2 under paired titles are alleles. `snp1` and `snp2` are paired too."""
    if not all(b in ("", a) for a, b in zip(grid.names[::2], grid.names[1::2], strict=True)):
        zero = np.array([plain(word) == "0" for word in grid.words])[grid.codes]
        if "2" in map(plain, grid.tally()):
            return bool((zero[:, ::2] == zero[:, 1::2]).all())
    return True


def _check_first(grid: Grid, loci: Mask) -> Mask:
    """Refuse a first locus whose values come in blocks, as numbers of populations do."""
    first = int(loci.argmax())
    runs = [value for value, _ in groupby(grid.column(first))]
    if 1 < len(runs) == len(set(runs)) <= len(grid.codes) / 3 and "0" not in runs:
        raise _label_or_locus(grid, first)
    return loci


def _check_ends(grid: Grid, paired: Mask, numeric: Mask) -> Mask:
    """Refuse two more columns of numbers beside the loci: they may be one with a mistyped title."""
    first, last = np.flatnonzero(paired)[[0, -1]]
    for start in (first - 2, last + 1):
        if start >= 0 and numeric[start : start + 2].sum() == 2:
            raise _label_or_locus(grid, start)
    return paired


def _label_or_locus(grid: Grid, column: int) -> InputError:
    return InputError(
        f"the column {shown(grid.names[column])} could be a label or a locus",
        "Name it with --label-columns or --pop-column, or give --first-locus",
        grid.path,
    )


def _titled_in_pairs(titles: Sequence[str], loci: Mask) -> Mask:
    paired = np.zeros(len(titles), bool)
    for column in np.flatnonzero(loci[:-1] & loci[1:]).tolist():
        if not paired[column] and locus_of_titles(titles[column], titles[column + 1]):
            paired[column : column + 2] = True
    return paired
