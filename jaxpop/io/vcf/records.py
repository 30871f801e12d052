"""From a piece of VCF text to a block."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from jaxpop.data.block import Block, Part
from jaxpop.data.calls import MISSING, NO_GENE, Genes, PackedCalls, Rows
from jaxpop.errors import InputError
from jaxpop.io.text.decoding import utf8_or_windows
from jaxpop.io.variants import passed, variant_loci
from jaxpop.io.vcf import calls
from jaxpop.io.vcf.header import FIXED_FIELDS, Header
from jaxpop.io.vcf.pieces import Piece

_REMEDY = "Mend the line, or copy the file again if it is truncated"
_FORMAT = 8
_LINE_FEED, _SPACE = b"\n "
_USUAL_FIXED_BYTES = 1024
_GENOTYPE = re.compile(rb"[/|]?(\d{1,4}|\.)([/|](\d{1,4}|\.)){0,63}")


def load_piece(header: Header, piece: Piece) -> Block:
    return _Records(header, piece).block()


def _split_lines(text: bytes) -> tuple[list[list[bytes]], list[memoryview], list[int]]:
    """Each record's fixed fields, its calls with a line end after them, and its line's index."""
    records, calls_of_record, numbers = [], [], []
    view, start, number, size = memoryview(text), 0, -1, len(text)
    while start < size:
        stop = text.find(b"\n", start) + 1 or size
        line, start, number = view[start:stop], stop, number + 1
        if line[-1] != _LINE_FEED or text[stop - 2] <= _SPACE or line[0] == _LINE_FEED:
            line = memoryview(bytes(line).rstrip() + b"\n")
        if line[0] in b"#\n":
            continue
        head = line[:_USUAL_FIXED_BYTES].tobytes()  # spares copying the calls
        *fields, rest = head.split(b"\t", FIXED_FIELDS)
        if len(fields) < FIXED_FIELDS:
            *fields, rest = (head := line.tobytes()).split(b"\t", FIXED_FIELDS)
        if len(fields) < FIXED_FIELDS:  # a short line has no calls
            fields, rest = [*fields, rest], b""
        calls_of_record.append(line[len(head) - len(rest) :])
        records.append(fields)
        numbers.append(number)
    return records, calls_of_record, numbers


class _Records:
    """Each record goes to the quickest parser that can take it."""

    def __init__(self, header: Header, piece: Piece) -> None:
        self._header, self._piece = header, piece
        self._n_samples = len(header.samples)
        text = piece.read()
        self._unterminated = bool(text) and not text.endswith((b"\n", b"\t", b"\r"))
        self._records, self._calls_of_record, self._line_of_record = _split_lines(text)
        self._parts: list[Part] = []
        self._dropped: Counter[str] = Counter()

    def block(self) -> Block:
        self._loci = self._read_loci()
        fixed, variable, absent, irregular = self._sort_records()
        for row in absent:
            self._require_all_samples(row)
        if len(absent):
            self._add_genes(absent, np.full((len(absent), self._n_samples, 2), MISSING, np.int16))
        if len(fixed):
            words = calls.fixed_width_words(self._calls(fixed), self._n_samples)
            variable = np.union1d(variable, fixed[~self._add_biallelic(fixed, words)])
        if len(variable):
            irregular = np.union1d(irregular, self._add_variable_width(variable))
        if len(irregular):
            self._add_irregular(irregular)
        block = Block(self._loci, tuple(self._parts), self._n_samples)
        self._check_alleles(block)
        self._check_last_call(block)
        return replace(block, dropped=self._dropped)

    def _read_loci(self) -> pl.DataFrame:
        for row, text in enumerate(self._calls_of_record):
            if not text:
                raise self._wrong_length(row)
        places = {"chrom": 0, "pos": 1, "id": 2, "ref": 3, "alt": 4, "filter": 6}
        fields = pl.DataFrame({name: self._column(place) for name, place in places.items()})
        pos = fields["pos"].cast(pl.Int64, strict=False)
        for row in (pos.fill_null(-1) < 0).arg_true():
            raise self._error(row, f"the position {fields['pos'][row]!r} is not a whole number")
        alleles = (
            pl.when(pl.col("alt") == ".").then("ref").otherwise(pl.format("{},{}", "ref", "alt"))
        )
        return variant_loci(
            fields.select("chrom", pos, "id", alleles.alias("alleles"), passed("filter"))
        )

    def _column(self, place: int) -> pl.Series:
        if not self._records:
            return pl.Series([], dtype=pl.String)
        joined = utf8_or_windows(b"\t".join([record[place] for record in self._records]))
        return pl.Series(joined.split("\t"), dtype=pl.String)

    def _sort_records(self) -> Iterator[Rows]:
        """Rows whose calls have a fixed width, a variable one, no GT, or GT out of place."""
        kinds = np.zeros(len(self._records), np.int8)
        fixed_length = 4 * self._n_samples
        for row, record in enumerate(self._records):
            keys = record[_FORMAT]
            if keys == b"GT":
                kinds[row] = len(self._calls_of_record[row]) != fixed_length
            else:
                kinds[row] = 1 if keys.startswith(b"GT:") else 2 + (b"GT" in keys.split(b":"))
        return (np.flatnonzero(kinds == kind) for kind in range(4))

    def _add_biallelic(self, rows: Rows, words: calls.Words) -> calls.Flags:
        bits, regular = calls.biallelic(words)
        if regular.any():
            self._parts.append(Part(rows[regular], PackedCalls(bits[regular], self._n_samples)))
        return regular

    def _add_variable_width(self, rows: Rows) -> Rows:
        """Returns the rows that are left for htslib."""
        words, complete = calls.first_words(self._calls(rows), self._n_samples)
        if not complete.all():
            raise self._wrong_length(rows[complete.argmin()])
        left = ~self._add_biallelic(rows, words)
        genes, regular = calls.single_digit(words[left])
        if regular.any():
            self._add_genes(rows[left][regular], genes[regular])
        return rows[left][~regular]

    def _add_irregular(self, rows: Rows) -> None:
        from jaxpop.io.vcf.htslib import parse_calls

        genes, polyploid = parse_calls([self._checked_calls(row) for row in rows])
        self._dropped += polyploid
        self._add_genes(rows, genes)

    def _checked_calls(self, row: int) -> list[bytes]:
        """Each sample's GT alone. htslib can crash on other text, or wrap a huge allele around."""
        self._require_all_samples(row)
        keys, text = self._records[row][_FORMAT], bytes(self._calls_of_record[row])
        place = keys.split(b":").index(b"GT")
        fields = (field.split(b":") for field in text[:-1].split(b"\t"))
        texts = [values[place] if place < len(values) else b"." for values in fields]
        for call in dict.fromkeys(texts):
            if not _GENOTYPE.fullmatch(call):
                sample = self._header.samples[texts.index(call)]
                shown = utf8_or_windows(call)[:40]
                cause = f"the call {shown!r} of sample {sample!r} is not a genotype"
                raise self._error(row, cause)
        return [call.lstrip(b"/|") for call in texts]  # VCF 4.4 may mark the first allele's phase

    def _add_genes(self, rows: Rows, genes: Genes) -> None:
        self._require_declared(rows, genes.max((1, 2)))
        block = Block.from_genes(self._loci[rows], genes)
        self._parts += block.parts_at(rows)
        self._dropped += block.dropped

    def _check_alleles(self, block: Block) -> None:
        """Packed records were not checked for a 1 where there is no ALT."""
        rows = (~self._loci["alleles"].str.contains(",", literal=True)).arg_true().to_numpy()
        if len(rows):
            self._require_declared(rows, block.take(rows).genes().max((1, 2)))

    def _require_declared(self, rows: Rows, highest: np.ndarray) -> None:
        n_alts = self._loci["alleles"].gather(rows).str.count_matches(",", literal=True).to_numpy()
        for index in np.flatnonzero(highest > n_alts):
            cause = f"a call has allele {highest[index]}, but ALT lists {n_alts[index]}"
            raise self._error(rows[index], cause)

    def _check_last_call(self, block: Block) -> None:
        """A file cut inside its last call would otherwise end in a haploid one."""
        if self._unterminated and self._records:
            last = len(self._records) - 1
            haploid = block.take(np.array([last])).genes()[0, :, 1] == NO_GENE
            if haploid[-1] and len(haploid) > 1 and not haploid[:-1].any():
                raise self._error(last, "the file ends in the middle of a genotype")

    def _require_all_samples(self, row: int) -> None:
        if self._n_fields(row) != FIXED_FIELDS + self._n_samples:
            raise self._wrong_length(row)

    def _calls(self, rows: Rows) -> list[memoryview]:
        return [self._calls_of_record[row] for row in rows.tolist()]

    def _n_fields(self, row: int) -> int:
        text = bytes(self._calls_of_record[row])
        return len(self._records[row]) + text.count(b"\t") + bool(text)

    def _wrong_length(self, row: int) -> InputError:
        found, expected = self._n_fields(row), FIXED_FIELDS + self._n_samples
        return self._error(row, f"there are {found:,} fields, but the header has {expected:,}")

    def _error(self, row: int, cause: str) -> InputError:
        line = self._piece.lines_before() + self._line_of_record[row] + 1
        return InputError(cause, _REMEDY, self._header.origin, line)
