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
from jaxpop.engine.runtime import map_on_threads
from jaxpop.errors import InputError
from jaxpop.io.plink import scanning
from jaxpop.io.text.decoding import utf8_or_windows, wide_encoding
from jaxpop.io.variants import PASSING, variant_loci

_BIM_COLUMNS = {
    6: ("CHROM", "ID", "CM", "POS", "ALT", "REF"),
    5: ("CHROM", "ID", "POS", "ALT", "REF"),
}
_NEEDED = ("CHROM", "POS", "ID", "REF", "ALT")
_WITHOUT_ALLELES = ("CHROM", "POS", "ID", "FILTER")
_LINES_PER_MARK = 256
_HEAD_BYTES = 1 << 12
_SCAN_BYTES = 1 << 20
_SCAN_THREADS = 2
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

    def read(self, detail: Detail = Detail.ALLELES) -> pl.DataFrame:
        """A block's table of loci, with at least this `detail`."""
        with self.path.open("rb") as file:
            file.seek(self.start)
            text = file.read(self.stop - self.start)
        if detail == Detail.PLACES and "FILTER" not in self.columns:
            places = scanning.places(text, len(self.columns), self.columns.index("POS"))
            if places is not None and len(places) >= self.skip + self.count:
                return places.slice(self.skip, self.count)
        alleles = detail == Detail.ALLELES
        fields = self._parse(text, self.columns if alleles else _WITHOUT_ALLELES)
        if fields is None:
            fields = self._parse_line_by_line(text)
        loci = {"chrom": fields["CHROM"], "pos": fields["POS"].rechunk(), "id": fields["ID"]}
        if alleles:
            loci["alleles"] = fields["REF"] + "," + fields["ALT"]
        if "FILTER" in self.columns:
            loci["passed"] = fields["FILTER"].is_in(PASSING)
        return variant_loci(pl.DataFrame(loci))

    @property
    def _schema(self) -> dict[str, type[pl.DataType]]:
        return {name: pl.Int64 if name == "POS" else pl.String for name in self.columns}

    def _parse(self, text: bytes, wanted: tuple[str, ...]) -> pl.DataFrame | None:
        """The usual case: UTF-8 and single tabs."""
        try:
            fields = pl.read_csv(
                text,
                has_header=False,
                separator="\t",
                quote_char=None,
                schema=self._schema,
                columns=[n for n, name in enumerate(self.columns) if name in wanted],
            )
        except pl.exceptions.PolarsError:
            return None
        tabs = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\t"))
        if tabs != len(fields) * (len(self.columns) - 1):
            return None  # polars does not look at the fields that are not wanted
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
        return cls(path, columns, header_lines, *_scan_lines(path, start), *declared)

    def lines(self, start: int, stop: int) -> Lines:
        first, skip = divmod(start, _LINES_PER_MARK)
        span = int(self.marks[first]), int(self.marks[-(-stop // _LINES_PER_MARK)])
        number = self.header_lines + start + 1
        return Lines(self.path, self.columns, *span, skip, stop - start, number)

    def scan(self, size: int = 1 << 17) -> Iterator[tuple[int, pl.DataFrame]]:
        """Every variant, in runs, each with the index of its first."""
        for start in range(0, self.count, size):
            yield start, self.lines(start, min(start + size, self.count)).read()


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


def _scan_lines(path: Path, start: int) -> tuple[int, NDArray[np.int64], frozenset[str], bool]:
    with path.open("rb") as file:
        tail = file.seek(max(start, path.stat().st_size - _SCAN_BYTES))
        end = tail + len(file.read().rstrip())  # blank lines at the end are no variants
    marks, names, count, lists = [], set[str](), 0, False
    offsets = range(start, end, _SCAN_BYTES)
    scan = partial(_scan_piece, path, start, end)
    for starts, found, has_marks in map_on_threads(scan, offsets, _SCAN_THREADS):
        marks.append(starts[-count % _LINES_PER_MARK :: _LINES_PER_MARK].copy())
        count, names, lists = count + len(starts), names | found, lists or has_marks
    return count, np.concatenate([*marks, [end]]), frozenset(names), lists


def _scan_piece(
    path: Path, start: int, end: int, offset: int
) -> tuple[NDArray[np.intp], set[str], bool]:
    """Where the lines that begin in a piece begin, their first words, and `may_list_alleles`."""
    stop = min(offset + _SCAN_BYTES, end)
    with path.open("rb") as file:
        if offset > start:
            file.seek(offset - 1)
            offset += len(file.readline()) - 1
        if offset >= stop:
            return np.zeros(0, np.intp), set(), False
        file.seek(stop - 1)
        stop = min(stop - 1 + len(file.readline()), end)
        file.seek(offset)
        text = file.read(stop - offset)
    starts = np.append(0, np.flatnonzero(np.frombuffer(text, np.uint8)[:-1] == ord("\n")) + 1)
    names = set(scanning.first_words(text, starts)[0])
    if "" in names:  # indented lines
        names |= {utf8_or_windows(word[:8]) for word in re.findall(rb"(?m)^\s+(\S+)", text)}
    return offset + starts, names, b"," in text or b"*" in text
