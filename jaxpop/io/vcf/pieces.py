"""Cutting a VCF's text into pieces of whole lines.

A plain or BGZF file is cut at any byte or block, without an index. A piece owns each line that
follows a line end within its range, and reads on past the range to finish the last.
"""

import mmap
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Protocol

from isal import isal_zlib

from jaxpop.errors import InputError
from jaxpop.io.text.decoding import utf8_or_windows
from jaxpop.io.vcf.buffers import Span, room_for
from jaxpop.io.vcf.header import line_too_long, read_line
from jaxpop.io.vcf.index import Stretch

BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")

_BGZF_HEADER = struct.Struct("<4s6x6sH")
_BGZF_MARKS = b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00"
_PLAIN_BLOCK = 1 << 16
_WALKED_AT_ONCE = 1 << 24
_IsalError: Any = isal_zlib.error  # its stub declares an instance


class Piece(Protocol):
    def read(self) -> Span: ...

    def contigs(self) -> set[str]: ...

    def lines_before(self) -> int:
        """Only for error messages, so it may be slow."""
        ...


class Text(Protocol):
    def pieces(self, size: int) -> Iterator[tuple[Piece, float | None]]:
        """The records in pieces of about `size` bytes, each with the share read by its end."""
        ...


def is_bgzf(start: bytes) -> bool:
    return len(start) >= _BGZF_HEADER.size and _BGZF_HEADER.unpack_from(start)[:2] == _BGZF_MARKS


def truncated(origin: str | Path) -> InputError:
    cause = "the compressed file is truncated or damaged"
    return InputError(cause, "Copy or download it again", origin)


@contextmanager
def inflating(origin: str | Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, _IsalError, struct.error, OSError) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise  # the disk's fault, not the file's
        raise truncated(origin) from error


@dataclass(frozen=True)
class SeekableText:
    """A plain or BGZF file."""

    path: Path
    compressed: bool
    header_bytes: int
    longest_line: int

    def pieces(
        self, size: int, stretch: Stretch | None = None
    ) -> Iterator[tuple["_Range", float | None]]:
        """Of the whole file, or of the blocks that hold a stretch."""
        first, last, skip = 0, self.path.stat().st_size, self.header_bytes
        if stretch is not None:
            first, last, skip = (
                stretch.first >> 16,
                min(last, (stretch.end >> 16) + 1),
                stretch.first & 0xFFFF,
            )
        start, skip, held = first, skip - 1, 0  # the line end before the first record is the first
        for stop, n_bytes in self.block_sizes(min(size, _PLAIN_BLOCK), first, last):
            held += n_bytes
            if held <= skip:
                start, skip, held = stop, skip - held, 0
            elif held - skip >= size or stop >= last:
                yield _Range(self, start, stop, held, skip), min(1, (stop - first) / (last - first))
                start, skip, held = stop, 0, 0

    def blocks(self, file: BinaryIO, stop: int) -> Iterator[bytes]:
        """The text from where `file` stands to `stop`."""
        while (left := stop - file.tell()) > 0:
            if not self.compressed:
                text = file.read(min(left, _PLAIN_BLOCK))
                if not text:
                    return
                yield text
                continue
            with inflating(self.path):
                head = file.read(_BGZF_HEADER.size)
                block = head + file.read(self._block_length(head) - len(head))
                inflated = isal_zlib.decompress(block, wbits=31)
            yield inflated

    def block_sizes(self, plain_block: int, first: int, last: int) -> Iterator[tuple[int, int]]:
        """Of each block that starts from `first` up to `last`: its end, and its bytes of text."""
        total = self.path.stat().st_size
        if not self.compressed:
            for start in range(first, last, plain_block):
                yield min(start + plain_block, total), min(plain_block, total - start)
            return
        stop = first
        while stop < last:
            # A system call for each block would hand the GIL to a worker.
            start, window = stop, self._mapped(stop, stop + _WALKED_AT_ONCE + _PLAIN_BLOCK)
            while stop < min(last, start + _WALKED_AT_ONCE):
                stop += self._block_length(bytes(window[stop - start :][: _BGZF_HEADER.size]))
                n_bytes = int.from_bytes(window[stop - start - 4 : stop - start], "little")
                if stop > total or n_bytes > _PLAIN_BLOCK:
                    raise truncated(self.path)
                yield stop, n_bytes

    def read_into(self, target: memoryview, file: BinaryIO, stop: int) -> None:
        """Fill `target` with the text from where `file` stands to `stop`."""
        with inflating(self.path):
            # This reader inflates all the blocks in one call without the GIL. Block by block, two
            # threads are no faster than one.
            source: Any = file
            if self.compressed:
                source = isal_zlib._GzipReader(self._mapped(file.tell(), stop))  # type: ignore[arg-type]
            if source.readinto(target) != len(target) or (self.compressed and source.read(1)):
                raise truncated(self.path)

    def _mapped(self, start: int, stop: int) -> memoryview:
        """As many of these bytes as the file has."""
        with self.path.open("rb") as file:
            first = start - start % mmap.ALLOCATIONGRANULARITY
            if (stop := min(stop, file.seek(0, os.SEEK_END))) <= start:
                return memoryview(b"")
            try:
                mapped = mmap.mmap(
                    file.fileno(), stop - first, offset=first, access=mmap.ACCESS_READ
                )
            except OSError:  # some file systems cannot
                file.seek(start)
                return memoryview(file.read(stop - start))
        return memoryview(mapped)[start - first :]

    def _block_length(self, head: bytes) -> int:
        length = _BGZF_HEADER.unpack_from(head)[2] + 1 if is_bgzf(head) else 0
        if length < len(BGZF_END):
            raise truncated(self.path)
        return length


