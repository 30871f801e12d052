"""Tells which format a text file or a workbook has, and reads it."""

import re
from collections.abc import Callable
from dataclasses import fields

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.formats import arlequin, fstat, genalex, genepop, genetix, snp_matrix, structure
from jaxpop.io.formats.table import read_plain_table
from jaxpop.io.formats.table_orientation import has_titles_of_loci
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.decoding import Text, read_head, read_text
from jaxpop.io.text.table import Table, read_workbook, split_table
from jaxpop.io.text.workbook import is_workbook

_OF_LINES: dict[str, tuple[Callable[[Text], bool], Callable[[Text, ReadOptions], Dataset]]] = {
    "012": (snp_matrix.is_012, snp_matrix.read_012),
    "arlequin": (arlequin.is_arlequin, arlequin.read_arlequin),
    "genepop": (genepop.is_genepop, genepop.read_genepop),
    "genetix": (genetix.is_genetix, genetix.read_genetix),
    "fstat": (fstat.is_fstat, fstat.read_fstat),
    "geno": (snp_matrix.is_geno, snp_matrix.read_geno),
}
_OF_CELLS: dict[str, tuple[Callable[[Table], bool], Callable[[Table, ReadOptions], Dataset]]] = {
    "genalex": (genalex.is_genalex, genalex.read_genalex),
    "structure": (structure.is_structure, structure.read_structure),
    "table": (lambda table: True, read_plain_table),
}
FORMATS = (*_OF_LINES, *_OF_CELLS)

_OF_ANY_TEXT = {"encoding"}
_OF_ANY_TABLE = _OF_ANY_TEXT | {"separator", "sheet", "zero", "coding", "single_alleles"}
OPTIONS_USED = {
    **dict.fromkeys(_OF_LINES, _OF_ANY_TEXT),
    "geno": {"encoding", "coding"},
    "genalex": _OF_ANY_TABLE,
    "structure": _OF_ANY_TABLE | {"rows_per_individual", "first_locus", "samples_in_rows"},
    "table": {field.name for field in fields(ReadOptions)} - {"rows_per_individual"},
}


def read_whole(path: str, format: str | None, options: ReadOptions) -> Dataset:
    if is_workbook(read_head(path)):
        if format in _OF_LINES:
            raise InputError(f"a workbook is not a {format} file", "Leave out --format", path)
        table = read_workbook(path, options.sheet, _holds_genotypes)
    else:
        text = read_text(path, options.encoding)
        for name, (recognise, read_lines) in _OF_LINES.items():
            if name == format or (format is None and recognise(text)):
                return read_lines(text, options)
        if format is None:
            _refuse_other_programs(text)
        table = split_table(text, options.separator)
    if format is None and is_borice(table):
        cause = "this file holds progeny arrays, in BORICE's layout"
        raise table.error(cause, "Use `jaxpop mating`, or `jaxpop.read_families`")
    if format is None and (options.loci_in_rows or has_titles_of_loci(table)):
        format = "genalex" if genalex.is_genalex(table) else "table"
    format = format or next(name for name, (suits, _) in _OF_CELLS.items() if suits(table))
    return _OF_CELLS[format][1](table, options)


def _refuse_other_programs(text: Text) -> None:
    """Name files that are often given by mistake, and that could pass for tables."""
    lines = [line.text for line in text.lines[:30]]
    of_map = all(re.fullmatch(r"\s*\S+\s+\S+(\s+-?[0-9.eE+-]+){1,2}\s*", line) for line in lines)
    if of_map and text.path.lower().removesuffix(".gz").endswith(".map"):
        cause = "this is PLINK's .map, which lists variants and holds no genotypes"
        remedy = "Make a .bed of it and its .ped with `plink2 --pedmap PREFIX --make-bed`"
        raise InputError(cause, remedy, text.path)
    if any(re.match(r"(?i)\s*[0-9]+\s*!.*(offspring|loci)", line) for line in lines):
        remedy = "Save its genotypes as a table, with a header and a column of mothers if known"
        raise InputError("this is a COLONY project, which is not read", remedy, text.path)


def _holds_genotypes(sheet: Table) -> bool:
    """Whether a sheet has more columns of calls than notes or lists of sites would."""
    if genalex.is_genalex(sheet):
        return True
    row = sheet.rows[len(sheet.rows) // 2]
    cells = sheet.cells(row, min(row.extent, 200))[1:]
    calls = [cell for cell in cells if re.fullmatch(r"-?[0-9]+|[ACGT]{2}|\w+[/|:]\w+", cell)]
    return len(sheet.rows) > 2 and 2 * len(calls) > len(cells)


def is_borice(table: Table) -> bool:
    """Progeny arrays in BORICE's layout start with the number of loci and two flags."""
    starts = (",".join(table.cells(row, min(row.extent, 4))) for row in table.rows[:3])
    return any(re.fullmatch("[0-9]+,[01],[01]", start) for start in starts) and any(
        row.extent > 3 for row in table.rows[-3:]
    )
