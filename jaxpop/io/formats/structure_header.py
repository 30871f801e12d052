"""The optional lines above the individuals of a STRUCTURE file."""

import statistics
from typing import NamedTuple

import numpy as np

from jaxpop.io.formats.titles import locus_of_titles
from jaxpop.io.text.header import is_label_title
from jaxpop.io.text.table import Row, Table
from jaxpop.io.text.words import SAMPLE_TITLES, is_missing, title_key, whole_number

_ROWS_SEARCHED = 30
_CELLS_SAMPLED = 20


class Header(NamedTuple):
    line: int
    titles: list[str]
    aligned: bool
    """Whether each title stands above its column."""

    @property
    def names(self) -> list[str]:
        return [title for title in self.titles if title]

    @property
    def doubled(self) -> bool:
        names = self.names
        return len(names) % 2 == 0 and all(map(locus_of_titles, names[::2], names[1::2]))

    @property
    def ends_doubled(self) -> bool:
        """Whether the last two columns are of one locus."""
        return len(self.titles) > 2 and self.titles[-1] in ("", self.titles[-2])

    def pairs_columns(self, rows_repeat: bool) -> bool:
        """Whether every locus has two titles. A lone `A_1, A_2` may be two numbered loci."""
        titles = self.titles[self.first_locus(len(self.titles), 1) :]
        names = [title for title in titles if not is_label_title(title)]
        paired = len(names) % 2 == 0 and all(map(locus_of_titles, names[::2], names[1::2]))
        return paired and (len(names) > 2 or rows_repeat)

    def first_locus(self, width: int, per_locus: int) -> int:
        if not self.aligned:
            return width - len(self.names) * (1 if self.doubled else per_locus)
        if not self.titles[0] and not self.titles[1]:
            return next(index for index, title in enumerate(self.titles) if title)
        labels = (not title or is_label_title(title) for title in self.titles[1:])
        return 1 + next((index for index, label in enumerate(labels) if not label), width - 1)

    def loci(self, n_loci: int, per_locus: int) -> list[str]:
        names = self.names
        titles = self.titles[-n_loci * per_locus :] if self.aligned else names
        if len(titles) == 2 * n_loci:
            pairs = zip(titles[::2], titles[1::2], strict=True)
            return [locus_of_titles(first, second) or first for first, second in pairs]
        return names[-n_loci:] if len(names) >= n_loci else [""] * n_loci


def split_header(table: Table, check: bool = False) -> tuple[Header | None, list[Row]]:
    """The names of loci, if given, and the rows of individuals. With `check`, odd lines fail."""
    rows = [row for row in table.rows if not table.cells(row, 1)[0].startswith("#")]
    if not rows:
        return None, []
    width = statistics.median_high(row.extent for row in rows[-_ROWS_SEARCHED:])
    found = (n for n, row in enumerate(rows[:_ROWS_SEARCHED]) if _is_individual(table, row, width))
    if (start := next(found, None)) is None:
        return None, []
    numeric = [row for row in rows[:start] if not _names_columns(table, row)]
    named = [row for row in rows[:start] if _names_columns(table, row)]
    follows_names = numeric and named and _count(numeric[0]) == _count(named[-1])
    if numeric and not follows_names and _numbers_as_names(table, numeric[0]):
        named.append(numeric.pop(0))
    for row in numeric if check else ():
        _check_optional_row(table, row, width)
    if not named or _is_title(table, named[-1], width):
        return None, rows[start:]
    row = named[-1]
    aligned = row.extent == width or (row.extent == width - 1 and not row.codes[1:-1].all())
    titles = table.cells(row, width if aligned else None)
    return Header(row.line, titles, aligned), rows[start:]


def _count(row: Row) -> int:
    return int(np.count_nonzero(row.codes))


def _is_individual(table: Table, row: Row, width: int) -> bool:
    return (
        row.extent == width > 1
        and row.codes[0] > 0
        and not _names_columns(table, row, width * 3 // 4)
    )


def _names_columns(table: Table, row: Row, start: int = 0) -> bool:
    """Whether a row has words, or the numbers 1, 2, 3 and so on, where alleles would be."""
    first = table.cells(row, min(row.extent, 8))
    counted = len(first) > 5 and first[-5:] in ([str(n + k) for k in range(5)] for n in range(1, 5))
    uses = sum(other.codes[0] == row.codes[0] for other in table.rows[:_ROWS_SEARCHED])
    titled = title_key(first[0]) in SAMPLE_TITLES and uses == 1
    return titled or counted or not _holds_numbers(table, row, start)


def _holds_numbers(table: Table, row: Row, start: int) -> bool:
    """Whether the last cells, or most of them, are whole numbers or missing."""
    start = max(start or min(2, row.extent - 1), row.extent - _CELLS_SAMPLED)
    words = [table.words[code] for code in row.codes[start : row.extent]]
    has_id = row.codes[0] > 0  # otherwise NA is the name of a locus
    numbers = [
        all(
            whole_number(part) is not None or (has_id and is_missing(part)) for part in word.split()
        )
        for word in words
        if word
    ]
    return 2 * sum(numbers) > len(numbers)


def _numbers_as_names(table: Table, row: Row) -> bool:
    """Stacks numbers its loci. Map distances start with -1, and alleles repeat."""
    names = [name for name in table.cells(row) if name]
    distinct = len(set(names)) == len(names) or names[::2] == names[1::2]
    return distinct and all(name[0].isdigit() for name in names)


def _is_title(table: Table, row: Row, width: int) -> bool:
    """Prose: one cell with spaces, or far fewer words than there are loci."""
    return 2 * _count(row) + 12 < width or (_count(row) == 1 and width > 4)


def _check_optional_row(table: Table, row: Row, width: int) -> None:
    cells = [cell for cell in table.cells(row) if cell]
    if cells[0] == "-1" or all(map(is_missing, cells)):
        return  # map distances, or no recessive allele at any locus
    raise table.error(
        f"there are {len(cells):,} cells, but an individual's row has {width:,}",
        "Correct the row. If it names recessive alleles, these markers cannot be analysed",
        row,
    )
