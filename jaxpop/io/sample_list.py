"""A file of sample names, for --samples and --exclude-samples."""

from os import PathLike

from jaxpop.io.text.header import is_comment
from jaxpop.io.text.table import read_table
from jaxpop.io.text.words import as_name, find_title

_TITLES = ("iid", "sample", "sampleid", "samplename", "samples", "individual", "indv", "id")


def read_sample_list(path: str | PathLike[str]) -> tuple[str, ...]:
    """One name a line, or a table whose first or titled column holds the names."""
    table = read_table(path)
    rows = [row for row in table.rows if not is_comment(table, row)]
    if not rows:
        return ()
    column = find_title(table.cells(rows[0]), _TITLES)
    header, rows = (None, rows) if column is None else (rows[0], rows[1:])
    if header and header.extent > 1:
        names = table.column(rows, column or 0)
    elif table.separator is None and table.sheet is None:
        names = [" ".join(table.cells(row)) for row in rows]  # names may hold spaces
    else:
        names = table.cells(rows[0]) if len(rows) == 1 else table.column(rows, 0)
    return tuple(as_name(name) for name in names if name)
