"""Bare matrices of dosages, whose names are in files beside them: vcftools' .012, and .geno."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.formats.common import filled_lines, locus_names, sample_names, spaced
from jaxpop.io.formats.table_calls import read_calls
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.decoding import Line, Text, read_text
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.table import Row, Table
from jaxpop.io.text.vocabulary import Vocabulary
from jaxpop.io.text.words import plain, whole_number

_TITLE_LINES = 5
_DIGITS = re.compile("[0-9]+")
_ROW_OF_012 = re.compile(r"[0-9]+(\.0)?\s+(-1|[012])(\.0)?(\s|$)")
_FROM_ONE_RUN = "Keep the files that were written together"


def is_012(text: Text) -> bool:
    return _bare_name(text).lower().endswith(".012") or _beside(text, ".indv").is_file()


def is_geno(text: Text) -> bool:
    lines = _below_title(filled_lines(text.lines[:50]), _DIGITS, whole=True)
    named = _bare_name(text).lower().endswith(("geno", ".eigenstratgeno"))
    if not lines or not (named or all(len(line.text) > 4 for line in lines)):
        return False
    return all(re.fullmatch("[0-9]+" if named else "[0129]+", line.text) for line in lines[:2])


def read_012(text: Text, options: ReadOptions) -> Dataset:
    """A row for each sample, which starts with its number; -1 is missing."""
    vocabulary = Vocabulary()
    lines = [Line(number, spaced(line)) for number, line in filled_lines(text.lines)]
    rows = [Row(n, vocabulary.split(line, None)) for n, line in _below_title(lines, _ROW_OF_012)]
    table = Table(text.path, vocabulary.words, rows)
    numbers = list(map(whole_number, table.column(rows, 0)))
    if not rows or numbers != list(range(len(rows))):
        remedy = "Give the .012 as vcftools wrote it, or name the columns in a first row"
        raise InputError("the rows do not start with the numbers 0, 1, 2...", remedy, text.path)
    codes = table.matrix(rows, rows[0].extent, "Check that the file is whole")[:, 1:]
    samples = _names_beside(_beside(text, ".indv"), len(rows), "samples", options)
    places = _names_beside(_beside(text, ".pos"), codes.shape[1], "loci", options, 2)
    loci = [[f"{chrom}:{plain(pos)}", chrom, pos] for chrom, pos, *_ in places]
    grid = Grid(text.path, table.words, codes, [], [row.line for row in rows])
    names = [" ".join(fields) for fields in samples]
    return _dataset(grid, text, "012", names, loci, replace(options, coding="dosage"))


def read_geno(text: Text, options: ReadOptions) -> Dataset:
    """EIGENSTRAT and LEA: a row for each SNP, a digit for each sample; 9 is missing."""
    lines = _below_title(filled_lines(text.lines), _DIGITS, whole=True)
    if not lines:
        raise InputError("no line is a row of digits", "Check the format", text.path)
    for number, line in lines:
        if len(line) != len(lines[0].text) or not _DIGITS.fullmatch(line):
            cause = f"this is not a row of {len(lines[0].text):,} digits, as the first is"
            raise InputError(cause, "Give a digit for each sample", text.path, number)
    digits = np.frombuffer("".join(line for _, line in lines).encode(), np.uint8) - ord("0")
    codes = digits.reshape(len(lines), -1).T
    if options.coding is None and not (digits == 2).any():
        cause = "the calls are all 0 or 1: haploid calls, or dosages with no 2"
        raise InputError(cause, "Give --coding haploid or --coding dosage", text.path)
    stem = Path(_bare_name(text))
    samples = _names_beside(stem.with_suffix(".ind"), len(codes), "samples", options, 3)
    snps = _names_beside(stem.with_suffix(".snp"), len(lines), "loci", options, 4)
    grid = Grid(text.path, [*"012345678", ""], codes, [], [0] * len(codes))
    loci = [[name, chrom, pos] for name, chrom, _, pos, *_ in snps]
    settled = replace(options, coding=options.coding or "dosage", zero="allele")
    data = _dataset(grid, text, "geno", [fields[0] for fields in samples], loci, settled, lines)
    if not samples:
        return data
    groups = [" ".join(fields[2:]) for fields in samples]
    pops = tuple(None if group == "Ignore" else group for group in groups)
    return replace(data, labels={"pop": pops, "sex": [f[1] for f in samples]}, levels=("pop",))


def _dataset(
    grid: Grid,
    text: Text,
    format: str,
    samples: list[str],
    loci: list[list[str]],
    options: ReadOptions,
    lines: list[Line] | None = None,
) -> Dataset:
    """`loci` has the name, chromosome and position of each, or is empty."""
    n_samples, n_loci = grid.codes.shape
    names, notes = locus_names([fields[0] for fields in loci] or [""] * n_loci)
    line_of = {name: line.number for name, line in zip(names, lines or (), strict=False)}
    grid = replace(grid, names=names, line_of=line_of)
    named = sample_names(samples or [""] * n_samples)
    source, _ = read_calls(grid, named, options.coding or "dosage", options)
    if loci:
        positions = [whole_number(fields[2]) for fields in loci]
        if None in positions:
            cause = f"the position of {names[positions.index(None)]!r} is not a whole number"
            raise InputError(cause, _FROM_ONE_RUN, text.path)
        places = pl.DataFrame({"chrom": [fields[1] for fields in loci], "pos": positions})
        source = replace(source, loci=source.loci.hstack(places))
    if not samples:
        notes += ("No file beside it names the samples, so they are sample1, sample2 and so on.",)
    return Dataset(source, origin=text.path, format=format, assumptions=text.notes + notes)


def _below_title(lines: list[Line], row: re.Pattern[str], whole: bool = False) -> list[Line]:
    test = row.fullmatch if whole else row.match
    start = next((n for n, line in enumerate(lines[:_TITLE_LINES]) if test(line.text)), len(lines))
    return lines[start:]


def _bare_name(text: Text) -> str:
    return text.path.removesuffix(".gz")


def _beside(text: Text, ending: str) -> Path:
    return Path(_bare_name(text) + ending)


def _names_beside(
    path: Path, count: int, what: str, options: ReadOptions, n_fields: int = 1
) -> list[list[str]]:
    """The fields of each line, or nothing if there is no such file."""
    if not path.is_file():
        return []
    lines = filled_lines(read_text(path, options.encoding).lines)
    rows = [(line if n_fields == 1 else spaced(line)).split() for _, line in lines]
    for line, fields in zip(lines, rows, strict=True):
        if len(fields) < n_fields:
            raise InputError(f"there are under {n_fields} fields", _FROM_ONE_RUN, path, line.number)
    if len(rows) != count:
        cause = f"this file names {len(rows):,} {what}, but the genotypes are of {count:,}"
        raise InputError(cause, _FROM_ONE_RUN, path)
    return rows
