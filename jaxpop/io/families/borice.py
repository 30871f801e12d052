"""BORICE's layout: a row a plant, with `!` after the family of a mother."""

import re
from collections import Counter
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np

from jaxpop.data.dataset import Dataset
from jaxpop.data.families import Families
from jaxpop.errors import InputError
from jaxpop.io.formats.choosing import is_borice
from jaxpop.io.formats.table_calls import read_calls
from jaxpop.io.options import ReadOptions
from jaxpop.io.staging import Staging
from jaxpop.io.text import Row, Table, as_name, is_missing, read_table, whole_number
from jaxpop.io.text.decoding import read_head
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.words import as_labels, distinct_names
from jaxpop.io.text.workbook import is_workbook
from jaxpop.io.writers.job import csv_line

MOTHER_MARK = "!"

_COUNTS = re.compile(rb"(?m)^\W*[0-9]+(\W+[01](\.0)?){2}\W*$")
_LAYOUT = "Line 1 gives the number of loci, and 1 or 0 for a population and a subgroup column"
_NO_CALL = "-9"


def is_borice_file(path: str | PathLike[str], options: ReadOptions | None = None) -> bool:
    """Whether a file starts with the number of loci and two flags. Other files are not read far."""
    return borice_table(path, options) is not None


def borice_table(path: str | PathLike[str], options: ReadOptions | None) -> Table | None:
    """The file's cells, if it is in this layout."""
    if not Path(path).is_file():
        return None
    head = read_head(path)
    start = head[:1000].replace(b"\0", b"").replace(b"\r", b"\n")
    if not (is_workbook(head) or _COUNTS.search(start)):
        return None
    table = read_table(path, options, _is_layout)
    return table if _is_layout(table) else None


def read_borice(path: str | PathLike[str], options: ReadOptions, table: Table | None) -> Dataset:
    """The plants as samples, labelled by `family` (with its mark), `pop` and `subgroup`.

    `table` holds the file's cells, if they have been read.
    """
    table = table or read_table(path, options, _is_layout)
    first = _row_of_counts(table)
    if first is None or len(table.rows) < first + 3:
        raise table.error("this is not a whole file in BORICE's layout", _LAYOUT, table.rows[0])
    counts, of_loci, *rows = table.rows[first:]
    n_loci, has_pop, has_subgroup = (whole_number(cell) or 0 for cell in table.cells(counts))
    names = [as_name(cell) for cell in table.cells(of_loci) if cell]
    if len(names) != n_loci:
        cause = f"there are {len(names):,} names of loci, but line {counts.line} says {n_loci:,}"
        raise table.error(cause, "Name each locus once, on the line below the counts", of_loci)
    titles = ["family", *["pop"] * has_pop, *["subgroup"] * has_subgroup]
    remedy = f"Give the {', '.join(titles)} and two alleles for each of {n_loci:,} loci. {_LAYOUT}"
    cells = table.matrix(rows, len(titles) + 2 * n_loci, remedy)[:, len(titles) :]
    labels = {t: as_labels(table.column(rows, i), options.na_label) for i, t in enumerate(titles)}
    for title in titles[: 1 + has_pop]:
        if None in labels[title]:
            row = rows[labels[title].index(None)]
            raise table.error(f"the {title} is missing", f"Give every plant its {title}", row)
    samples = _name_plants(table, rows, labels)
    twice = [name for name in distinct_names(names) for _ in range(2)]
    grid = Grid(table.path, table.words, cells, twice, [row.line for row in rows]).stacked()
    source, notes = read_calls(grid, samples, "columns", options)
    notes = tuple(note for note in notes if "--coding" not in note)  # the layout settles that
    levels = ("pop",) * has_pop
    return Dataset(source, labels, levels, table.path, "borice", table.notes + notes)


def write_families(families: Families, path: str | PathLike[str]) -> None:
    """Write progeny arrays in BORICE's layout. The file appears whole or not at all."""
    target = Path(path)
    alleles = [names.split(",") for names in families.loci["alleles"]]
    for name in families.names:
        if name.endswith(MOTHER_MARK):
            raise InputError(f"the family {name!r} ends in the mark of a mother", "Rename it", path)
    if any(name and is_missing(name) for names in alleles for name in names):
        raise InputError("an allele's name would be read as missing", "Rename it", path)
    staging = Staging(target.parent)
    try:
        staged = staging.claim(target.name)
        with staging.writing(), staged.open("w", encoding="utf-8", newline="") as file:
            file.writelines(_lines(families, _without_zero(alleles)))
        staging.commit()
    finally:
        staging.close()


def _row_of_counts(table: Table) -> int | None:
    for index, row in enumerate(table.rows[:3]):
        numbers = [whole_number(cell) for cell in table.cells(row, min(row.extent, 4))]
        if len(numbers) == 3 and (numbers[0] or 0) > 0 and {*numbers[1:]} <= {0, 1}:
            return index
    return None


def _is_layout(table: Table) -> bool:
    """With one locus, only the lone name on line 2 sets the layout apart from a table."""
    first = _row_of_counts(table)
    below = [] if first is None else table.rows[first + 1 : first + 2]
    return is_borice(table) or any(row.extent == 1 for row in below)


def _name_plants(
    table: Table, rows: list[Row], labels: dict[str, tuple[str | None, ...]]
) -> list[str]:
    seen: Counter[tuple[str | None, str]] = Counter()
    names = []
    pops = labels.get("pop", [None] * len(rows))
    for row, label, pop in zip(rows, labels["family"], pops, strict=True):
        family = label or ""
        seen[pop, family] += 1
        if family.endswith(MOTHER_MARK) and seen[pop, family] > 1:
            cause = f"the family {family[:-1]!r} has a second mother"
            raise table.error(cause, f"Mark only one of its rows with {MOTHER_MARK}", row)
        names.append(family if family.endswith(MOTHER_MARK) else f"{family}_{seen[pop, family]}")
    return distinct_names(names)


def _without_zero(alleles: list[list[str]]) -> list[list[str]]:
    """Readers of this layout may take 0 as missing, so alleles that count from 0 count from 1."""
    names = {name for of_locus in alleles for name in of_locus if name}
    if "0" not in names or not all(name.isdigit() for name in names):
        return alleles
    return [[name and str(int(name) + 1) for name in of_locus] for of_locus in alleles]


def _lines(families: Families, alleles: list[list[str]]) -> Iterator[str]:
    yield f"{len(alleles)},{int(families.groups is not None)},0\n"
    yield csv_line(families.loci["locus"], ",")
    words = np.array([name for names in alleles for name in names] + [_NO_CALL], object)
    offsets = np.cumsum([0, *map(len, alleles[:-1])])[:, None]

    def line(family: int, mark: str, calls: np.ndarray) -> str:
        group = [] if families.groups is None else [families.groups[family]]
        cells = words[np.where((calls >= 0).all(-1, keepdims=True), calls + offsets, -1)]
        labels = csv_line([families.names[family] + mark, *group], ",")[:-1]
        return f"{labels},{','.join(cells.ravel())}\n"

    for family, mother in enumerate(families.mothers):
        if (mother >= 0).any():
            yield line(family, MOTHER_MARK, mother)
        for calls in families.offspring[families.family_index == family]:
            yield line(family, "", calls)
