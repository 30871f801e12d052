"""The variants of a .bim or .pvar, read a range of lines at a time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.errors import InputError
from jaxpop.io.variants import decode, passed, variant_loci

_BIM_COLUMNS = {
    6: ("CHROM", "ID", "CM", "POS", "ALT", "REF"),
    5: ("CHROM", "ID", "POS", "ALT", "REF"),
}
_NEEDED = ("CHROM", "POS", "ID", "REF", "ALT")
_LINES_PER_MARK = 256
_SCAN_BYTES = 1 << 20
_REMEDY = "Write the set anew with PLINK"


@dataclass(frozen=True)
class Lines:
    """`count` lines, after the first `skip` of the bytes from `start` to `stop`."""

    path: Path
    columns: tuple[str, ...]
    start: int
    stop: int
    skip: int
    count: int
    first_number: int

    def read(self) -> pl.DataFrame:
        with self.path.open("rb") as file:
            file.seek(self.start)
            text = file.read(self.stop - self.start)
        fields = self._parse(text)
        if fields is None:
            fields = self._parse_line_by_line(text)
        return variant_loci(
            fields.select(
                pl.col("CHROM").alias("chrom"),
                pl.col("POS").alias("pos"),
                pl.col("ID").alias("id"),
                pl.concat_str("REF", "ALT", separator=",").alias("alleles"),
                *([passed("FILTER")] if "FILTER" in self.columns else []),
            )
        )

    @property
    def _schema(self) -> dict[str, type[pl.DataType]]:
        return {name: pl.Int64 if name == "POS" else pl.String for name in self.columns}

    def _parse(self, text: bytes) -> pl.DataFrame | None:
        """The usual case: UTF-8 and single tabs."""
        try:
            fields = pl.read_csv(
                text, has_header=False, separator="\t", quote_char=None, schema=self._schema
            )
        except pl.exceptions.PolarsError:
            return None
        fields = fields.slice(self.skip, self.count)
        whole = len(fields) == self.count and not any(fields.null_count().row(0))
        return fields if whole else None

    def _parse_line_by_line(self, text: bytes) -> pl.DataFrame:
        rows = []
        lines = decode(text).split("\n")[self.skip : self.skip + self.count]
        position = self.columns.index("POS")
        for number, line in enumerate(lines, start=self.first_number):
            tabbed = line.strip().split("\t")
            fields = tabbed if len(tabbed) == len(self.columns) else line.split()
            if len(fields) != len(self.columns):
                cause = f"there are {len(fields)} fields, not {len(self.columns)}"
                raise InputError(cause, _REMEDY, self.path, number)
            if not re.fullmatch(r"-?[0-9]{1,18}", fields[position]):
                cause = f"the position {fields[position]!r} is not a whole number"
                raise InputError(cause, _REMEDY, self.path, number)
            rows.append(fields)
        text_columns = dict.fromkeys(self.columns, pl.String)
        return pl.DataFrame(rows, schema=text_columns, orient="row").cast({"POS": pl.Int64})


@dataclass(frozen=True, eq=False)
class VariantFile:
    path: Path
    columns: tuple[str, ...]
    header_lines: int
    count: int
    marks: NDArray[np.int64]
    """Where every 256th variant's line starts, and then where the last one ends."""

    @classmethod
    def open(cls, path: Path) -> "VariantFile":
        columns, header_lines, start = _read_header(path)
        return cls(path, columns, header_lines, *_mark_lines(path, start))

    def lines(self, start: int, stop: int) -> Lines:
        first, skip = divmod(start, _LINES_PER_MARK)
        span = int(self.marks[first]), int(self.marks[-(-stop // _LINES_PER_MARK)])
        number = self.header_lines + start + 1
        return Lines(self.path, self.columns, *span, skip, stop - start, number)

    def scan(self, size: int = 1 << 17) -> Iterator[tuple[int, pl.DataFrame]]:
        """Every variant, in runs, each with the index of its first."""
        for start in range(0, self.count, size):
            yield start, self.lines(start, min(start + size, self.count)).read()

    def has_chromosome(self, names: str) -> bool:
        """Whether any chromosome matches the regular expression; far quicker than `scan`."""
        pattern = rf"(?m)^(?:{names})[ \t]"
        with self.path.open("rb") as file:
            while text := file.read(_SCAN_BYTES) + file.readline():
                if pl.Series([decode(text)]).str.contains(pattern).item():
                    return True
        return False


def _read_header(path: Path) -> tuple[tuple[str, ...], int, int]:
    """The columns, the lines before the first variant, and their bytes."""
    columns: tuple[str, ...] = ()
    n_lines = 0
    with path.open("rb") as file:
        start = 3 if file.read(3) == b"\xef\xbb\xbf" else 0
        file.seek(start)
        while (line := file.readline()).startswith(b"#"):
            columns = tuple(decode(line[1:]).split()) if line.startswith(b"#CHROM") else columns
            n_lines, start = n_lines + 1, start + len(line)
    columns = columns or _BIM_COLUMNS.get(len(line.split()), _BIM_COLUMNS[6])
    if lacking := [name for name in _NEEDED if name not in columns]:
        raise InputError(f"there is no {lacking[0]} column", _REMEDY, path, n_lines)
    return columns, n_lines, start


def _mark_lines(path: Path, start: int) -> tuple[int, NDArray[np.int64]]:
    marks, n_ended, offset = [np.array([start])], 0, start
    with path.open("rb") as file:
        tail = file.seek(max(start, path.stat().st_size - _SCAN_BYTES))
        end = tail + len(file.read().rstrip())  # blank lines at the end are no variants
        file.seek(start)
        while text := file.read(min(_SCAN_BYTES, end - offset)):
            ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
            marks.append(offset + 1 + ends[(-n_ended - 1) % _LINES_PER_MARK :: _LINES_PER_MARK])
            n_ended, offset = n_ended + len(ends), offset + len(text)
    return n_ended + (end > start), np.concatenate([*marks, [end]])
