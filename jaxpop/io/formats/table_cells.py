"""The rectangle of a plain table: below any title and its header, and above any key or remarks."""

import numpy as np

from jaxpop.io.text.grid import Grid
from jaxpop.io.text.table import Row, Table
from jaxpop.io.text.words import SAMPLE_TITLES, as_name, find_title, is_missing, title_key

_MOST_REMARKS = 50
_TOTALS = ("total", "totals", "grandtotal", "sum", "mean", "average")


def cells_below(table: Table, index: int | None) -> tuple[Grid, tuple[str, ...]]:
    """The cells below the header at `index`, and a note on rows that hold no data."""
    if index is None:
        raise table.error(
            "this is no format that jaxpop knows, or a table with no header",
            "Name the columns in a first row, or name the format with --format",
            table.rows[0],
        )
    header, rows = table.rows[index], table.rows[index + 1 :]
    if not rows:
        raise table.error("no individual follows the header", "Check that it is whole", header)
    start = int(_is_row_of_units(table, rows))
    end = _end_of_data(table, header, rows)
    end -= end > 2 and title_key(table.cells(rows[end - 1], 1)[0]) in _TOTALS
    rows, remarks = rows[start:end], [str(row.line) for row in rows[:start] + rows[end:]]
    titles = list(map(as_name, table.cells(header, len(header.codes))))
    widest = max(row.extent for row in rows)
    if min(len(row.codes) for row in rows) > len(titles) < widest:
        titles = ["", *titles] if _has_row_names(table, rows, titles) else [*titles, ""]
    titles = titles[: max(header.extent, widest)]
    remedy = "Give every row a cell for each column of the header, with NA where a call is missing"
    codes = table.matrix(rows, len(titles), remedy)
    notes = [f"Lines taken as remarks or totals, not data: {', '.join(remarks)}."] * bool(remarks)
    return Grid(table.path, table.words, codes, titles, [row.line for row in rows]), tuple(notes)


def _is_row_of_units(table: Table, rows: list[Row]) -> bool:
    """Whether the first row names no sample, and has only words such as `bp` that do not recur."""
    first, others = rows[0], rows[1:_MOST_REMARKS]
    if len(others) < 2 or first.codes[0] or not all(row.codes[0] for row in others):
        return False
    codes = first.codes[first.codes > 0]
    recurs = np.isin(codes, np.concatenate([row.codes for row in others])).any()
    return not recurs and not any(table.words[code][0].isdigit() for code in np.unique(codes))


def _end_of_data(table: Table, header: Row, rows: list[Row]) -> int:
    """Remarks are sparse, repeat nothing above them, and follow a gap or have no first cell."""
    end = len(rows)
    for index in range(len(rows) - 1, max(0, len(rows) - _MOST_REMARKS), -1):
        row = rows[index]
        if np.count_nonzero(row.codes) > max(2, header.extent // 2):
            break
        above = rows[: min(index, _MOST_REMARKS)] + rows[max(0, index - _MOST_REMARKS) : index]
        full = [other for other in above if np.count_nonzero(other.codes) > 2]
        cells = [(column, cell) for column, cell in enumerate(table.cells(row)) if cell and column]
        if not full or any(
            is_missing(cell) or cell[0].isdigit() or cell in table.column(full, column)
            for column, cell in cells
        ):
            break
        if not row.codes[0] or row.line > rows[index - 1].line + 1:
            end = index
    return end


def _has_row_names(table: Table, rows: list[Row], titles: list[str]) -> bool:
    """Whether the first column is R's row names: distinct, and numbers if another names samples."""
    names = table.column(rows, 0)
    numbered = all(name.isdigit() for name in names)
    return len(set(names)) == len(rows) and (numbered or find_title(titles, SAMPLE_TITLES) is None)
