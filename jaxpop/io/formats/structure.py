"""STRUCTURE: an ID, a population and other columns, then alleles in one row or two."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.formats.common import locus_names, sample_names
from jaxpop.io.formats.structure_header import Header, split_header
from jaxpop.io.formats.table_calls import read_calls
from jaxpop.io.formats.titles import refuse_polyploid_titles
from jaxpop.io.options import Coding, ReadOptions
from jaxpop.io.text.grid import Grid, polyploid_error
from jaxpop.io.text.header import is_label_title, names_labels, require_column
from jaxpop.io.text.table import Row, Table
from jaxpop.io.text.words import (
    NUMBER,
    SAMPLE_TITLES,
    as_labels,
    distinct_names,
    is_missing,
    shown,
    title_key,
    whole_number,
)

_MOST_EXTRAS = 12
_GIVE_FIRST_LOCUS = "Give --first-locus with the number of the first column of alleles"


def is_structure(table: Table) -> bool:
    """Rows of whole numbers that come in pairs, or that no plain table's header describes."""
    header, rows = split_header(table)
    if not rows:
        return False
    if header is None:
        return True
    above = [row for row in table.rows[:_MOST_EXTRAS] if row.line < header.line]
    if any(row.extent == rows[0].extent and names_labels(table.cells(row, 2)) for row in above):
        return False  # a table, with units or remarks below its header
    ids = table.column(rows, 0)
    in_pairs = _paired_share(ids) > 0.5 and len(set(ids)) > len(ids) / 3
    if header.aligned:
        first = header.titles[0]
        of_ids = not is_label_title(first) or title_key(first) in SAMPLE_TITLES
        has_both = header.ends_doubled or header.pairs_columns(_repeats_rows(rows))
        return not any(header.titles[:2]) or (in_pairs and of_ids and not has_both)
    few = len(header.names) < rows[0].extent - 1 or header.doubled
    return in_pairs or (few and not any(map(is_label_title, header.names[:2])))


def _repeats_rows(rows: Sequence[Row]) -> bool:
    return all(map(np.array_equal, (r.codes for r in rows[::2]), (r.codes for r in rows[1::2])))


