"""Plain tables. Their orientation, their label columns and their coding are asked in turn."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxpop.data.dataset import Dataset
from jaxpop.data.memory import MemorySource
from jaxpop.io.formats.allele_columns import as_pairs
from jaxpop.io.formats.common import locus_names, sample_names
from jaxpop.io.formats.snp_codes import two_is_heterozygote
from jaxpop.io.formats.table_calls import FORMS, read_calls
from jaxpop.io.formats.table_cells import cells_below
from jaxpop.io.formats.table_layout import Layout, find_layout
from jaxpop.io.formats.table_long import spread_calls
from jaxpop.io.formats.table_orientation import find_orientation, header_of
from jaxpop.io.formats.table_turning import Turned, turn_loci
from jaxpop.io.formats.titles import without_dominance
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.header import default_level, is_label_title, is_level_title, require_column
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
    title_key,
)

HAPLOID_HINT = "# Single alleles are haploid calls. Loci start at column {}"
"""The line that `jaxpop.write` puts above a table that could otherwise be read in two ways."""

_ROWS_ARE = {
    "loci": "Rows are taken as loci; give --samples-in-rows if they are samples.",
    "calls": "Each row is taken as one sample's call at one locus.",
}
_LIKE_DART = (
    "Warning: these calls fit far better if 2 is the heterozygote, as in DArT's reports. "
    "If it is, give --coding dart."
)


def read_plain_table(table: Table, options: ReadOptions) -> Dataset:
    given = _with_hint(table, options)
    (grid, options, roles, places), notes = _with_samples_in_rows(table, given)
    own_levels = (name for name in options.levels if find_title(grid.names, [name]) is not None)
    options = replace(options, label_columns=(*options.label_columns, *own_levels))
    layout = find_layout(grid, options)
    titles = distinct_names([name or f"column{n}" for n, name in enumerate(grid.names, start=1)])
    is_own = without_dominance(grid.names)
    of_labels = np.flatnonzero(~layout.is_locus & is_own & grid.codes.any(axis=0)).tolist()
    columns = {titles[c]: grid.column(c) for c in of_labels}
    sample_title = _sample_title(columns, titles, options)
    ids = columns.pop(sample_title) if sample_title in columns else [""] * len(grid.codes)
    samples = sample_names(list(map(as_name, ids)))

    reading = replace(options, coding=given.coding)
    source, firsts, call_notes = _read_loci(grid, layout, samples, reading)
    if places is not None:
        source = replace(source, loci=source.loci.hstack(places[firsts - 1]))

    labels = {title: as_labels(cells, options.na_label) for title, cells in columns.items()}
    nested = tuple(filter(is_level_title, labels))
    levels, level_notes = default_level(
        labels, nested[-1] if nested else _likely_populations(labels)
    )
    notes += [*call_notes, *level_notes]
    named = {*map(title_key, options.label_columns), *POPULATION_TITLES, *PLACE_TITLES, "mother"}
    guessed = [title for title in labels if title_key(title) not in named]
    if guessed and options.first_locus is None:
        notes.append(f"Taken as labels, not loci: {listed(guessed)}; --first-locus settles it.")
    if not is_own.all():
        notes.append("PLINK's columns ending in _HET repeat the dosages, and are not read.")
    if len(set(samples)) < len(samples):
        notes.append("Some sample names repeat; each row is taken as an individual.")
    if not roles:
        roles = {sample_title: "sample names"} if sample_title else {}
    loci = grid.take(layout.is_locus).names
    roles = {
        **roles,
        **dict.fromkeys(labels, "label"),
        _span(loci): f"loci: {FORMS[layout.coding]}",
    }
    return Dataset(source, labels, levels, table.path, "table", tuple(notes), roles=roles)


def _with_samples_in_rows(table: Table, options: ReadOptions) -> tuple[Turned, list[str]]:
    header = header_of(table)
    grid, remarks = cells_below(table, header)
    orientation = find_orientation(grid, options)
    notes = [*table.notes, *remarks]
    if orientation == "samples":
        return Turned(grid, options, {}), notes
    notes += [_ROWS_ARE[orientation]] * (not options.loci_in_rows)
    if orientation == "calls":
        return spread_calls(grid, options), notes
    above = table.cells(table.rows[header - 1]) if header else []
    n_marked = next((column for column, cell in enumerate(above) if cell != "*"), 0)
    return turn_loci(grid, options, n_marked), notes


def _read_loci(
    grid: Grid, layout: Layout, samples: Sequence[str], options: ReadOptions
) -> tuple[MemorySource, np.ndarray, tuple[str, ...]]:
    """The genotypes, each locus's first column, and what was assumed."""
    calls, firsts = grid.take(layout.is_locus), np.flatnonzero(layout.is_locus)
    coding, names = layout.coding, layout.names
    notes: tuple[str, ...] = ()
    if coding == "columns":
        calls, firsts = calls.stacked(), firsts[::2]
    elif coding in ("counts", "presence"):
        if options.coding is None:
            notes = (f"Each cell is read as {FORMS[coding]}; --coding chooses otherwise.",)
        calls, starts = as_pairs(calls, options.missing, coding == "presence")
        coding, names, firsts = "pairs", list(calls.names), firsts[starts]
        options = replace(options, zero="allele", single_alleles="haploid", missing=())
    elif coding == "dosage" and options.coding is None and two_is_heterozygote(calls):
        notes = (_LIKE_DART,)
    loci, name_notes = locus_names(names)
    source, call_notes = read_calls(replace(calls, names=loci), samples, coding, options)
    return source, firsts, name_notes + call_notes + notes


def _span(titles: Sequence[str]) -> str:
    named = [title for title in titles if title] or [""]
    return named[0] if named[0] == named[-1] else f"{named[0]} to {named[-1]}"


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
