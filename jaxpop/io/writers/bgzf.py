"""BGZF: gzip in independent blocks, which tabix can index and threads can share (SAM spec 4.1)."""

import struct
from typing import BinaryIO

from isal import isal_zlib

from jaxpop.engine.batching import cut
from jaxpop.engine.runtime import map_on_threads

_BLOCK_BYTES = 0xFF00
_LEVEL = 2
_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_END_OF_FILE = _HEADER + b"\x1b\0\x03\0" + bytes(8)


class BgzfWriter:
    """A context manager that compresses into an open file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._pending = bytearray()

    def __enter__(self) -> "BgzfWriter":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None:
            self.flush()
            self._file.write(_END_OF_FILE)

    def write(self, data: bytes) -> None:
        self._pending += data
        if len(self._pending) >= 64 * _BLOCK_BYTES:
            self.flush()

    def flush(self) -> None:
        """End the current block."""
        data, self._pending = memoryview(self._pending), bytearray()
        self._file.writelines(map_on_threads(compress, cut(data, 8 * _BLOCK_BYTES)))


def _compress(data: memoryview) -> bytes:
    packed = isal_zlib.compress(data, _LEVEL, wbits=-15)
    size = struct.pack("<H", len(_HEADER) + len(packed) + 9)
    return b"".join([_HEADER, size, packed, struct.pack("<II", isal_zlib.crc32(data), len(data))])


def compress(data: bytes | memoryview) -> bytes:
    """Whole blocks, to put before other blocks."""
    return b"".join(map(_compress, cut(memoryview(data), _BLOCK_BYTES)))