def read_structure(table: Table, options: ReadOptions) -> Dataset:
    table = _split_at_spaces(table)
    header, rows = split_header(table, check=True)
    if not rows:
        raise table.error("there are no rows of alleles", "Give alleles as whole numbers")
    width = statistics.median_high(row.extent for row in rows)
    codes = table.matrix(rows, width, "Give every row the same columns, with -9 for missing")
    titles = [f"column {number}" for number in range(1, width + 1)]
    grid = Grid(table.path, table.words, codes, titles, [row.line for row in rows])
    coding, step = _arrangement(grid, options)
    per_locus = 2 if (coding, step) == ("columns", 1) else 1
    coordinates = _coordinates(grid)
    first = _first_locus(grid, header, step, per_locus, options)
    n_loci, odd = divmod(width - first, per_locus)
    if odd or not n_loci:
        cause = f"the {width - first:,} columns from number {first + 1} on are not two a locus"
        raise table.error(cause, _GIVE_FIRST_LOCUS)

    loci, notes = locus_names(header.loci(n_loci, per_locus) if header else [""] * n_loci)
    calls = replace(grid, codes=codes[:, first:], names=titles[first:])
    calls = replace(calls.stacked() if per_locus == 2 else calls, names=loci)
    if header is None and per_locus == 2 and options.rows_per_individual is None:
        _refuse_whole_genotypes(calls)
    columns = [grid.column(index)[::step] for index in range(first)]
    _check_pairs(grid, min(first, 2), step)
    has_ids = columns and coordinates != 0
    samples = sample_names(columns[0] if has_ids else [""] * (len(rows) // step))
    if options.zero is None and table.cells(table.rows[0], 1)[0].startswith("#"):
        stacks = "stacks" in " ".join(table.cells(table.rows[0], 5)).lower()
        options = replace(options, zero="missing" if stacks else None)
    source, zero_notes = read_calls(calls, samples, coding, replace(options, coding=coding))

    names = distinct_names(["pop", *(f"column{number}" for number in range(3, first + 1))])
    labels = {n: as_labels(c, options.na_label) for n, c in zip(names, columns[1:], strict=False)}
    if coordinates is not None and coordinates + 2 <= first:
        labels.pop("pop")
        labels.pop("column3" * coordinates, None)
        labels |= {"x": tuple(columns[coordinates]), "y": tuple(columns[coordinates + 1])}
        notes += (f"Columns {coordinates + 1} and {coordinates + 2} are taken as coordinates.",)
    layout = (
        f"Read as {'two rows' if step == 2 else 'one row'} an individual, with "
        f"{'populations in column 2 and ' * ('pop' in labels)}alleles from column {first + 1}; "
        "see --rows-per-individual and --first-locus."
    )
    levels = ("pop",) if any(labels.get("pop", ())) else ()
    assumptions = (*table.notes, layout, *zero_notes, *notes)
    roles = {"1": "sample names"} if has_ids else {}
    roles |= dict.fromkeys(labels, "label") | {f"{first + 1} to {width}": "loci"}
    return Dataset(source, labels, levels, table.path, "structure", assumptions, roles=roles)


def _coordinates(grid: Grid) -> int | None:
    """Where two columns of decimals start, if they stand in the place of the ID or population."""
    columns = map(grid.column, range(min(3, len(grid.names))))
    decimal = [
        all(re.match(NUMBER, cell) for cell in cells) and None in map(whole_number, cells)
        for cells in columns
    ]
    return next((start for start in (0, 1) if decimal[start : start + 2] == [True, True]), None)


def _split_at_spaces(table: Table) -> Table:
    """STRUCTURE takes tabs and spaces alike, so a row may have both between its numbers."""
    pieces = [word.split() for word in table.words]
    mixed = {c for c, p in enumerate(pieces) if len(p) > 1 and whole_number(p[0]) is not None}
    if table.separator != "\t" or mixed.isdisjoint(table.rows[-1].codes[-1:].tolist()):
        return table
    words = list(dict.fromkeys(["", *(piece for word in pieces for piece in word)]))
    code = {word: number for number, word in enumerate(words)}
    rows = [
        Row(row.line, np.array([code[p] for c in row.codes.tolist() for p in pieces[c]], np.uint32))
        for row in table.rows
    ]
    return replace(table, words=words, rows=rows, separator=None)


def _refuse_whole_genotypes(calls: Grid) -> None:
    """A table of dosages or of packed digits that has lost its header also has rows of numbers."""
    words = [word for word in calls.tally() if not is_missing(word)]
    is_zero = np.array([word == "0" for word in calls.words])
    dosages = (
        set(words) == {"0", "1", "2"}
        and (is_zero[calls.codes[0::2]] != is_zero[calls.codes[1::2]]).any()
    )
    if dosages or 2 * sum(len(word) > 4 or word[0] == "0" != word for word in words) > len(words):
        raise InputError(
            "each cell could be one allele, or a whole genotype in a table with no header",
            "Give --rows-per-individual 1 if this is a STRUCTURE file, or else name the columns",
            calls.path,
        )


def _paired_share(ids: Sequence[str]) -> float:
    """The share of rows that have the ID of a neighbour."""
    return sum(n for _, run in groupby(ids) if (n := len(list(run))) > 1) / len(ids)


def _arrangement(grid: Grid, options: ReadOptions) -> tuple[Coding, int]:
    """The coding, and the rows that an individual takes."""
    if options.coding not in (None, "columns", "haploid"):
        raise InputError(f"a STRUCTURE file has no coding {options.coding}", "Give --format table")
    if options.coding == "haploid":
        return "haploid", 1
    ids = grid.column(0)
    step = options.rows_per_individual
    runs = {len(list(run)) for _, run in groupby(ids)}
    if step is None and len(runs) == 1 and (size := runs.pop()) in (3, 4, 6, 8) and size < len(ids):
        otherwise = "If column 1 does not name individuals, give --rows-per-individual"
        raise polyploid_error(f"each ID has {size} rows", grid.path, otherwise)
    if step is None and _paired_share(ids) < 0.5 and not _numbered_pairs(ids):
        step = 1
    elif step is None and _paired_share(ids) >= 0.5 and len(set(ids)) > len(ids) / 3:
        step = 2
    if step is None:
        remedy = "Give --rows-per-individual 1 or 2"
        raise InputError("the IDs do not show whether an individual has one row", remedy, grid.path)
    if options.rows_per_individual is None:
        _check_pairs(grid, 1, step)
    if len(ids) % step:
        cause = f"the last individual, {shown(ids[-1])}, has only one of its two rows"
        raise InputError(cause, "Check that the file is whole", grid.path, grid.lines[-1])
    return "columns", step


def _numbered_pairs(ids: Sequence[str]) -> bool:
    """IDs such as ind1_a, ind1_b, ind2_a, ind2_b."""
    first, second = ids[0::2], ids[1::2]
    same_stems = [name[:-1] for name in first] == [name[:-1] for name in second]
    return same_stems and len(ids) > 2 and len({name[-1:] for name in first}) == 1


def _check_pairs(grid: Grid, n_columns: int, step: int) -> None:
    """The two rows of an individual agree in its ID, if they should, and in its population."""
    if step == 1 or not n_columns:
        return
    column = grid.codes[:, n_columns - 1]
    if n_columns == 1 and _paired_share(grid.column(0)) < 0.5:
        return
    if (differ := column[0:-1:2] != column[1::2]).any():
        row = 2 * int(differ.argmax())
        cause = f"this row and the next are one individual's, but differ in column {n_columns}"
        remedy = "Give each individual two rows; or see --rows-per-individual and --first-locus"
        raise InputError(cause, remedy, grid.path, grid.lines[row])


def _first_locus(
    grid: Grid, header: Header | None, step: int, per_locus: int, options: ReadOptions
) -> int:
    """The index of the first column of alleles."""
    width = len(grid.names)
    if options.first_locus is not None:
        return require_column(
            header.titles if header and header.aligned else grid.names, str(options.first_locus)
        )
    kinds = [_kind(grid, column, step) for column in range(1, min(width, _MOST_EXTRAS))]
    if header is not None:
        first = header.first_locus(width, per_locus)
        if per_locus == 2:
            _refuse_polyploid_header(header, first, kinds, grid.path)
        sorted_groups = kinds[:1] == ["label"] and len(set(grid.column(1))) > 1
        if first == 1 and sorted_groups and step == 2 and not header.aligned:
            cause = "the header makes column 2 a locus, but it looks like a column of populations"
            raise InputError(cause, _GIVE_FIRST_LOCUS, grid.path, header.line)
        if header.aligned or (
            first > 0 and "locus" not in kinds[1 : first - 1] and first < _MOST_EXTRAS
        ):
            return first
        raise InputError(
            f"the header names {len(header.names):,} loci, which does not fit {width:,} columns",
            f"{_GIVE_FIRST_LOCUS}, --rows-per-individual 2, or --coding haploid",
            grid.path,
            header.line,
        )
    n_labels = next((n for n, kind in enumerate(kinds) if kind != "label"), len(kinds))
    if step == 2:
        n_labels = max(n_labels, kinds[:1] == ["either"])
        n_labels = next((n for n in range(n_labels, len(kinds)) if kinds[n] != "label"), len(kinds))
        sure = kinds[n_labels : n_labels + 1] == ["locus"]
    elif (width - 1 - n_labels) % per_locus:
        sure = n_labels != 1
        n_labels += -1 if n_labels else 1
    else:
        sure = n_labels < len(kinds)
    if not sure:
        cause = f"column {min(n_labels + 2, width)} could be a label or a locus"
        raise InputError(cause, _GIVE_FIRST_LOCUS, grid.path)
    return 1 + n_labels


def _refuse_polyploid_header(header: Header, first: int, kinds: list[str], path: str) -> None:
    refuse_polyploid_titles(header.titles[first:] if header.aligned else header.names, path)
    twice_as_wide = first - 2 * len(header.names) in (1, 2)
    if twice_as_wide and not (header.aligned or header.doubled) and "locus" in kinds[1 : first - 1]:
        raise polyploid_error("each locus has 4 columns", path)


def _kind(grid: Grid, column: int, step: int) -> str:
    """Whether a column is a "label" or a "locus", or could be "either"."""
    cells = grid.column(column)
    values = set(cells)
    if step == 2 and cells[0::2] != cells[1::2]:
        return "locus"
    if values == {""} or any(whole_number(v) is None and not is_missing(v) for v in values):
        return "label"
    if any(map(is_missing, values)):
        return "either" if step == 2 and column == 1 else "locus"
    if len(values) == 1:
        return "label" if values <= {"0", "1"} or column == 1 else "locus"
    runs = sum(1 for _ in groupby(cells))
    within_pops = len(set(zip(grid.column(1), cells, strict=True))) == len(set(grid.column(1)))
    if runs == len(values) < len(cells) / step and (column == 1 or within_pops):
        return "label"
    return "either" if step == 2 or values == {"0", "1"} else "locus"
