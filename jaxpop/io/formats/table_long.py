"""Tables with a row for each sample and locus, such as GeneMapper's and Illumina's reports."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxpop.errors import InputError
from jaxpop.io.formats.table_orientation import ALLELE_TITLE, LOCUS_TITLES, sample_column_of_calls
from jaxpop.io.formats.table_turning import Turned
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.header import is_label_title
from jaxpop.io.text.words import SAMPLE_TITLES, find_title, is_missing, shown, title_key

MAX_CELLS = 250_000_000

_NOT_ALLELES = {"OL": "off the ladder", "OB": "out of its bin", "OMR": "out of the marker's range"}


def spread_calls(grid: Grid, options: ReadOptions) -> Turned:
    """A row for each sample and a column for each locus. A pair that has no row is missing."""
    sample = sample_column_of_calls(grid.names, options) or 0
    locus = find_title(grid.names, LOCUS_TITLES) or 0
    of_alleles = _allele_columns(grid)
    for column, what in [(sample, "sample"), (locus, "locus")]:
        if not grid.codes[:, column].all():
            line = grid.lines[int(grid.codes[:, column].argmin())]
            raise InputError(f"no {what} is named", "Name one in every row", grid.path, line)
    sample_of, first_rows = _in_order_of_appearance(grid.codes[:, sample])
    locus_of, locus_rows = _in_order_of_appearance(grid.codes[:, locus])
    if len(first_rows) * len(locus_rows) > MAX_CELLS:
        cause = f"{len(first_rows):,} samples at {len(locus_rows):,} loci are too many calls"
        raise InputError(cause, "Give data of this size as VCF or PLINK files", grid.path)
    _refuse_misspelt_loci(grid, locus, locus_rows, sample_of)
    spelled = _spelled_calls(grid.take(np.array(of_alleles)), options)
    by_allele = [title_key(grid.names[column]) for column in of_alleles] == ["allele"]
    calls: dict[tuple[int, int], str] = {}
    for row, key in enumerate(zip(sample_of.tolist(), locus_of.tolist(), strict=True)):
        old, new = calls.get(key, ""), spelled[row]
        if old and new and by_allele:
            new = f"{old}/{new}"
        elif old and new and sorted(old.split("/")) != sorted(new.split("/")):
            names = (shown(grid.words[grid.codes[row, column]]) for column in (sample, locus))
            cause = "sample {} has two calls at locus {}".format(*names)
            remedy = f"Keep one of {shown(old)} and {shown(new)}"
            raise InputError(cause, remedy, grid.path, grid.lines[row])
        calls[key] = new or old
    code_of = {word: len(grid.words) + n for n, word in enumerate(dict.fromkeys(calls.values()))}
    cells = np.zeros((len(first_rows), len(locus_rows)), np.uint32)
    cells[tuple(np.array(list(calls)).T)] = [code_of[word] for word in calls.values()]

    asked = set(map(title_key, (*options.label_columns, *options.levels)))
    labels = [
        column
        for column, title in enumerate(grid.names)
        if (title_key(title) in asked or is_label_title(title))
        and title_key(title) not in SAMPLE_TITLES
        and column not in (sample, locus)
        and (grid.codes[first_rows, column][sample_of] == grid.codes[:, column]).all()
    ]
    titles = [grid.names[column] for column in [sample, *labels]]
    spread = Grid(
        grid.path,
        [*grid.words, *code_of],
        np.column_stack([grid.codes[first_rows][:, [sample, *labels]], cells]),
        titles + [grid.words[code] for code in grid.codes[locus_rows, locus].tolist()],
        [0] * len(first_rows),
    )
    roles = {title: "not used" for title in grid.names if title and title not in titles}
    roles |= {grid.names[locus]: "locus names"} | {grid.names[c]: "alleles" for c in of_alleles}
    coding = options.coding if len(of_alleles) == 1 and not by_allele else "pairs"
    settled = replace(options, coding=coding, first_locus=f"#{len(titles) + 1}", sample_column="#1")
    return Turned(spread, settled, roles)


def _refuse_misspelt_loci(
    grid: Grid, column: int, first_rows: NDArray[np.intp], sample_of: NDArray[np.intp]
) -> None:
    """Names such as `D5` and `d5` that no sample has both of are one locus."""
    codes, seen = grid.codes[:, column], dict[str, int]()
    for row in first_rows.tolist():
        other = seen.setdefault(title_key(grid.words[codes[row]]), row)
        if other == row:
            continue
        if set(sample_of[codes == codes[row]]).isdisjoint(sample_of[codes == codes[other]]):
            names = (shown(grid.words[codes[one]]) for one in (other, row))
            cause = "the loci {} and {} are spelt nearly alike".format(*names)
            raise InputError(cause, "Spell each locus in one way", grid.path, grid.lines[row])


def _allele_columns(grid: Grid) -> list[int]:
    """The first set of them: an array's report may give each call on several strands."""
    found = [(n, ALLELE_TITLE.fullmatch(title_key(title))) for n, title in enumerate(grid.names)]
    numbered = [(column, match[2]) for column, match in found if match and match[1]]
    if len(numbered) > 1:
        return [column for column, strand in numbered if strand == numbered[0][1]]
    return [column for column, match in found if match][:1]


def _spelled_calls(grid: Grid, options: ReadOptions) -> list[str]:
    """Each row's alleles joined by `/`, or nothing if it has none."""
    for mark, meaning in _NOT_ALLELES.items():
        if mark in grid.tally() and mark not in options.missing:
            line = grid.lines[int((grid.codes == grid.words.index(mark)).any(1).argmax())]
            remedy = f"Correct it, or give --missing {mark}"
            raise InputError(
                f"{mark} marks a peak {meaning}, not an allele", remedy, grid.path, line
            )

    def spell(codes: list[int]) -> str:
        cells = [grid.words[code] for code in codes]
        absent = [is_missing(cell, options.missing) for cell in cells]
        while len(cells) > 2 and (absent[len(cells) - 1] or cells[-1] == "0"):
            cells.pop()
        parts = ["." if gone else cell for cell, gone in zip(cells, absent, strict=False)]
        return "" if all(absent) else "/".join(parts)

    distinct, index = np.unique(grid.codes, axis=0, return_inverse=True)
    words = list(map(spell, distinct.tolist()))
    return [words[row] for row in index.ravel().tolist()]


def _in_order_of_appearance(
    codes: NDArray[np.integer],
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each row's number among the distinct codes, and the first row of each."""
    _, first, index = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[index], np.sort(first)
