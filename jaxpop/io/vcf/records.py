"""From a piece of VCF text to a block."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Block, Part
from jaxpop.data.calls import MISSING, NO_GENE, Genes, PackedCalls, Rows
from jaxpop.data.filters import LocusFilter
from jaxpop.engine.batching import cut
from jaxpop.errors import InputError
from jaxpop.io.packing import records_at_once
from jaxpop.io.sequenced import with_fields
from jaxpop.io.text.decoding import utf8_or_windows
from jaxpop.io.variants import LOCUS_NAME, passed, two_genes, with_failed_calls
from jaxpop.io.vcf import calls
from jaxpop.io.vcf.failures import failed_calls
from jaxpop.io.vcf.header import FIXED_FIELDS, Header, line_too_long, read_samples
from jaxpop.io.vcf.lines import SITE_FIELDS, Lines
from jaxpop.io.vcf.numbers import Numbers
from jaxpop.io.vcf.pieces import Piece
from jaxpop.io.vcf.walking import Depths, FoundCalls

_REMEDY = "Mend the line, or copy the file again if it is truncated"
_PLACES = {"chrom": 0, "pos": 1, "id": 2, "ref": 3, "alt": 4, "filter": 6}
_LONG_LINE = 1 << 22
_GENOTYPE = re.compile(rb"[/|]?(\d{1,4}|\.)([/|](\d{1,4}|\.)){0,63}")


def load_piece(header: Header, piece: Piece, rules: LocusFilter, is_large: bool = False) -> Block:
    if lines := Lines.guessed(span := piece.read(), len(header.samples)):
        with suppress(InputError, _WrongGuessError):  # only a full search gives lines' numbers
            return _Records(header, piece, lines).block(rules, is_large)
        span = piece.read()
    ends = span.buffer.endswith((b"\n", b"\t", b"\r"), span.start, span.stop)
    return _Records(header, piece, Lines.of(span), not ends).block(rules, is_large)


class _WrongGuessError(Exception):
    pass


def _kind_of_format(keys: bytes) -> int:
    if keys.split(b":")[0] == b"GT":
        return int(keys != b"GT")
    return 2 + (b"GT" in keys.split(b":"))


class _Records:
    """Each record goes to the quickest parser that can take it."""

    def __init__(
        self, header: Header, piece: Piece, lines: Lines, unterminated: bool = False
    ) -> None:
        self._header, self._piece, self._lines = header, piece, lines
        self._n_samples = len(header.samples)
        self._unterminated = unterminated
        self._formats = self._lines.formats
        self._packed: list[tuple[Rows, NDArray[np.uint8]]] = []
        self._parts: list[Part] = []
        self._dropped: Counter[str] = Counter()
        self._polyploid = np.zeros(len(self._formats), bool)

    def block(self, rules: LocusFilter, is_large: bool) -> Block:
        self._check_lines()
        self._loci = self._read_loci()
        formats, samples = self._formats, self._header.samples
        self._numbers = Numbers(
            self._lines, formats, self._n_alleles, samples, rules, self._error, is_large
        )
        fixed, variable, absent, irregular = self._sort_records(formats)
        deque(self._with_calls(np.union1d(absent, irregular)), 0)
        if len(absent):
            self._add_genes(absent, np.full((len(absent), self._n_samples, 2), MISSING, np.int16))
        variable = np.sort(np.concatenate([variable, *self._add_fixed_width(fixed)]))
        irregular = np.sort(np.concatenate([irregular, *self._add_variable_width(variable)]))
        if len(irregular):
            self._add_irregular(irregular)
        if self._packed:
            rows, bits = map(np.concatenate, zip(*self._packed, strict=True))
            if (np.diff(rows) < 0).any():
                rows, bits = np.sort(rows), bits[np.argsort(rows)]
            self._parts.append(Part(rows, PackedCalls(bits, self._n_samples)))
        block = Block(self._loci, tuple(self._parts), self._n_samples)
        self._check_alleles(block)
        self._check_last_call(block)
        failures = failed_calls(self._lines, formats, self._n_samples)
        polyploid = self._polyploid if self._polyploid.any() else None
        block = replace(block, dropped=self._dropped, polyploid=polyploid)
        kinds = {keys.decode("latin-1"): count for keys, count in Counter(formats).items()}
        block = with_fields(block, self._numbers.fields, kinds, rules)
        del self._numbers  # it refers back to this, and the command line hardly collects cycles
        return with_failed_calls(block, failures, rules.pass_only)

    def _n_alleles(self) -> NDArray[np.int64]:
        return self._loci["alleles"].str.count_matches(",", literal=True).to_numpy().astype(int) + 1

    def _check_lines(self) -> None:
        header, lengths = self._header, self._lines.stops - self._lines.starts
        for index, text in self._lines.headers:
            if read_samples(text, header.origin) != header.samples:
                raise InputError(
                    "there is a second header, with other samples or with them in another order",
                    "This is two VCFs end to end: give them as separate files",
                    header.origin,
                    self._piece.lines_before() + index + 1,
                )
        for row in np.flatnonzero(
            lengths > _LONG_LINE
        ).tolist():  # before arrays of its tabs are made
            if lengths[row] > header.longest_line:
                raise line_too_long(header.origin)
            self._require_all_samples(row)

    def _read_loci(self) -> pl.DataFrame:
        for row in np.flatnonzero(self._lines.starts == self._lines.stops).tolist():
            raise self._wrong_length(row)
        pos, no_alt = pl.col("pos").cast(pl.Int64, strict=False), pl.col("alt") == "."
        alleles = pl.when(no_alt).then("ref").otherwise(pl.format("{},{}", "ref", "alt"))
        found = self._site_fields().select(  # in one query, since each has its overhead
            LOCUS_NAME.alias("locus"),
            "chrom",
            pos,
            alleles.alias("alleles"),
            passed("filter"),
            no_alt=no_alt,
            written="pos",
        )
        loci = found.collect(engine="in-memory")
        self._has_no_alt, written = (
            loci.drop_in_place("no_alt").to_numpy(),
            loci.drop_in_place("written"),
        )
        for row in np.flatnonzero(~(loci["pos"].to_numpy() >= 0)).tolist():
            raise self._error(row, f"the position {written[row]!r} is not a whole number")
        return loci

    def _site_fields(self) -> pl.LazyFrame:
        joined = b"".join(self._lines.sites)
        if joined and joined.isascii():
            every = pl.col("text").str.split("\t").explode(empty_as_null=False)
            columns = {n: pl.col("text").gather_every(SITE_FIELDS, at) for n, at in _PLACES.items()}
            return pl.LazyFrame({"text": [joined[:-1].decode()]}).select(every).select(**columns)
        fields = joined.split(b"\t")  # each column may have an encoding of its own
        texts = {name: b"\t".join(fields[at:-1:SITE_FIELDS]) for name, at in _PLACES.items()}
        split = {name: utf8_or_windows(text).split("\t") for name, text in texts.items()}
        return pl.LazyFrame(split).head(len(self._formats))

    def _sort_records(self, formats: list[bytes]) -> Iterator[Rows]:
        """Rows whose calls have a fixed width, a variable one, no GT, or GT out of place."""
        kind_of = {keys: _kind_of_format(keys) for keys in set(formats)}
        kinds = np.fromiter(map(kind_of.get, formats), np.int8, len(formats))
        kinds[(kinds == 0) & (self._lines.stops - self._lines.starts != 4 * self._n_samples)] = 1
        return (np.flatnonzero(kinds == kind) for kind in range(4))

    def _add_fixed_width(self, rows: Rows) -> Iterator[Rows]:
        """Yields the rows that are not biallelic calls of three characters after all."""
        step = records_at_once(len(rows), self._n_samples)
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            text, starts = self._lines.text, self._lines.starts[batch]
            packed = calls.fixed_width(text, starts, self._n_samples, step)
            left = batch[~self._add_packed(batch, *packed)]
            if self._lines.hides_a_line(left):
                raise _WrongGuessError
            yield left

    def _add_variable_width(self, rows: Rows) -> Iterator[Rows]:
        """Yields the rows that are irregular."""
        for batch, found, step in self._with_calls(rows, self._numbers.depths):
            packed = calls.biallelic(found, len(batch), self._n_samples, step)
            left = ~self._add_packed(batch, *packed)
            if left.any():
                words = found.words(np.flatnonzero(left))
                genes, regular = calls.single_digit(words, self._n_samples)
                if regular.any():
                    self._add_genes(batch[left][regular], genes[regular])
                yield batch[left][~regular]

    def _with_calls(
        self, rows: Rows, depths: Depths = ()
    ) -> Iterator[tuple[Rows, FoundCalls, int]]:
        """Batches of records, their calls, and the size of a whole batch. Their numbers are read
        on the way."""
        step = records_at_once(len(rows), self._n_samples)
        for batch in cut(rows, step):
            found, complete = self._lines.find_calls(batch, self._n_samples, step, depths)
            if not complete.all():
                raise self._wrong_length(batch[complete.argmin()])
            self._numbers.add(batch, found, step)
            yield batch, found, step

    def _add_packed(self, rows: Rows, bits: NDArray[np.uint8], regular: calls.Flags) -> calls.Flags:
        if regular.any():
            self._packed.append((rows[regular], bits[regular]))
        return regular

    def _add_irregular(self, rows: Rows) -> None:
        genes = np.empty((len(rows), self._n_samples, 2), np.int16)
        for own, row in zip(genes, rows, strict=True):
            texts = self._checked_calls(row)
            distinct = {text: index for index, text in enumerate(dict.fromkeys(texts))}
            alleles = [re.split(rb"[/|]", text) for text in distinct]
            calls = np.full((len(alleles), max(map(len, alleles))), NO_GENE, np.int16)
            for call, names in zip(calls, alleles, strict=True):
                call[: len(names)] = [MISSING if name == b"." else int(name) for name in names]
            own[:], polyploid = two_genes(calls[[distinct[text] for text in texts]])
            self._dropped += polyploid
            self._polyploid[row] = polyploid.total() > 0
        self._add_genes(rows, genes)

    def _checked_calls(self, row: int) -> list[bytes]:
        """Each sample's GT alone."""
        self._require_all_samples(row)
        place = self._formats[row].split(b":").index(b"GT")
        fields = (field.split(b":") for field in self._lines.calls(row))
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
        rows = np.flatnonzero(self._has_no_alt)
        if len(rows):
            self._require_declared(rows, block.take(rows).genes().max((1, 2)))

    def _require_declared(self, rows: Rows, highest: np.ndarray) -> None:
        n_alts = self._n_alleles()[rows] - 1
        for index in np.flatnonzero(highest > n_alts):
            cause = f"a call has allele {highest[index]}, but ALT lists {n_alts[index]}"
            raise self._error(rows[index], cause)

    def _check_last_call(self, block: Block) -> None:
        """A file cut inside its last call would otherwise end in a haploid one."""
        if self._unterminated and self._formats:
            last = len(self._formats) - 1
            haploid = block.take(np.array([last])).genes()[0, :, 1] == NO_GENE
            if haploid[-1] and len(haploid) > 1 and not haploid[:-1].any():
                raise self._error(last, "the file ends in the middle of a genotype")

    def _require_all_samples(self, row: int) -> None:
        if self._lines.n_fields(row) != FIXED_FIELDS + self._n_samples:
            raise self._wrong_length(row)

    def _wrong_length(self, row: int) -> InputError:
        found, expected = self._lines.n_fields(row), FIXED_FIELDS + self._n_samples
        return self._error(row, f"there are {found:,} fields, but the header has {expected:,}")

    def _error(self, row: int, cause: str) -> InputError:
        line = self._piece.lines_before() + int(self._lines.numbers[row]) + 1
        return InputError(cause, _REMEDY, self._header.origin, line)
