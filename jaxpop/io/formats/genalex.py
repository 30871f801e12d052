"""GenAlEx: a row of counts, a row of names, a header, then two columns a locus."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jaxpop.data.dataset import Dataset
from jaxpop.io.formats.common import locus_names, one_level, sample_names
from jaxpop.io.formats.table_calls import read_calls
from jaxpop.io.formats.titles import locus_of_titles
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.grid import Grid, polyploid_error
from jaxpop.io.text.header import is_label_title
from jaxpop.io.text.table import Row, Table
from jaxpop.io.text.words import as_labels, as_name, distinct_names, plain, shown, whole_number

_TITLE_ROWS = 5
_CHECK_COUNTS = "Correct the counts in the first row, or check that the sheet is whole"


class _Groups(NamedTuple):
    sizes: list[int]
    names: list[str]

    def labels(self) -> list[str]:
        return [
            name for name, size in zip(self.names, self.sizes, strict=True) for _ in range(size)
        ]


def is_genalex(table: Table) -> bool:
    return _header_rows(table) is not None


def read_genalex(table: Table, options: ReadOptions) -> Dataset:
    found = _header_rows(table)
    if found is None:
        remedy = "Start with the numbers of loci, samples and populations, and name loci in row 3"
        raise table.error("GenAlEx's three header rows are not there", remedy, table.rows[0])
    counts, header, rows = table.rows[found[0]], table.rows[found[1]], table.rows[found[1] + 1 :]
    n_loci, n_samples = (whole_number(cell) or 0 for cell in table.cells(counts, 2))
    if n_samples != len(rows):
        cause = f"the header promises {n_samples:,} samples, but {len(rows):,} rows follow it"
        raise table.error(cause, _CHECK_COUNTS, counts)
    names_row = table.cells(table.rows[found[0] + 1]) if found[1] == found[0] + 2 else []
    pops, labels = _populations(table, counts, names_row, rows, options)

    titles = table.cells(header, max(row.extent for row in [header, *rows]))
    width = _genotype_columns(table, titles, rows, n_loci, counts)
    remedy = "Give each locus its columns, with 0 where a call is missing"
    codes = table.matrix([Row(r.line, r.codes[: 2 + width]) for r in rows], 2 + width, remedy)
    grid = Grid(
        table.path, table.words, codes[:, 2:], titles[2 : 2 + width], [r.line for r in rows]
    )
    if width == n_loci and options.coding != "haploid" and _is_binary(grid):
        raise table.error(
            "one column of 0 and 1 for each locus means dominant markers, such as AFLPs",
            "jaxpop needs both alleles of each individual. For haploids, give --coding haploid",
        )
    loci, name_notes = locus_names(_loci(grid.names, n_loci))
    grid = replace(grid if width == n_loci else grid.stacked(), names=loci)
    samples = sample_names(list(map(as_name, table.column(rows, 0))))
    zero_is_allele = width == n_loci and options.coding == "haploid" and _is_binary(grid)
    settled = replace(options, zero=options.zero or ("allele" if zero_is_allele else "missing"))
    source, _ = read_calls(grid, samples, "haploid" if width == n_loci else "columns", settled)

    extra = distinct_names(["pop", *labels, *titles[2 + width :]])[1 + len(labels) :]
    for column, title in enumerate(extra, start=2 + width):
        if titles[column]:
            labels[title] = as_labels(table.column(rows, column), options.na_label)
    ploidy = ("With one column a locus, the calls are haploid.",) if width == n_loci else ()
    notes = [*table.notes, *name_notes, *ploidy]
    if (promised := whole_number(table.cells(counts, 3)[2])) != len(set(pops)):
        notes.append(
            f"The header's count of populations is {promised}, but the second column has "
            f"{len(set(pops))}, which are used."
        )
    return one_level(source, pops, table.path, "genalex", notes, labels)


def _header_rows(table: Table) -> tuple[int, int] | None:
    """The row of counts, and the row that names the loci. The one between may be blank."""
    for index, row in enumerate(table.rows[:_TITLE_ROWS]):
        numbers = [whole_number(cell) or 0 for cell in table.cells(row, 3)]
        if min(numbers) < 1 or numbers[2] > numbers[1]:
            continue
        fits_blank = len(table.rows) - index - 2 == numbers[1]
        for header in (index + 1, index + 2) if fits_blank else (index + 2, index + 1):
            if header < len(table.rows) and _names_loci(table.cells(table.rows[header], 4)):
                return index, header
    return None


def _names_loci(cells: Sequence[str]) -> bool:
    _, pop, first, second = cells
    named = first != "" and (whole_number(first) is None or second in ("", first))
    return named and whole_number(pop) is None


def _populations(
    table: Table, counts: Row, names: list[str], rows: Sequence[Row], options: ReadOptions
) -> tuple[Sequence[str | None], dict[str, Sequence[str | None]]]:
    """Each row's population, checked against the header, and its region if there are any."""
    cells = table.cells(counts)
    pops = regions = None
    sizes = [whole_number(cell) for cell in cells[3:]]
    column = as_labels(table.column(rows, 1), options.na_label or "name")
    if sizes and sizes == list(Counter(column).values()) and len(sizes) != whole_number(cells[2]):
        return column, {}  # only the count is wrong
    if any(cells[3:]):
        pops = _groups(table, counts, names, 2, "pop", len(rows))
        after = next((c for c in range(3 + len(pops.sizes), len(cells)) if cells[c]), None)
        if after is not None and whole_number(cells[after]) and after + 1 < len(cells):
            regions = _groups(table, counts, names, after, "region", len(rows))
    labels: dict[str, Sequence[str | None]] = {"region": regions.labels()} if regions else {}
    runs = [len(list(run)) for _, run in groupby(column)]
    if pops and (not any(column) or (regions and runs == regions.sizes != pops.sizes)):
        return pops.labels(), labels
    tally = Counter(column)
    if len(tally) == whole_number(cells[2]) and (not pops or _same_sizes(pops, tally)):
        return column, labels
    if pops and regions and runs == pops.sizes:  # a name that recurs in two regions
        return pops.labels(), labels
    if any(column) and (not pops or len(pops.sizes) == 1):  # no sizes contradict the column
        return column, labels
    raise table.error(
        f"the header's {shown(cells[2])} populations and their sizes are not those of the second "
        f"column, which has {len(tally):,} (sizes {', '.join(map(str, [*tally.values()][:10]))})",
        "Correct the counts in the first row, or the spelling of a population in its column",
        counts,
    )


