"""Room for Python's frames, for work that calls deeply: importing and tracing.

CPython maps 16 KB of frames at a time, and unmaps them as soon as the calls return. Work that goes
back and forth over such an edge does that thousands of times. A frame too large for that gets a
mapping of twice its size, and the frames that it calls fit in the rest.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Value = TypeVar("Value")

_WORDS = 1 << 15


def with_room(work: Callable[..., Value], *arguments: Any) -> Value:
    return work(*arguments)


with_room.__code__ = with_room.__code__.replace(co_stacksize=_WORDS)
