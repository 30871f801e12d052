"""The variants of a .bim or .pvar, read a range of lines at a time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Detail
from jaxpop.engine.kernels import can_fuse_loops
from jaxpop.engine.runtime import map_on_threads
from jaxpop.engine.store import keeps_kernels
from jaxpop.errors import InputError
from jaxpop.io.line_index import LINES_PER_MARK, index_lines
from jaxpop.io.text.decoding import utf8_or_windows, wide_encoding
from jaxpop.io.variants import passed, variant_loci

_BIM_COLUMNS = {
    6: ("CHROM", "ID", "CM", "POS", "ALT", "REF"),
    5: ("CHROM", "ID", "POS", "ALT", "REF"),
}
_NEEDED = ("CHROM", "POS", "ID", "REF", "ALT")
_WANTED = {
    Detail.PLACES: ("CHROM", "POS", "FILTER"),
    Detail.NAMES: ("CHROM", "POS", "FILTER", "ID"),
    Detail.ALLELES: (*_NEEDED, "FILTER"),
}
_HEAD_BYTES = 1 << 12
_SCAN_THREADS = 2
_WORTH_LOADING, _WORTH_COMPILING = 1 << 21, 1 << 24  # lines in a file, for a kernel
_LONG_RUN, _MOST_ROOM = 1 << 12, 1 << 26  # its lines; its bytes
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
    room: tuple[int, int] | None
    """If a kernel is to read them, the most lines and bytes in any run of their file."""

    def read(self, detail: Detail = Detail.ALLELES) -> pl.DataFrame:
        """A block's table of loci, with at least this `detail`."""
        fields = self._by_kernel(detail)
        if fields is None:
            with self.path.open("rb") as file:
                file.seek(self.start)
                text = file.read(self.stop - self.start)
            fields = self._parse(text, _WANTED[detail])
            if fields is None and (tabbed := _tabs_for_spaces(text)):
                fields = self._parse(tabbed, _WANTED[detail])
            fields = self._parse_line_by_line(text) if fields is None else fields
        loci = {"chrom": fields["CHROM"], "pos": fields["POS"].rechunk()}
        if detail >= Detail.NAMES:
            loci["id"] = fields["ID"]
        if detail == Detail.ALLELES:
            loci["alleles"] = fields["REF"] + "," + fields["ALT"]
        if "FILTER" in self.columns:
            loci["passed"] = fields.select(passed("FILTER")).to_series()
        return variant_loci(pl.DataFrame(loci)) if "id" in loci else pl.DataFrame(loci)

    def _by_kernel(self, detail: Detail) -> pl.DataFrame | None:
        if self.room is None or detail == Detail.ALLELES or not can_fuse_loops():
            return None
        from jaxpop.io.plink.plain_lines import plain_columns

        texts = [n for n in self.columns if n in _WANTED[detail] and n not in ("CHROM", "POS")]
        with self.path.open("rb") as file:
            file.seek(self.start)
            fields = plain_columns(file, self.stop - self.start, self.room, self.columns, texts)
        return fields if fields is not None and len(fields) == self.count else None

    @property
    def _schema(self) -> dict[str, type[pl.DataType]]:
        return {name: pl.Int64 if name == "POS" else pl.String for name in self.columns}

    def _parse(self, text: bytes, wanted: tuple[str, ...]) -> pl.DataFrame | None:
        """The usual case: UTF-8 and single tabs."""
        last = self.columns[-1]
        try:
            fields = pl.read_csv(
                text,
                has_header=False,
                separator="\t",
                quote_char=None,
                schema=self._schema,
                columns=[n for n, name in enumerate(self.columns) if name in (*wanted, last)],
            )
        except pl.exceptions.PolarsError:
            return None
        tabs = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\t"))
        if tabs != len(fields) * (len(self.columns) - 1):
            return None  # polars does not look at the fields that are not wanted
        if last not in wanted:  # a short line could make up for a long one
            gaps = fields.drop_in_place(last).null_count()
            if gaps and gaps != text.count(b"\t\n") + text.count(b"\t\r"):
                return None
        fields = fields.slice(self.skip, self.count)
        whole = len(fields) == self.count and not any(fields.null_count().row(0))
        if whole and b" " in text:
            return fields.with_columns(pl.col(pl.String).str.strip_chars())
        return fields if whole else None

    def _parse_line_by_line(self, text: bytes) -> pl.DataFrame:
        rows = []
        lines = utf8_or_windows(text).split("\n")[self.skip : self.skip + self.count]
        position = self.columns.index("POS")
        for number, line in enumerate(lines, start=self.first_number):
            tabbed = [field.strip() for field in line.strip().split("\t")]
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
    chrom_starts: frozenset[str]
    """The first eight characters of each chromosome's name."""
    may_list_alleles: bool
    """Whether any line has a comma or a star, as one with several ALT or a deletion would."""
    autosomes: int | None
    """How many the header's ##chrSet declares."""
    is_haploid: bool

    @classmethod
    def open(cls, path: Path) -> "VariantFile":
        columns, header_lines, start, chromosome_set = _read_header(path)
        count = re.search(rb"(autosomePair|haploidAutosome)Ct=([0-9]{1,9})", chromosome_set)
        declared = (int(count[2]), count[1] == b"haploidAutosome") if count else (None, False)
        index = index_lines(path, start, partial(map_on_threads, threads=_SCAN_THREADS))
        return cls(path, columns, header_lines, *index, *declared)

    def runs(self, size: int) -> Iterator[tuple[int, Lines]]:
        """The lines, so many at a time, each run with the index of its first variant."""
        starts = np.arange(0, self.count, size)
        stops = np.minimum(starts + size, self.count)
        firsts, lasts = starts // LINES_PER_MARK, -(-stops // LINES_PER_MARK)
        room, least = None, _WORTH_LOADING if keeps_kernels() else _WORTH_COMPILING
        if self.count >= least and size >= _LONG_RUN and size % LINES_PER_MARK == 0:
            most_bytes = int((self.marks[lasts] - self.marks[firsts]).max())
            room = (size, _rounded_up(most_bytes + 1)) if most_bytes < _MOST_ROOM else None
        for start, stop, first, last in zip(map(int, starts), stops, firsts, lasts, strict=True):
            span = int(self.marks[first]), int(self.marks[last])
            part = start % LINES_PER_MARK, int(stop) - start, self.header_lines + start + 1
            yield start, Lines(self.path, self.columns, *span, *part, room)