def _same_sizes(pops: _Groups, tally: Counter[str | None]) -> bool:
    if set(pops.names) == set(tally):
        return dict(zip(pops.names, pops.sizes, strict=True)) == dict(tally)
    return sorted(pops.sizes) == sorted(tally.values())


def _groups(table: Table, counts: Row, names: list[str], at: int, stem: str, total: int) -> _Groups:
    """A number of groups in column `at`, then their sizes, each above its name."""
    cells = table.cells(counts)
    n_groups = whole_number(cells[at]) or 0
    sizes = [whole_number(cell) or 0 for cell in cells[at + 1 :][:n_groups]]
    if len(sizes) != n_groups or sum(sizes) != total or min(sizes, default=-1) < 0:
        cause = f"the {n_groups:,} {stem} sizes in the header do not add up to {total:,} samples"
        raise table.error(cause, _CHECK_COUNTS, counts)
    given = (names[at + 1 :] + [""] * n_groups)[:n_groups]
    named = [as_name(name) or f"{stem}{number}" for number, name in enumerate(given, start=1)]
    return _Groups(sizes, distinct_names(named))


def _genotype_columns(
    table: Table, titles: list[str], rows: Sequence[Row], n_loci: int, counts: Row
) -> int:
    """How many columns hold alleles: two a locus, or one."""
    used = np.array([bool(title) for title in [*titles, "", ""]])
    for row in rows:
        used[: row.extent] |= row.codes[: row.extent] > 0
    named = titles[2 : 2 + n_loci]
    paired = len(named) % 2 == 0 and all(map(locus_of_titles, named[::2], named[1::2]))
    for width in (2 * n_loci, n_loci):
        end = 2 + width
        if end > len(titles) + 1 or (width == n_loci and (paired or not all(named))):
            continue
        whole = end <= len(titles) and used[2:end:2].all() and (used[3] or width == n_loci)
        if whole and (not used[end] or is_label_title(titles[end])):
            return width
    found = int(np.argmin(used[2:]))
    if (
        found in (3 * n_loci, 4 * n_loci, 6 * n_loci)
        and sum(map(bool, titles[2 : 2 + found])) == n_loci
    ):
        raise polyploid_error(f"each locus has {found // n_loci} columns", table.path)
    cause = f"the header promises {n_loci:,} loci, but there are {found:,} columns of alleles"
    raise table.error(cause, _CHECK_COUNTS, counts)


def _loci(titles: Sequence[str], n_loci: int) -> list[str]:
    filled = [as_name(title) for title in titles if title]
    if len(filled) == n_loci or len(titles) == n_loci:
        return filled if len(filled) == n_loci else list(titles)
    pairs = zip(titles[::2], titles[1::2], strict=True)
    return [locus_of_titles(first, second) or first for first, second in pairs]


def _is_binary(grid: Grid) -> bool:
    return set(map(plain, grid.tally())) <= {"0", "1", "-1", ""}