@dataclass(frozen=True)
class _Range:
    text: SeekableText
    start: int
    stop: int
    size: int
    """Bytes of text in the range."""
    skip: int
    """Bytes at its start that are not its own; -1 if a record is known to start there."""

    def read(self) -> Span:
        with self.text.path.open("rb") as file:
            file.seek(self.stop)
            rest = b"".join(self._rest_of_line(file))
            span = room_for(self.size + len(rest))
            span.view()[self.size :] = rest
            file.seek(self.start)
            self.text.read_into(span.view()[: self.size], file, self.stop)
        if self.skip < 0:
            return span
        end = span.buffer.find(b"\n", span.start + self.skip, span.start + self.size)
        return span._replace(start=span.stop if end < 0 else end + 1)

    def lines_before(self) -> int:
        with self.text.path.open("rb") as file:
            before = sum(block.count(b"\n") for block in self.text.blocks(file, self.start))
            if self.skip < 0:
                return before
            return (
                before + b"".join(self.text.blocks(file, self.stop))[: self.skip].count(b"\n") + 1
            )

    def contigs(self) -> set[str]:
        return _contigs(*self.read())

    def first_contig(self) -> str:
        """That of the first line that starts in the range or after it."""
        with self.text.path.open("rb") as file:
            file.seek(self.start)
            blocks = self.text.blocks(file, self.text.path.stat().st_size)
            skip = self.skip
            for block in blocks:
                if (end := block.find(b"\n", skip)) >= 0:
                    line = block[end + 1 :] + next(blocks, b"")
                    return utf8_or_windows(line.partition(b"\t")[0])
                skip = 0
        return ""

    def _rest_of_line(self, file: BinaryIO) -> Iterator[bytes]:
        size = 0
        for block in self.text.blocks(file, self.text.path.stat().st_size):
            if size > self.text.longest_line:
                raise line_too_long(self.text.path)
            size += len(block)
            if end := block.find(b"\n") + 1:
                yield block[:end]
                return
            yield block


@dataclass(frozen=True)
class StreamedText:
    """Text that can only be read in order: plain gzip, a pipe, or another encoding."""

    origin: str
    resume: Callable[[], tuple[BinaryIO, bytes]]
    """Gives the stream after its first record, and that record."""
    header_lines: int
    longest_line: int

    def pieces(self, size: int) -> Iterator[tuple[Piece, float | None]]:
        n_lines = self.header_lines
        with inflating(self.origin):
            stream, held = self.resume()
            with stream:
                rest_of_line = partial(read_line, stream, self.longest_line, self.origin)
                while text := held + stream.read(size) + rest_of_line():
                    yield _Held(text, n_lines), None
                    n_lines, held = n_lines + text.count(b"\n"), b""


@dataclass(frozen=True)
class _Held:
    text: bytes
    n_lines_before: int

    def read(self) -> Span:
        span = room_for(len(self.text))
        span.view()[:] = self.text
        return span

    def lines_before(self) -> int:
        return self.n_lines_before

    def contigs(self) -> set[str]:
        return _contigs(self.text, 0, len(self.text))


def _contigs(text: bytes | bytearray, start: int, stop: int) -> set[str]:
    names, last = set(), b"\n"
    while start < stop:
        end = text.find(b"\n", start, stop) + 1 or stop
        if not text.startswith(last, start) and (tab := text.find(b"\t", start, end)) > start:
            names.add(last := bytes(text[start : tab + 1]))
        start = end
    return {utf8_or_windows(name[:-1]) for name in names if not name.startswith(b"#")}