def _tabs_for_spaces(text: bytes) -> bytes | None:
    """None if there is no space, or if that would leave a field empty."""
    tabbed = text.replace(b" ", b"\t")
    has_gaps = tabbed.endswith(b"\t") or any(gap in tabbed for gap in (b"\t\t", b"\t\n", b"\t\r"))
    return None if has_gaps or tabbed == text else tabbed


def _rounded_up(size: int) -> int:
    """To one of a few sizes, so that files share their kernels."""
    step = max(64, 1 << size.bit_length() >> 3)
    return -(-size // step) * step


def _read_header(path: Path) -> tuple[tuple[str, ...], int, int, bytes]:
    """The columns, the lines before the first variant, their bytes, and the line ##chrSet."""
    columns: tuple[str, ...] = ()
    n_lines, chromosome_set = 0, b""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if wide_encoding(head) or re.search(rb"\r[^\r\n]", head):
            cause = "the file is in UTF-16, or its lines end in a bare CR, which PLINK never writes"
            raise InputError(cause, "Save it as UTF-8 with Unix or Windows line ends", path)
        start = 3 if head.startswith(b"\xef\xbb\xbf") else 0
        file.seek(start)
        while (line := file.readline()).startswith(b"#"):
            if line.startswith(b"#CHROM"):
                columns = tuple(utf8_or_windows(line[1:]).split())
            if line.startswith(b"##chrSet="):
                chromosome_set = line
            n_lines, start = n_lines + 1, start + len(line)
    columns = columns or _BIM_COLUMNS.get(len(line.split()), _BIM_COLUMNS[6])
    if lacking := [name for name in _NEEDED if name not in columns]:
        raise InputError(f"there is no {lacking[0]} column", _REMEDY, path, n_lines)
    return columns, n_lines, start, chromosome_set
