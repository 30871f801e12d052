"""The first question about a plain table: is a row a sample, a locus, or one call?"""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from jaxpop.errors import InputError
from jaxpop.io.formats.titles import locus_of_titles
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.header import find_header, is_label_title
from jaxpop.io.text.table import Row, Table
from jaxpop.io.text.words import (
    POPULATION_TITLES,
    SAMPLE_TITLES,
    find_title,
    is_missing,
    shown,
    title_key,
)

Orientation = Literal["samples", "loci", "calls"]

DART_TITLES = ("alleleid", "cloneid")
LOCUS_TITLES = (
    *("locus", "loci", "marker", "markers", "markername", "markerid", "locusid", "locusname"),
    *("snpid", "snpname", "rsid", "rs", "probesetid", "variant", "variantid", *DART_TITLES, "snp"),
)
CHROM_TITLES = ("chrom", "chr", "chromosome", "contig", "scaffold")
POSITION_TITLES = ("pos", "position", "bp")
ALLELE_TITLE = re.compile(r"(?:allele|a)([0-9]{1,2}|[ab])([a-z]*)|allele|genotype|gt|call")

_EITHER_TITLES = ("", "id", "name", "label")
_ROWS_SEARCHED = 40
_TITLES_SEARCHED = 40
_SIDE_SAMPLED = 300
_LOCUS_NAME = re.compile(
    r"(?:(?-i:rs)|snp|scaffold|contig|locus|marker)[_.-]?[0-9].*|chr[^\W_]+[_.:-][0-9]{3,}.*"
    r"|(?:ss|ax-|n[cw]_)[0-9]{6}.*|.+:[0-9]{3,}.*",
    re.IGNORECASE,
)
_MAYBE_LOCUS_NAME = re.compile(r"(?:l|m|loc|mk|ms|ssr|sat)[_.-]?[0-9].*", re.IGNORECASE)
_SAMPLE_NAME = re.compile(r"(?:sample|ind|indiv|individual)[_. -]?[0-9]+", re.IGNORECASE)


