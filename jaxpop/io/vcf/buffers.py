"""Each thread's room for VCF text. It is kept, since fresh pages cost as much as filling them."""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpop.engine.batching import ALIGNMENT, batch_size

_SLACK = 32  # parsers look a little past the last call
_SMALLEST = 1 << 16
_of_thread = threading.local()


class Span(NamedTuple):
    """A stretch of a buffer, which lasts until this thread next asks for room."""

    buffer: bytearray
    start: int
    stop: int

    def view(self) -> memoryview:
        return memoryview(self.buffer)[self.start : self.stop]

    def padded(self) -> tuple[NDArray[np.uint8], int]:
        """An aligned array of a power of two of bytes that holds the stretch, and its offset."""
        offset = _aligned_offset(self.buffer)
        return np.frombuffer(self.buffer, np.uint8, _length(self.stop - offset), offset), offset


def room_for(size: int) -> Span:
    if len(getattr(_of_thread, "buffer", b"")) < _length(size) + ALIGNMENT:
        _of_thread.buffer = bytearray(_length(size) + ALIGNMENT)
    start = _aligned_offset(_of_thread.buffer)
    return Span(_of_thread.buffer, start, start + size)


def _length(size: int) -> int:
    return batch_size(max(size + _SLACK, _SMALLEST))


def _aligned_offset(buffer: bytearray) -> int:
    return -np.frombuffer(buffer, np.uint8).ctypes.data % ALIGNMENT
