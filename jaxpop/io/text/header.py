"""Finding a table's header, and the label columns that it names."""

import re
import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from jaxpop.errors import require_choice
from jaxpop.io.text.table import Row, Table
from jaxpop.io.text.words import (
    LABEL_TITLES,
    PLACE_TITLES,
    POPULATION_TITLES,
    SAMPLE_TITLES,
    find_title,
    is_missing,
    listed,
    title_key,
)

DEFAULT_LEVEL_NOTE = "Populations are taken from the column"

_ROWS_SEARCHED = 30
_CELLS_SAMPLED = 200
_LEVEL_TITLE = re.compile("lev(?:el)?[._]?[1-9]", re.IGNORECASE)
_KEY_TITLES = frozenset(SAMPLE_TITLES + POPULATION_TITLES)


def find_header(table: Table) -> int | None:
    """The row that names the columns, below any title or comments. None if data come first."""
    width = statistics.median_high(row.extent for row in table.rows[-_ROWS_SEARCHED:])
    found = None
    for index, row in enumerate(table.rows[:_ROWS_SEARCHED]):
        cells = table.cells(row, min(row.extent, _CELLS_SAMPLED))
        if 2 * row.extent <= width or np.count_nonzero(row.codes) < 2:
            continue
        if names_labels(cells) and not is_comment(table, row, width):
            return index
        if is_comment(table, row):
            continue
        if _holds_genotypes(table, index):
            break
        if found is None or abs(row.extent - width) < abs(table.rows[found].extent - width):
            found = index
    return found


def names_labels(cells: Sequence[str]) -> bool:
    """Whether a row has a usual title for samples or for populations."""
    return any(title_key(cell) in _KEY_TITLES for cell in cells)


def is_comment(table: Table, row: Row, unless_width: int | None = None) -> bool:
    """A row that starts with `# `. One as wide as the data may be their header."""
    return table.words[row.codes[0]][:2] in ("# ", "##", "#") and row.extent != unless_width


def _holds_genotypes(table: Table, index: int) -> bool:
    """Whether the right of a row is like the rows below it. Locus names do not recur there."""
    row = table.rows[index]
    start = max(1, row.extent // 2, row.extent - _CELLS_SAMPLED)
    below = [other.codes[1 : 50 * _CELLS_SAMPLED] for other in table.rows[index + 1 : index + 50]]
    codes = row.codes[start : row.extent]
    codes = codes[codes > 0]
    recurs = np.isin(codes, np.concatenate(below)) if below else np.zeros(len(codes), bool)
    words = [table.words[code] for code in codes]
    is_call = [is_missing(word) or bool(re.fullmatch(r"\w+[/|]\w+", word)) for word in words]
    return 2 * int(np.count_nonzero(recurs | is_call)) > len(codes)


def is_label_title(title: str) -> bool:
    return title_key(title) in LABEL_TITLES or is_level_title(title)


def is_level_title(title: str) -> bool:
    """hierfstat's lev1, lev2 and so on, outermost first."""
    return _LEVEL_TITLE.fullmatch(title) is not None


def is_sex_column(cells: Sequence[str | None]) -> bool:
    words = {cell.lower() for cell in cells if cell and not is_missing(cell)}
    return bool(words) and words <= {"m", "f", "u", "male", "female", "unknown"}


def is_grouping(cells: Sequence[str | None]) -> bool:
    """Whether labels put samples into several groups, other than the sexes."""
    return 1 < len(set(cells) - {None}) < len(cells) and not is_sex_column(cells)


def require_column(titles: Sequence[str], name: str) -> int:
    """The column that an option names, by its title in any case or by its number from 1."""
    index = find_title(titles, [name])
    number = re.fullmatch("(#?)([0-9]{1,9})", name)  # `#3` is the third even if one is named 3
    if number and (index is None or number[1]) and 1 <= int(number[2]) <= len(titles):
        return int(number[2]) - 1
    if index is None:
        require_choice("column", name, filter(None, titles))
    return index or 0


def default_level(
    labels: Mapping[str, Sequence[str | None]], fallback: str | None = None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The column that gives populations unless the user names one, and a note if it is a guess."""
    titles = [title for title, column in labels.items() if any(column)]
    if (index := find_title(titles, POPULATION_TITLES)) is not None:
        return (titles[index],), ()
    varied = [title for title in titles if len(set(labels[title]) - {None}) > 1]
    if (index := find_title(varied, PLACE_TITLES)) is not None:
        level: str | None = varied[index]
    elif fallback in varied and is_grouping(labels[fallback]):
        level = fallback
    else:
        index = find_title(titles, PLACE_TITLES)
        level = fallback if index is None else titles[index]
    if level is None:
        return (), ()
    others = [title for title in titles if title != level]
    passed_over = level in varied and titles[0] not in varied
    reason = f", since the column {titles[0]!r} has one value" * passed_over
    note = f"{DEFAULT_LEVEL_NOTE} {level!r}{reason}; --pop-column chooses among {listed(others)}."
    return (level,), (note,) if others else ()
