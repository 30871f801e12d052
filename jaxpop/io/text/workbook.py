"""Excel workbooks, as rows of text."""

import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, Any

from jaxpop.errors import InputError, require_choice

MAX_UNPACKED_BYTES = 1 << 30
MAX_SHEET_CELLS = 30_000_000

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CELL_NAME = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,7})([0-9]{1,12})["']""")
_SAVE_AS_TEXT = "Save the sheet with the genotypes as CSV"

Sheet = tuple[str, Iterator[tuple[int, list[str]]]]


def is_workbook(head: bytes) -> bool:
    return head.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(path: str | PathLike[str], only: str | None) -> tuple[list[str], Iterator[Sheet]]:
    """Every sheet's name, and the numbered rows of the sheet `only` or else of each in turn."""
    from python_calamine import CalamineWorkbook

    with _reading(path), Path(path).open("rb") as file:
        if file.read(len(_ZIP)) == _ZIP:
            _check_size(path)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
    if only is not None:
        require_choice("sheet", only, book.sheet_names)
    chosen = book.sheet_names if only is None else [only]
    return book.sheet_names, ((name, _rows(book, name, path)) for name in chosen)


def _rows(book: Any, name: str, path: str | PathLike[str]) -> Iterator[tuple[int, list[str]]]:
    with _reading(path):
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python()
    for number, row in enumerate(rows, start=sheet.start[0] + 1 if rows else 1):
        yield number, list(map(_as_text, row))


def _as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return unicodedata.normalize("NFC", str(value)).replace("\xa0", " ")


@contextmanager
def _reading(path: str | PathLike[str]) -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
    ) as error:
        cause = f"the workbook cannot be read ({error})"
        raise InputError(cause, f"{_SAVE_AS_TEXT}, or as .xlsx with no password", path) from error


def _check_size(path: str | PathLike[str]) -> None:
    """Refuse what would exhaust memory: a sheet is loaded as a full rectangle of cells."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            remedy = "Unpack it if it is an archive; save it as .xlsx or CSV if it is a spreadsheet"
            raise InputError("this zip file is not an .xlsx workbook", remedy, path)
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            cause = f"the workbook unpacks to {size >> 20:,} MiB, and the limit is 1 GiB"
            raise InputError(cause, _SAVE_AS_TEXT, path)
        for member in archive.namelist():
            if "worksheets/" not in member:
                continue
            with archive.open(member) as sheet:
                rows, columns = _span(sheet)
            if rows * columns > MAX_SHEET_CELLS:
                raise InputError(
                    f"a sheet spans {rows:,} rows and {columns:,} columns, "
                    f"and the limit is {MAX_SHEET_CELLS:,} cells",
                    f"Delete stray cells far from the table. Or: {_SAVE_AS_TEXT}",
                    path,
                )


def _span(sheet: IO[bytes]) -> tuple[int, int]:
    rows, columns, tail = 0, 0, b""
    while piece := sheet.read(1 << 22):
        if names := _CELL_NAME.findall(tail + piece):
            letters, numbers = map(set, zip(*names, strict=True))
            rows = max(rows, *map(int, numbers))
            columns = max(columns, *map(_column_number, letters))
        tail = piece[-64:]
    return rows, columns


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))
