"""Rows of cells, from delimited text or from a sheet of a workbook."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from jaxpop.errors import InputError
from jaxpop.io.options import ReadOptions, Separator
from jaxpop.io.text.decoding import Line, Text, read_head, read_text
from jaxpop.io.text.vocabulary import Codes, Vocabulary
from jaxpop.io.text.workbook import is_workbook, read_sheets

_SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "space": None}
_LINES_SAMPLED = 40
_QUOTED = re.compile(r'"[^"]*"')
_QUOTED_OR_BARE = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')


class Row(NamedTuple):
    line: int
    codes: Codes

    @property
    def extent(self) -> int:
        """The number of cells up to the last one that is filled."""
        return len(self.codes) - (0 if self.codes[-1] else int(np.argmax(self.codes[::-1] > 0)))


@dataclass(frozen=True)
class Table:
    """The rows that hold anything. They may differ in length."""

    path: str
    words: list[str]
    rows: list[Row]
    separator: str | None = None
    """None for runs of white space, and for a workbook."""
    sheet: str | None = None
    notes: tuple[str, ...] = ()

    def cells(self, row: Row, stop: int | None = None) -> list[str]:
        """A row's cells, unquoted and trimmed, up to `stop` or else to the last filled one."""
        stop = row.extent if stop is None else stop
        cells = [self.words[code] for code in row.codes[:stop].tolist()]
        return cells + [""] * (stop - len(cells))

    def column(self, rows: Sequence[Row], index: int) -> list[str]:
        return [self.words[row.codes[index]] if index < len(row.codes) else "" for row in rows]

    def matrix(self, rows: Sequence[Row], width: int, remedy: str) -> Codes:
        """The rows as (rows, width) codes. One that is shorter or longer is an error."""
        for row in rows:
            if len(row.codes) < width or row.codes[width:].any():
                found = row.extent if len(row.codes) > width else len(row.codes)
                raise self.error(f"there are {found:,} cells, not {width:,}", remedy, row)
        return np.stack([row.codes[:width] for row in rows])

    def error(self, cause: str, remedy: str, row: Row | None = None) -> InputError:
        return InputError(cause, remedy, self.path, row.line if row else None)


def read_table(
    path: str | PathLike[str],
    options: ReadOptions | None = None,
    suits: Callable[[Table], bool] = lambda table: True,
) -> Table:
    """Read delimited text, or the first sheet of a workbook that `suits`."""
    options = options or ReadOptions()
    if is_workbook(read_head(path)):
        return read_workbook(path, options.sheet, suits)
    return split_table(read_text(path, options.encoding), options.separator)


def read_workbook(
    path: str | PathLike[str], sheet: str | None, suits: Callable[[Table], bool]
) -> Table:
    names, sheets = read_sheets(path, sheet)
    largest = None
    for name, cells in sheets:
        vocabulary = Vocabulary()
        rows = _filled([Row(line, vocabulary.number(row)) for line, row in cells])
        note = f"Of {len(names)} sheets, {name!r} was read; --sheet chooses another."
        notes = (note,) if len(names) > 1 and sheet is None else ()
        table = Table(str(path), vocabulary.words, rows, sheet=name, notes=notes)
        if rows and suits(table):
            return table
        if len(rows) > (len(largest.rows) if largest else 0):
            largest = table
    if largest is None:
        raise InputError("there are no filled cells", "Check the workbook and the sheet", path)
    return largest


def split_table(text: Text, separator: Separator | None = None) -> Table:
    """Split lines into cells, at the separator that the lines show unless one is given."""
    lines = text.lines
    if declared := re.fullmatch(r'"?sep=([\t;,|])"?[\t;,]*', lines[0].text, re.IGNORECASE):
        lines = lines[1:]  # a line that Excel reads and hides
    if separator:
        mark = _SEPARATORS[separator]
    else:
        mark = declared[1] if declared else find_separator(lines)
    vocabulary = Vocabulary()
    rows = _filled(list(_split_lines(iter(lines), mark, vocabulary, text.path)))
    if not rows:
        raise InputError("there are no filled cells", "Check that the file is whole", text.path)
    return Table(text.path, vocabulary.words, rows, mark, notes=text.notes)


def find_separator(lines: Sequence[Line]) -> str | None:
    """The mark that splits most lines, and splits them most evenly. None means white space."""
    sample = [line.text for line in lines[:_LINES_SAMPLED]]
    sample = [line for line in sample if not line.startswith("# ")] or sample
    sample = [_QUOTED.sub("x", line) if '"' in line else line for line in sample]

    def score(mark: str) -> tuple[int, int]:
        counts = [line.count(mark) for line in sample if mark in line.rstrip()]
        return len(counts), max(Counter(counts).values(), default=0)

    best = max("\t;,", key=score)
    return best if score(best)[0] * 2 >= max(1, len(sample)) else None


def _split_lines(
    lines: Iterator[Line], mark: str | None, vocabulary: Vocabulary, path: str
) -> Iterator[Row]:
    for line in lines:
        if '"' not in line.text or line.text.startswith("# "):
            yield Row(line.number, vocabulary.split(line.text, mark))
        elif mark is None:
            found = _QUOTED_OR_BARE.findall(line.text)
            cells = (bare or quoted.replace('""', '"') for quoted, bare in found)
            yield Row(line.number, vocabulary.number(cells))
        else:
            yield Row(line.number, vocabulary.number(_quoted_cells(line, lines, mark, path)))


def _quoted_cells(first: Line, rest: Iterator[Line], mark: str, path: str) -> list[str]:
    """One row, which takes more lines from `rest` if a quoted cell holds a line end."""

    quoted = f'("(?:[^"]|"")*+")(?: +(?={mark}|$))?'

    def texts() -> Iterator[str]:
        line: Line | None = first
        while line:
            padded = '" ' in line.text  # the csv module allows spaces only before a quoted cell
            yield (re.sub(quoted, r"\1", line.text) if padded else line.text) + "\n"
            line = next(rest, None)

    try:
        return next(csv.reader(texts(), delimiter=mark, skipinitialspace=True, strict=True))
    except csv.Error as error:
        remedy = 'Close the quotation, and write a quotation mark inside it as ""'
        cause = "a quoted cell does not end where it should"
        raise InputError(cause, remedy, path, first.number) from error


def _filled(rows: list[Row]) -> list[Row]:
    """The rows that hold anything, less the empty columns on their left."""
    rows = [row for row in rows if len(row.codes) and (row.codes[0] or row.codes.any())]
    if not rows or any(row.codes[0] for row in rows):
        return rows
    margin = min(int(np.argmax(row.codes > 0)) for row in rows)
    return [Row(row.line, row.codes[margin:]) for row in rows]
