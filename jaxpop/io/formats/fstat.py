"""FSTAT: a line of counts, the loci, then a population number and genotypes for each individual."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.formats.common import filled_lines, locus_names, one_level, sample_names, spaced
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.alleles import packed
from jaxpop.io.text.decoding import Line, Text
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.table import Row, Table
from jaxpop.io.text.vocabulary import Vocabulary
from jaxpop.io.text.words import shown, whole_number

_COUNTS = re.compile(r"\s+".join(["([0-9]{1,18})"] * 3 + ["([1-3])"]))
_ROW_OF_NUMBERS = re.compile(r"[0-9]+\s+[0-9]+(\s|$)")
_TITLE_LINES = 5


def is_fstat(text: Text) -> bool:
    lines = filled_lines(text.lines[: _TITLE_LINES + 3])
    start = _counts_line(lines)
    if start is None or start + 1 == len(lines):
        return False
    # STRUCTURE's numbered loci and GenAlEx's counts are followed by several cells, not one name.
    name = lines[start + 1].text
    return not re.search(r"[\t,;]|(\s+-?[0-9]+){2}", name) and not _is_genalex_header(lines[start:])


def _is_genalex_header(lines: Sequence[Line]) -> bool:
    _, samples, pops, size = spaced(lines[0].text).split()
    return pops == "1" and samples == size and any(len(t.split()) > 2 for _, t in lines[1:3])


def read_fstat(text: Text, options: ReadOptions) -> Dataset:
    lines = filled_lines(text.lines)
    start = _counts_line(lines)
    if start is None:
        remedy = "Give the numbers of populations and loci, the highest allele, and 1 to 3 digits"
        raise InputError("FSTAT's first line of four numbers is not there", remedy, text.path, 1)
    n_pops, n_loci, _, digits = map(int, spaced(lines[start].text).split())
    names, body = lines[start + 1 :][:n_loci], lines[start + 1 + n_loci :]
    if not n_loci or not body or any(_ROW_OF_NUMBERS.match(spaced(t)) for _, t in names):
        cause = f"the header promises {n_loci:,} loci, but their names and genotypes do not follow"
        remedy = "Correct the second number, or check that the file is whole"
        raise InputError(cause, remedy, text.path, lines[start].number)
    vocabulary = Vocabulary()
    rows = [Row(number, vocabulary.split(spaced(line), None)) for number, line in body]
    table = Table(text.path, vocabulary.words, rows)
    pops = _populations(table, n_pops, lines[start])
    loci, name_notes = locus_names([name for _, name in names])
    notes = text.notes + name_notes + _check_widths(table, n_loci)
    codes = np.stack([row.codes[1 : 1 + n_loci] for row in rows])
    source = Grid(text.path, table.words, codes, loci, [row.line for row in rows]).to_source(
        sample_names([""] * len(rows)),
        partial(packed, digits=digits, missing=options.missing),
        f"two alleles of {digits} digit{'s' * (digits > 1)}, as the header says",
        "Correct it, or the last number of the header",
    )
    return one_level(source, pops, text.path, "fstat", notes)


def _counts_line(lines: Sequence[Line]) -> int | None:
    for index, line in enumerate(lines[:_TITLE_LINES]):
        if len(line.text) < 200 and _COUNTS.fullmatch(spaced(line.text)):
            return index
        if not any(map(str.isalpha, line.text)):
            break  # numbers are no title
    return None


def _populations(table: Table, n_pops: int, header: Line) -> list[str]:
    pops = []
    for row, cell in zip(table.rows, table.column(table.rows, 0), strict=True):
        if (number := whole_number(cell)) is None or number < 0:
            remedy = "Check this line, and the number of loci in the header"
            raise table.error(f"{shown(cell)} is not a population's number", remedy, row)
        pops.append(number)
    if n_pops not in (len(set(pops)), max(pops)):
        cause = f"the header promises {n_pops:,} populations, but there are {len(set(pops)):,}"
        remedy = "Correct the first number, or check that the file is whole"
        raise InputError(cause, remedy, table.path, header.number)
    return list(map(str, pops))


def _check_widths(table: Table, n_loci: int) -> tuple[str, ...]:
    """Columns may follow the loci. If they are numbers, every row must have as many."""
    width = min(
        len(row.codes) for row in table.rows if row is table.rows[0] or row is table.rows[-1]
    )
    extras = table.column(table.rows, n_loci + 1)
    for row, extra in zip(table.rows, extras, strict=True):
        found = len(row.codes)
        if found <= n_loci or (found != width > n_loci and whole_number(extra) is not None):
            cause = f"there are {found - 1:,} genotypes, but {n_loci:,} loci"
            raise table.error(cause, "Give one genotype a locus, with 0 where it is missing", row)
    return ("Columns after the loci are ignored.",) if any(extras) else ()
