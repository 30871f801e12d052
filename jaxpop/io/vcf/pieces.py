"""Cutting a VCF's text into pieces of whole lines.

A plain or BGZF file is cut at any byte or block, without an index. A piece owns each line that
follows a line end within its range, and reads on past the range to finish the last.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

import deflate

from jaxpop.errors import InputError

BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")

_BGZF_HEADER = struct.Struct("<4s6x6sH")
_BGZF_MARKS = b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00"
_PLAIN_BLOCK = 1 << 16


class Piece(Protocol):
    def read(self) -> bytes:
        """Whole lines."""
        ...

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
    except (EOFError, zlib.error, deflate.DeflateError, struct.error, OSError) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise  # the disk's fault, not the file's
        raise truncated(origin) from error


@dataclass(frozen=True)
class SeekableText:
    """A plain or BGZF file."""

    path: Path
    compressed: bool
    header_bytes: int

    def pieces(self, size: int) -> Iterator[tuple[Piece, float | None]]:
        total = self.path.stat().st_size
        start, skip, held = 0, self.header_bytes - 1, 0  # the header's last line end is the first
        for stop, n_bytes in self._block_sizes(min(size, _PLAIN_BLOCK), total):
            held += n_bytes
            if held <= skip:
                start, skip, held = stop, skip - held, 0
            elif held - skip >= size or stop == total:
                yield _Range(self, start, stop, skip), stop / total
                start, skip, held = stop, 0, 0

    def blocks(self, file: BinaryIO, stop: int) -> Iterator[bytes | bytearray]:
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
                inflated = deflate.gzip_decompress(block) if any(block[-4:]) else b""
            yield inflated

    def _block_sizes(self, plain_block: int, total: int) -> Iterator[tuple[int, int]]:
        """Where each block ends in the file, and the bytes of text in it."""
        if not self.compressed:
            for start in range(0, total, plain_block):
                yield min(start + plain_block, total), min(plain_block, total - start)
            return
        with self.path.open("rb", buffering=0) as file:
            stop, head = 0, file.read(_BGZF_HEADER.size)
            while stop < total:
                stop += self._block_length(head)
                file.seek(stop - 4)
                seam = file.read(4 + _BGZF_HEADER.size)
                n_bytes, head = int.from_bytes(seam[:4], "little"), seam[4:]
                if stop > total or n_bytes > _PLAIN_BLOCK:
                    raise truncated(self.path)
                yield stop, n_bytes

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
    skip: int
    """Bytes of header at the start of the range."""

    def read(self) -> bytes:
        with self.text.path.open("rb") as file:
            file.seek(self.start)
            blocks = list(self.text.blocks(file, self.stop))
            if not self._drop_earlier_line(blocks):
                return b""
            for block in self.text.blocks(file, self.text.path.stat().st_size):
                end = block.find(b"\n") + 1
                blocks.append(block[:end] if end else block)
                if end:
                    break
        return b"".join(blocks)

    def lines_before(self) -> int:
        with self.text.path.open("rb") as file:
            before = sum(block.count(b"\n") for block in self.text.blocks(file, self.start))
            return (
                before + b"".join(self.text.blocks(file, self.stop))[: self.skip].count(b"\n") + 1
            )

    def _drop_earlier_line(self, blocks: list[bytes | bytearray]) -> bool:
        """Remove all up to the first line end. False if there is none."""
        skip = self.skip
        while blocks:
            if end := blocks[0].find(b"\n", skip) + 1:
                blocks[0] = blocks[0][end:]
                return True
            skip = max(0, skip - len(blocks.pop(0)))
        return False


@dataclass(frozen=True)
class StreamedText:
    """Text that can only be read in order: plain gzip, a pipe, or another encoding."""

    origin: str
    resume: Callable[[], tuple[BinaryIO, bytes]]
    """Gives the stream after its first record, and that record."""
    header_lines: int

    def pieces(self, size: int) -> Iterator[tuple[Piece, float | None]]:
        n_lines = self.header_lines
        with inflating(self.origin):
            stream, held = self.resume()
            with stream:
                while text := held + stream.read(size) + stream.readline():
                    yield _Held(text, n_lines), None
                    n_lines, held = n_lines + text.count(b"\n"), b""


@dataclass(frozen=True)
class _Held:
    text: bytes
    n_lines_before: int

    def read(self) -> bytes:
        return self.text

    def lines_before(self) -> int:
        return self.n_lines_before