def header_of(table: Table) -> int | None:
    """The header's row. Reports of loci have rows above it and below it that could pass for one."""
    usual = find_header(table)
    for index, row in enumerate(table.rows[:_ROWS_SEARCHED]):
        if 2 * row.extent <= table.rows[len(table.rows) // 2].extent or row.extent < 3:
            continue
        keys = [title_key(cell) for cell in table.cells(row, min(row.extent, _TITLES_SEARCHED))]
        if any(title in keys for title in DART_TITLES):
            return index
        if keys[0] in LOCUS_TITLES and usual in (None, index):
            return index
        if index + 1 == usual and _heads_populations(table, row, table.rows[usual]):
            return index
    return usual


def _heads_populations(table: Table, row: Row, below: Row) -> bool:
    """Whether a row of distinct samples stands above a row of their populations."""
    if title_key(table.cells(below, 1)[0]) not in POPULATION_TITLES or row.extent != below.extent:
        return False
    samples, pops = table.cells(row)[1:], table.cells(below)[1:]
    return all(samples) and len(set(pops)) < len(set(samples)) == len(samples)


def has_titles_of_loci(table: Table) -> bool:
    """Whether the header shows that this is no STRUCTURE file, however its rows pair up."""
    if (index := header_of(table)) is None:
        return False
    titles = table.cells(table.rows[index], _TITLES_SEARCHED)
    return find_title(titles[:4], LOCUS_TITLES) is not None or _has_places(titles)


def find_orientation(grid: Grid, options: ReadOptions) -> Orientation:
    """From the options; else from the titles; else from the names; else from the calls."""
    if options.loci_in_rows or options.samples_in_rows:
        return "loci" if options.loci_in_rows else "samples"
    titles = grid.names[:_TITLES_SEARCHED]
    keys = list(map(title_key, titles))
    if _lists_calls(grid, options):
        return "calls"
    if any(title in keys for title in DART_TITLES):
        return "loci"
    own = [key for key in keys if key not in _EITHER_TITLES]
    labelled = any(key in POPULATION_TITLES for key in own) or any(
        key in SAMPLE_TITLES for key in own if key != keys[0]
    )
    if labelled or options.sample_column or options.first_locus is not None:
        return "samples"
    is_open = not is_label_title(titles[0]) or keys[0] in _EITHER_TITLES
    if (is_open and _has_places(titles)) or keys[0] in LOCUS_TITLES:
        return "loci"
    names, columns = grid.column(0)[:_SIDE_SAMPLED], grid.names[1:][-_SIDE_SAMPLED:]
    if _mostly(_LOCUS_NAME, columns):
        return "samples"
    if find_title(names[:3], POPULATION_TITLES) is not None:
        return "loci"
    maybe_loci, by_calls = _mostly(_MAYBE_LOCUS_NAME, columns), _by_calls(grid, options)
    if _mostly(_LOCUS_NAME, names) or _mostly(_SAMPLE_NAME, columns):
        if by_calls == "loci" or (is_open and not maybe_loci and by_calls is None):
            return "loci"
        if (is_open and not maybe_loci) or (by_calls is None and (is_open or not maybe_loci)):
            raise _either(
                grid, f"names such as {shown(names[-1])} and {shown(columns[-1])} suggest"
            )
    hinted = find_title(titles[:4], (*LOCUS_TITLES, "chrom", "pos"))
    if hinted is not None and len(titles) > 3 and options.coding is None:
        raise _either(grid, f"the column {shown(titles[hinted])} suggests")
    unlabelled = is_open and not any(map(is_label_title, titles[1:]))
    if unlabelled and not maybe_loci and by_calls == "loci":
        raise _either(grid, "calls are more alike along rows than down columns, which suggests")
    return "samples"


def sample_column_of_calls(titles: Sequence[str], options: ReadOptions) -> int | None:
    named = [options.sample_column] if options.sample_column else ["samplename", *SAMPLE_TITLES]
    index = find_title(titles, named)
    return find_title(titles, ["samplefile"]) if index is None else index


def _lists_calls(grid: Grid, options: ReadOptions) -> bool:
    titles = grid.names[:_TITLES_SEARCHED]
    locus, sample = find_title(titles, LOCUS_TITLES), sample_column_of_calls(titles, options)
    if locus is None or sample is None or options.first_locus is not None:
        return False
    n_loci, n_samples = (len(np.unique(grid.codes[:, column])) for column in (locus, sample))
    recurs = (n_samples < len(grid.codes) or n_loci == 1) and (
        n_loci < len(grid.codes) or n_samples == 1
    )
    return recurs and any(ALLELE_TITLE.fullmatch(title_key(title)) for title in titles)


def _has_places(titles: Sequence[str]) -> bool:
    return None not in (find_title(titles, CHROM_TITLES), find_title(titles, POSITION_TITLES))


def _mostly(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
    filled = [name for name in names if name]
    return 2 * sum(pattern.fullmatch(name) is not None for name in filled) > len(filled)


def _by_calls(grid: Grid, options: ReadOptions) -> Orientation | None:
    """Loci differ in their alleles and frequencies far more than individuals do."""
    step = 2 if len(grid.names) > 2 and locus_of_titles(*grid.names[-2:]) else 1  # of one call
    codes = grid.codes[:_SIDE_SAMPLED, :0:-step][:, :_SIDE_SAMPLED].astype(np.int64)
    absent = [c for c in np.unique(codes).tolist() if is_missing(grid.words[c], options.missing)]
    called = ~np.isin(codes, absent)
    if min(codes.shape) < 3 or not called.any():
        return None

    def agreement(line: np.ndarray) -> float:
        """The chance that two calls of one line are the same."""
        keys = (line * len(grid.words) + codes)[called]
        same, every = np.unique(keys, return_counts=True)[1], np.bincount(line[called])
        return int(same @ (same - 1)) / max(1, int(every @ (every - 1)))

    row, column = np.broadcast_arrays(*np.indices(codes.shape, sparse=True))
    by_chance = agreement(0 * row)
    in_rows, in_columns = agreement(row) - by_chance, agreement(column) - by_chance
    noise = 3 * np.sqrt(max(codes.shape)) / called.sum()
    if in_rows > max(0.02, noise) + 2 * max(0, in_columns):
        return "loci"
    return "samples" if in_columns > max(0.02, noise) + 2 * max(0, in_rows) else None


def _either(grid: Grid, evidence: str) -> InputError:
    return InputError(
        f"{evidence} that rows are loci, but they could be samples",
        "Give --loci-in-rows or --samples-in-rows",
        grid.path,
    )
