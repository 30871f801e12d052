"""Tables whose rows are loci, turned so that rows are samples: HapMap, DArT, arrays, matrices."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxpop.errors import InputError
from jaxpop.io.formats.table_orientation import (
    CHROM_TITLES,
    DART_TITLES,
    LOCUS_TITLES,
    POSITION_TITLES,
)
from jaxpop.io.formats.titles import locus_of_titles
from jaxpop.io.options import Coding, ReadOptions
from jaxpop.io.text import alleles
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.header import is_label_title, require_column
from jaxpop.io.text.words import (
    REMARK_TITLES,
    find_title,
    is_missing,
    plain,
    shown,
    title_key,
    whole_number,
)

_OTHER_TITLES = re.compile(
    r"id|name|index|alleles?|ref|alt|a[012]|allele[12ab]|major|minor|counted|\(c\)m|cm|strand"
    r"|assembly|center|(prot|assay|panel)(lsid)?|qccode|qual|filter|info|format|maf|type|gentrain\w*"
    r"|(allele|trimmed)?sequence(ref|snp)?|snpposition|callrate|oneratio\w*|freq(hom|het)\w*"
    r"|(avg)?pic(ref|snp)?|avg(count|read)\w*|repavg|reproducibility|rdepth|(chrom|aln)[a-z]{3}\w+"
)
_CELLS_SAMPLED = 2000


class Turned(NamedTuple):
    grid: Grid
    """A row for each sample, whose name is in the first column."""
    options: ReadOptions
    """With what the form of the table settles."""
    roles: dict[str, str]
    """What became of the columns that hold no calls."""
    places: pl.DataFrame | None = None
    """`chrom` and `pos` of each column after the first."""


def turn_loci(grid: Grid, options: ReadOptions, n_marked: int = 0) -> Turned:
    """`n_marked` columns are known to describe the loci, as DArT shows by `*` above them."""
    is_sample = _sample_columns(grid, options, n_marked)
    about = grid.take(~is_sample)
    calls = grid.take(is_sample)
    name = find_title(about.names, (*LOCUS_TITLES, "id", "name"))
    chrom, pos = find_title(about.names, CHROM_TITLES), find_title(about.names, POSITION_TITLES)
    places = _places(about, chrom, pos)
    if name is None and places is None and about.names:
        name = 0
    names = [""] * len(grid.codes) if name is None else about.column(name)
    roles = {title or "(first)": "not used" for title in about.names}
    if places is not None:
        names = [
            own if own not in ("", ".") else f"{contig}:{at}"
            for own, (contig, at) in zip(names, places.iter_rows(), strict=True)
        ]
        roles |= {about.names[chrom or 0]: "chromosome", about.names[pos or 0]: "position"}
    if name is not None:
        roles[about.names[name] or "(first)"] = "locus names"
    coding = options.coding
    if find_title(about.names, DART_TITLES) is not None:
        coding, names = _dart(about, calls, names, options)
    elif find_title(about.names, ["rs"]) is not None and coding is None:
        coding, calls = "iupac", _with_indels(calls)
    samples, codes = list(calls.names), calls.codes.T
    if _are_paired(samples) and all(
        len(alleles.separated(w) or ()) == 1 or is_missing(w) for w in calls.tally()
    ):
        samples = list(map(locus_of_titles, samples[::2], samples[1::2]))
        codes = codes.reshape(len(samples), 2, -1).swapaxes(1, 2).reshape(len(samples), -1)
        twice = np.repeat(np.arange(len(names)), 2)
        names, grid = (
            [names[row] for row in twice],
            replace(grid, lines=np.repeat(grid.lines, 2).tolist()),
        )
        coding, places = coding or "columns", None if places is None else places[twice]
    words = [*calls.words, *samples]
    first = np.arange(len(calls.words), len(words), dtype=np.min_scalar_type(len(words)))
    turned = Grid(
        grid.path,
        words,
        np.column_stack([first, codes]),
        ["sample", *names],
        [0] * len(samples),
        dict(zip(names, grid.lines, strict=True)),
    )
    labels = next((n for n, title in enumerate(names) if not is_label_title(title)), 0)
    settled = replace(
        options, coding=coding, first_locus=f"#{labels + 2}", sample_column="#1", label_columns=()
    )
    return Turned(turned, settled, roles, places)


def _sample_columns(grid: Grid, options: ReadOptions, n_marked: int) -> np.ndarray:
    """Those after the columns that describe loci, by their titles or by cells unlike the calls."""
    keys = list(map(title_key, grid.names))
    titles = (*LOCUS_TITLES, *CHROM_TITLES, *POSITION_TITLES)
    known = np.array([key in titles or bool(_OTHER_TITLES.fullmatch(key)) for key in keys])
    wells = [bool(re.fullmatch("[a-h][0-9]{1,2}", key)) for key in keys]
    if sum(wells) > 3:
        known &= ~np.array(wells)  # samples A1, A2, A3...
    known |= np.isin(keys, REMARK_TITLES)
    for name in options.label_columns:
        known[require_column(grid.names, name)] = True
    known[:n_marked] = True
    is_sample = ~known & (grid.codes.any(0) | np.array(keys, bool))
    if not is_sample.any():
        raise InputError("no column holds a sample's calls", "Check the header", grid.path)
    columns = np.flatnonzero(is_sample)
    head = grid.codes[:_CELLS_SAMPLED]
    usual = head[:, columns[len(columns) // 2 :]]
    forms = {_form(grid.words[code]) for code in np.unique(usual).tolist()}
    for column in columns[: len(columns) // 2 + (len(columns) == 1)].tolist() * (not n_marked):
        cells = [grid.words[code] for code in head[:, column].tolist()]
        cells = [cell for cell in cells if not is_missing(cell, options.missing)]
        distinct = len(set(cells)) == len(cells) and not np.isin(head[:, column], usual).any()
        names_rows = column == 0 and (distinct or not keys[0])
        if not names_rows and 2 * sum(_form(cell) in forms for cell in cells) >= len(cells):
            break
        is_sample[column] = False
    if not is_sample.any():
        raise InputError("no column holds a sample's calls", "Check the header", grid.path)
    return is_sample


def _form(cell: str) -> str:
    """`120/124` and `98/102` have one form, and `12`, `0.5` and `snp1` others."""
    word = plain(cell)
    if whole_number(word) is not None:
        return "code" if len(word) < 2 else "number"
    return re.sub("[ACGTRYSWKMBDI]", "A", re.sub("[0-9]+", "0", word.upper().replace("|", "/")))


def _places(about: Grid, chrom: int | None, pos: int | None) -> pl.DataFrame | None:
    if chrom is None or pos is None:
        return None
    positions = [0 if is_missing(cell) else whole_number(cell) for cell in about.column(pos)]
    if None in positions:
        return None  # such as centimorgans
    return pl.DataFrame({"chrom": list(map(plain, about.column(chrom))), "pos": positions})


def _are_paired(titles: list[str]) -> bool:
    return len(titles) % 2 == 0 and all(
        second in ("", first) or (len(titles) > 2 and locus_of_titles(first, second))
        for first, second in zip(titles[::2], titles[1::2], strict=True)
    )


def _dart(
    about: Grid, calls: Grid, names: list[str], options: ReadOptions
) -> tuple[Coding, list[str]]:
    """With two rows a SNP, each says whether one allele is there. With one, 2 is heterozygous."""
    clones = [name.partition("|")[0] for name in names]
    if (position := find_title(about.names, ["snpposition"])) is not None:
        clones = [f"{a} {b}" for a, b in zip(clones, about.column(position), strict=True)]
    binary = {plain(w) for w in calls.tally() if not is_missing(w, options.missing)} <= {"0", "1"}
    if options.coding == "presence" or (binary and clones[0::2] == clones[1::2]):
        if len(names) % 2:
            raise InputError("the last SNP has one of its two rows", "Check the file", about.path)
        return "presence", [name for name in names[1::2] for _ in range(2)]
    if binary and options.coding is None:
        if 2 * sum(map(str.__eq__, clones, clones[1:])) > len(clones) / 2:
            row = next(r for r in range(0, len(clones), 2) if clones[r : r + 2] != [clones[r]] * 2)
            cause = f"the SNP {shown(names[row])} has only one of its two rows"
            raise InputError(cause, "Keep or remove both", about.path, about.lines[row])
        if find_title(about.names, ["snp", "snpposition"]) is None:
            cause = "this is a SilicoDArT report, whose markers are dominant"
            raise InputError(cause, "Give the report of SNPs", about.path)
    return options.coding or "dart", names


def _with_indels(calls: Grid) -> Grid:
    """In HapMap's single letters, + and - are the homozygotes of an indel, and 0 is both."""
    indels = {"+": "II", "-": "DD", "0": "DI", "++": "II", "--": "DD", "+-": "DI", "-+": "DI"}
    turned = replace(calls, codes=calls.codes.T, names=[""] * len(calls.codes))
    if not {"+", "++", "+-", "-+"} & calls.tally().keys():
        return calls
    is_indel = turned.count(lambda word: "+" in word or word == "0") > 0
    turned = turned.rewrite(is_indel, lambda word: indels.get(word, word))
    return replace(calls, words=turned.words, codes=turned.codes.T)
