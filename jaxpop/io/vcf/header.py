"""The header of a text VCF."""

from dataclasses import dataclass
from typing import BinaryIO

from jaxpop.errors import InputError
from jaxpop.io.text.decoding import utf8_or_windows

FIXED_FIELDS = 9

_NOT_UTF8 = (
    "The samples' names are not UTF-8, as VCF requires, and were read as Windows-1252. "
    "If they look wrong, save the file as UTF-8."
)


@dataclass(frozen=True)
class Header:
    origin: str
    samples: tuple[str, ...]
    n_lines: int
    n_bytes: int
    first_record: bytes
    notes: tuple[str, ...]


def read_header(stream: BinaryIO, origin: str) -> Header:
    """Read up to and including the first record."""
    n_bytes = 0
    for number, raw in enumerate(stream, start=1):
        n_bytes += len(raw)
        line = raw.removeprefix(b"\xef\xbb\xbf").strip()
        if line[:6].upper() == b"#CHROM":
            samples = _samples(list(map(utf8_or_windows, line.split(b"\t"))), origin, number)
            notes = () if utf8_or_windows(line).encode() == line else (_NOT_UTF8,)
            return Header(origin, samples, number, n_bytes, stream.readline(), notes)
        if line.count(b"\t") >= FIXED_FIELDS and not line.startswith(b"#"):
            cause = "there is a record before the #CHROM line"
            raise InputError(cause, "Put the VCF header back", origin, number)
    raise InputError("there is no #CHROM line", "Check that this is a whole VCF file", origin)


def check_samples(samples: tuple[str, ...], origin: str, line: int | None = None) -> None:
    if not samples:
        raise InputError("there are no samples", "Give a VCF with genotypes", origin, line)
    seen: set[str] = set()
    for name in samples:
        if name in seen:
            remedy = "Rename one, for example with `bcftools reheader`"
            raise InputError(f"two samples are named {name!r}", remedy, origin, line)
        seen.add(name)


def _samples(fields: list[str], origin: str, line: int) -> tuple[str, ...]:
    if len(fields) < FIXED_FIELDS - 1:
        cause = "the #CHROM line does not have VCF's eight fields, split by tabs"
        raise InputError(cause, "Save the file with tabs between its fields", origin, line)
    samples = tuple(name.strip() for name in fields[FIXED_FIELDS:])
    check_samples(samples, origin, line)
    return samples
