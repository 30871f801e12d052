"""Plain tables: a row an individual, with columns of labels and of genotypes."""

import re
from dataclasses import replace

import numpy as np

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.formats.common import locus_names, sample_names
from jaxpop.io.formats.table_calls import read_calls
from jaxpop.io.formats.table_layout import find_layout
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.header import default_level, find_header, is_label_title, require_column
from jaxpop.io.text.table import Table
from jaxpop.io.text.words import (
    PLACE_TITLES,
    POPULATION_TITLES,
    SAMPLE_TITLES,
    as_labels,
    as_name,
    distinct_names,
    find_title,
    listed,
    shown,
    title_key,
)

HAPLOID_HINT = "# Single alleles are haploid calls. Loci start at column {}"
"""The line that `jaxpop.write` puts above a table that could otherwise be read in two ways."""

TITLES_OF_LOCI = ("locus", "loci", "marker", "markers", "snp", "snpid", "rsid", "chrom", "pos")


def read_plain_table(table: Table, options: ReadOptions) -> Dataset:
    options = _with_hint(table, options)
    grid = _cells_below_header(table)
    if options.first_locus is None and options.coding is None:
        _refuse_rows_of_loci(grid)
    own_levels = (name for name in options.levels if find_title(grid.names, [name]) is not None)
    options = replace(options, label_columns=(*options.label_columns, *own_levels))
    layout = find_layout(grid, options)
    titles = distinct_names([name or f"column{n}" for n, name in enumerate(grid.names, start=1)])
    of_labels = np.flatnonzero(~layout.is_locus & grid.codes.any(axis=0)).tolist()
    columns = {titles[c]: grid.column(c) for c in of_labels}
    sample_title = _sample_title(columns, titles, options)
    ids = columns.pop(sample_title) if sample_title in columns else [""] * len(grid.codes)
    samples = sample_names(list(map(as_name, ids)))

    calls = grid.take(layout.is_locus)
    calls = calls.stacked() if layout.coding == "columns" else calls
    loci, name_notes = locus_names(layout.names)
    source, call_notes = read_calls(replace(calls, names=loci), samples, layout.coding, options)

    labels = {title: as_labels(cells, options.na_label) for title, cells in columns.items()}
    levels, level_notes = default_level(labels, _likely_populations(labels))
    notes = [*table.notes, *name_notes, *call_notes, *level_notes]
    named = {*map(title_key, options.label_columns), *POPULATION_TITLES, *PLACE_TITLES, "mother"}
    guessed = [title for title in labels if title_key(title) not in named]
    if guessed and options.first_locus is None:
        notes.append(f"Taken as labels, not loci: {listed(guessed)}; --first-locus settles it.")
    if len(set(samples)) < len(samples):
        notes.append("Some sample names repeat; each row is taken as an individual.")
    return Dataset(source, labels, levels, table.path, "table", tuple(notes))


def _cells_below_header(table: Table) -> Grid:
    index = find_header(table)
    if index is None:
        raise table.error(
            "this is no format that jaxpop knows, or a table with no header",
            "Name the columns in a first row, or name the format with --format",
            table.rows[0],
        )
    header, rows = table.rows[index], table.rows[index + 1 :]
    if not rows:
        raise table.error("no individual follows the header", "Check that it is whole", header)
    titles = list(map(as_name, table.cells(header, len(header.codes))))
    widest = max(row.extent for row in rows)
    if min(len(row.codes) for row in rows) > len(titles) < widest:
        titles = ["", *titles] if _has_row_names(table, index, titles) else [*titles, ""]
    titles = titles[: max(header.extent, widest)]
    remedy = "Give every row a cell for each column of the header, with NA where a call is missing"
    codes = table.matrix(rows, len(titles), remedy)
    return Grid(table.path, table.words, codes, titles, [row.line for row in rows])


def _refuse_rows_of_loci(grid: Grid) -> None:
    if (column := find_title(grid.names[:4], TITLES_OF_LOCI)) is not None and len(grid.names) > 3:
        raise InputError(
            f"the column {shown(grid.names[column])} suggests that rows are loci",
            "Give a row to each individual and a column to each locus. If they are, give --coding",
            grid.path,
        )


def _has_row_names(table: Table, header: int, titles: list[str]) -> bool:
    """Whether the first column is R's row names: distinct, and numbers if another names samples."""
    rows = table.rows[header + 1 :]
    names = table.column(rows, 0)
    numbered = all(name.isdigit() for name in names)
    return len(set(names)) == len(rows) and (numbered or find_title(titles, SAMPLE_TITLES) is None)


def _with_hint(table: Table, options: ReadOptions) -> ReadOptions:
    hint = re.fullmatch(HAPLOID_HINT.format("([0-9]+)"), table.cells(table.rows[0], 1)[0])
    if hint is None:
        return options
    first = options.first_locus or f"#{hint[1]}"
    return replace(options, coding="pairs", single_alleles="haploid", first_locus=first)


def _sample_title(
    columns: dict[str, list[str]], titles: list[str], options: ReadOptions
) -> str | None:
    if options.sample_column is not None:
        return titles[require_column(titles, options.sample_column)]
    free = [title for title in columns if title not in options.label_columns]
    if (index := find_title(free, SAMPLE_TITLES)) is not None:
        return free[index]
    unknown = (title for title in free if not is_label_title(title))
    return next((t for t in unknown if len(set(columns[t])) > 0.9 * len(columns[t])), None)


def _likely_populations(labels: dict[str, tuple[str | None, ...]]) -> str | None:
    """The only column of unknown meaning that puts the samples into groups."""
    grouping = [
        title
        for title, column in labels.items()
        if not is_label_title(title) and 1 < len(set(column) - {None}) <= len(column) / 2
    ]
    return grouping[0] if len(grouping) == 1 and grouping[0] == next(iter(labels)) else None
