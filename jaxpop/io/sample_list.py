"""A file of sample names, for --samples and --exclude-samples."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

from jaxpop.io.text.header import is_comment
from jaxpop.io.text.table import read_table
from jaxpop.io.text.words import as_cell, as_name, find_title

_TITLES = ("iid", "sample", "sampleid", "samplename", "samples", "individual", "indv", "id")


def read_sample_list(
    path: str | PathLike[str], by_id: Mapping[tuple[str | None, str | None], str] | None = None
) -> tuple[str, ...]:
    """One name a line, or a table whose first or titled column holds the names.

    `by_id` has the name of each FID and IID, which the first two columns may then hold.
    """
    if Path(path).is_file() and not Path(path).stat().st_size:  # no sample was flagged
        return ()
    table = read_table(path)
    rows = [row for row in table.rows if not is_comment(table, row)]
    if not rows:
        return ()
    column = find_title(table.cells(rows[0]), _TITLES)
    header, rows = (None, rows) if column is None else (rows[0], rows[1:])
    ids = list(zip(table.column(rows, 0), table.column(rows, 1), strict=True))
    if by_id and (header is None or column == 1) and not by_id.keys().isdisjoint(ids):
        names = [by_id.get(key, " ".join(key).strip()) for key in ids]
    elif header and header.extent > 1:
        names = table.column(rows, column or 0)
    elif table.separator is None and table.sheet is None:
        names = [" ".join(table.cells(row)) for row in rows]  # names may hold spaces
    else:
        names = table.cells(rows[0]) if len(rows) == 1 else table.column(rows, 0)
    return tuple(as_name(name) for name in names if name)


def sample_list_text(names: Iterable[str]) -> str:
    """A list that `read_sample_list` reads back, whatever the names hold."""
    lines = io.StringIO()
    writer = csv.writer(lines, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_MINIMAL)
    cells = list(map(as_cell, names))
    if (
        all(re.fullmatch(r"\w[\w.-]*", cell) for cell in cells)
        and find_title(cells[:1], _TITLES) is None
    ):
        writer.writerows([cell] for cell in cells)
    else:  # a second column settles how the lines are split, and keeps a name from being a comment
        writer.writerows([("number", "sample"), *enumerate(cells, 1)])
    return lines.getvalue()
