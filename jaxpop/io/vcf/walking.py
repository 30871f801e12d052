"""Finding the calls of a large piece of VCF text, in one pass over its bytes.

XLA stores every value of a scalar loop, so the loop does little and leaves one word for a call.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.data.calls import Rows
from jaxpop.engine.batching import pad
from jaxpop.engine.kernels import Kernel, in_one_function
from jaxpop.io.byte_words import bytes_equal, first_flagged, words_at

_TAB, _COLON, _COMMA, _DOT, _ZERO = b"\t:,.0"
_SUSPECT = np.uint32(1 << 31)
_WORDS_IN_A_CALL = 4  # in most
_RECORDS_AT_ONCE = 2  # each step waits for the last, so the processor can do another's meanwhile

_U32 = np.uint32

Depths = tuple[str, ...]
"""The fields after GT, up to the last that is to be searched for 0: AD, DP, or "" for another."""


class FoundCalls(NamedTuple):
    """Of some records. Columns are padded with anything to a multiple of four."""

    marks: NDArray[np.uint64]
    """(records or more, samples): a call's first four bytes, above its offset in the text."""
    has_suspects: NDArray[np.bool_] | None = None
    """Whether any genotype of a record may rest on no reads; None if that was not looked for."""

    @classmethod
    def at(cls, text: NDArray[np.uint8], offsets: Rows) -> "FoundCalls":
        words = np.ndarray(len(text) - 3, "<u4", text.data, 0, (1,))[offsets]
        return cls(np.stack([offsets.astype("<u4"), words], -1).view("<u8")[..., 0])

    def offsets(self, records: Any) -> NDArray[np.int32]:
        return (self.marks[records].astype(_U32) & ~_SUSPECT).view(np.int32)

    def words(self, records: Any) -> NDArray[np.uint32]:
        return (self.marks[records] >> 32).astype("<u4")

    def suspects(self, records: Any) -> NDArray[np.bool_]:
        return self.marks[records].astype(_U32) >= _SUSPECT


def walk(
    text: NDArray[np.uint8], starts: Rows, n_samples: int, depths: Depths, size: int
) -> tuple[FoundCalls, Rows]:
    """So many calls from each start, and where the last ends, after its tab.

    The kernel is compiled for `size` records. Ask `can_fuse_loops` first.
    """
    firsts = pad(starts.astype(_U32), size + -size % _RECORDS_AT_ONCE, starts[0])
    with jax.enable_x64(True):
        found = _walk.compiled_for("one thread")(n_samples, depths, text, firsts, len(starts))
    marks, ends, suspected = map(np.asarray, found)
    has_suspects = suspected[: len(starts)] if depths else None
    return FoundCalls(marks[:size], has_suspects), ends[: len(starts)]


@partial(Kernel, static_argnums=(0, 1))
def _walk(
    n_samples: int, depths: Depths, text: Array, starts: Array, count: Array
) -> tuple[Array, Array, Array]:
    def add_records(state: tuple[Any, ...]) -> tuple[Any, ...]:
        record, marks, ends, suspected = state

        def add_calls(state: tuple[Any, ...]) -> tuple[Any, ...]:
            sample, marks, starts = state
            onward = []
            for row, at in enumerate(starts):
                words = words_at(text, at, _WORDS_IN_A_CALL)
                mark = words[0] << 32 | at | _may_be_unread(depths, text, at, words[0]) * _SUSPECT
                place = (record + row) * width + sample
                marks = lax.dynamic_update_index_in_dim(marks, mark, place, 0)
                onward.append(_after_tab(text, at + _find(_TAB, words)))
            return sample + 1, marks, onward

        start = _U32(0), marks, list(lax.dynamic_slice_in_dim(starts, record, _RECORDS_AT_ONCE))
        _, marks, lasts = lax.while_loop(lambda s: s[0] < n_samples, add_calls, start)
        own = lax.dynamic_slice_in_dim(marks, record * width, _RECORDS_AT_ONCE * width)
        seen = lax.reduce_or(own.reshape(-1, width), (1,)) & _SUSPECT > 0
        ends = lax.dynamic_update_slice_in_dim(ends, jnp.stack(lasts), record, 0)
        suspected = lax.dynamic_update_slice_in_dim(suspected, seen, record, 0)
        return record + _RECORDS_AT_ONCE, marks, ends, suspected

    size, width = len(starts), n_samples + -n_samples % 4
    start = _U32(0), jnp.zeros(size * width, jnp.uint64), starts, jnp.zeros(size, bool)
    loop = partial(lax.while_loop, lambda s: s[0] < count, add_records)
    _, marks, ends, suspected = in_one_function(loop, start)
    return marks.reshape(size, width), ends, suspected


def _may_be_unread(depths: Depths, text: Array, at: Array, word: Array) -> Array:
    """Whether a call is not missing, and may have a depth of 0, or a list that adds up to 0.

    So may one whose fields are too long to find. If it lacks them, the answer does not matter.
    """
    is_haploid = word >> 8 & 255 == _COLON
    is_suspect = ~is_haploid & (word >> 24 & 255 != _COLON) & bool(depths)
    at += jnp.where(is_haploid, _U32(2), _U32(4))
    for number, name in enumerate(depths, 1):
        words = words_at(text, at, 1 if name else 2)
        if name == "DP":
            is_suspect |= lax.dynamic_index_in_dim(text, at, keepdims=False) == _ZERO
        elif name == "AD":
            first, second, third = (words[0] >> shift & 255 for shift in (0, 8, 16))
            is_suspect |= (first <= _ZERO) & jnp.where(
                second == _COMMA, third <= _ZERO, first > _DOT
            )
        if number < len(depths):
            length = _find(_COLON, words)
            is_suspect, at = is_suspect | (length == 8 * len(words)), at + length + 1
    return is_suspect & (word & 255 != _DOT)


def _after_tab(text: Array, at: Array) -> Array:
    def is_inside(at: Array) -> Array:
        return (lax.dynamic_index_in_dim(text, at, keepdims=False) != _TAB) & (at < len(text))

    return lax.while_loop(is_inside, lambda at: at + _find(_TAB, words_at(text, at, 1)), at) + 1


def _find(byte: int, words: Array) -> Array:
    """How many bytes come before the first such one: all, if there is none."""
    *earlier, flags = (bytes_equal(word, byte) for word in words)
    passed: Any = _U32(8 * len(earlier))
    for number, own in reversed(list(enumerate(earlier))):
        flags = jnp.where(own != 0, own, flags)
        passed = jnp.where(own != 0, _U32(8 * number), passed)
    return passed + first_flagged(flags).astype(_U32)
