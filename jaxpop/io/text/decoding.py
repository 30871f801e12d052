"""From bytes on disk to lines of text, whatever the compression, encoding and line ends."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from jaxpop.errors import InputError

MAX_LINE_BYTES = 1 << 27
MAX_LINES = 5_000_000
MAX_TEXT_BYTES = 1 << 31

_PIECE_BYTES = 1 << 22
_HELD_UNCHECKED = 64 * _PIECE_BYTES
_HEAD_BYTES = 1 << 16
_GZIP = b"\x1f\x8b"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's mark, which it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_PACKING = {b"BZh91AY": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "Zstandard"}
_STAND_INS = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " "}
# The "surrogateescape" handler leaves a byte that is not UTF-8 at U+DC00 + byte.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_SAVE_AS_UTF8 = "Save the file as UTF-8, or name its encoding with --encoding"


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Text:
    """The lines of a file that are not blank, without their ends."""

    path: str
    lines: list[Line]
    notes: tuple[str, ...] = ()


def read_text(path: str | PathLike[str], encoding: str | None = None) -> Text:
    """Read a text file, plain or gzipped."""
    text, notes = _decode(_read_bytes(path), encoding, path)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        remedy = "Check that it is a text file, and that it was copied whole"
        raise InputError("there is a NUL byte, so this is not text", remedy, path, line)
    if not text.isascii():
        for odd, plain in _STAND_INS.items():
            text = text.replace(odd, plain)
        text = unicodedata.normalize("NFC", text)
    text = text.rstrip("\x1a")  # the end mark of DOS
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    numbered = enumerate(text.split("\n"), start=1)
    lines = [Line(number, line) for number, line in numbered if line and not line.isspace()]
    if not lines:
        raise InputError("the file is empty", "Check that it was saved or copied whole", path)
    return Text(str(path), lines, notes)


def read_head(path: str | PathLike[str]) -> bytes:
    """The first bytes, unpacked. A pipe gives none, since it can be read only once."""
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        return b""
    with _opened(path) as file:
        return file.read1(_HEAD_BYTES)


@contextmanager
def _opened(path: str | PathLike[str]) -> Iterator[io.BufferedIOBase]:
    try:
        with Path(path).open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        cause = "the compressed file is cut short or damaged"
        raise InputError(cause, "Copy or download it again", path) from error
    except FileNotFoundError as error:
        raise InputError("there is no such file", "Check the name and the folder", path) from error
    except OSError as error:
        cause = f"the file cannot be read ({error.strerror})"
        raise InputError(cause, "Check the name and the permissions", path) from error


def _pieces(path: str | PathLike[str]) -> Iterator[bytes]:
    """The unpacked bytes, for as long as they keep within the limits."""
    size = open_line = feeds = returns = 0
    with _opened(path) as file:
        while piece := file.read(_PIECE_BYTES):
            last_end = max(piece.rfind(b"\n"), piece.rfind(b"\r"))
            open_line = open_line + len(piece) if last_end < 0 else len(piece) - last_end
            size, feeds = size + len(piece), feeds + piece.count(b"\n")
            returns += piece.count(b"\r") if b"\r" in piece else 0
            for found, limit, cause in [
                (open_line, MAX_LINE_BYTES, f"a line is longer than {MAX_LINE_BYTES >> 20} MiB"),
                (max(feeds, returns), MAX_LINES, f"there are over {MAX_LINES:,} lines"),
                (size, MAX_TEXT_BYTES, f"there are over {MAX_TEXT_BYTES >> 20:,} MiB of text"),
            ]:
                if found > limit:
                    remedy = "Give data of this size as VCF or PLINK files, which are streamed"
                    raise InputError(cause, remedy, path)
            yield piece


def _read_bytes(path: str | PathLike[str]) -> bytearray:
    raw = bytearray()
    for piece in _pieces(path):
        if len(raw) == _HELD_UNCHECKED and Path(path).is_file():
            deque(_pieces(path), maxlen=0)  # refuse a huge file before it fills the memory
        raw += piece
    for magic, packing in _OTHER_PACKING.items():
        if raw.startswith(magic):
            raise InputError(f"the file is packed with {packing}", "Unpack it, or use gzip", path)
    return raw


def _decode(
    raw: bytearray, encoding: str | None, path: str | PathLike[str]
) -> tuple[str, tuple[str, ...]]:
    encoding = encoding or wide_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8"), ()
    except LookupError as error:
        remedy = "Give a name such as utf-8, cp1252, cp1251 or shift_jis"
        raise InputError(f"there is no encoding {encoding!r}", remedy) from error
    except UnicodeError as error:
        if encoding:
            raise InputError(f"the text is not valid {encoding}", _SAVE_AS_UTF8, path) from error
    guess = _other_script(raw)
    text = raw.decode(guess, "replace") if guess else utf8_or_windows(raw)
    note = (
        f"{Path(path).name} is not UTF-8, and was read as {guess or 'Windows-1252'}. "
        "If names look wrong, save it as UTF-8 or give --encoding."
    )
    return text, (note,)


def utf8_or_windows(raw: bytes | bytearray) -> str:
    """Decode byte by byte, since a UTF-8 file that was edited on Windows may hold both."""
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        escaped = raw.decode("utf-8-sig", "surrogateescape")
        return re.sub("[\udc80-\udcff]+", lambda run: run[0].translate(_WINDOWS_1252), escaped)


def wide_encoding(raw: bytes | bytearray) -> str | None:
    """UTF-16 or UTF-32, by its mark or else by the zero half of each ASCII character."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _other_script(raw: bytearray) -> str | None:
    """A code page such as Cyrillic or Japanese, where whole words are outside ASCII."""
    words = re.findall(rb"[^\s,;]{0,20}[\x80-\xff]{4}[^\s,;]*", raw[: 16 * _HEAD_BYTES])
    sample = b" ".join(words[:1000])
    if sample.decode("utf-8", "ignore").encode() == sample:
        return None
    from charset_normalizer import from_bytes

    pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "gbk", "big5"]
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else None
