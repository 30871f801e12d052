"""Some columns of a long .bim or .pvar, by a kernel, which is quicker than polars.

Blanks are marked in a string of bits. A scalar loop goes from mark to mark and copies the words
that are wanted, and these are then read a vector at a time.
"""

from functools import partial
from io import BufferedIOBase
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.engine.batching import ALIGNMENT, aligned_empty
from jaxpop.engine.kernels import Kernel, in_one_function
from jaxpop.io.byte_words import HIGH_BITS, ONES, joined_digits, with_words, words_at

_U32, _U64 = np.uint32, np.uint64
_MARGIN = ALIGNMENT  # zeros on either side of the text
_WINDOW = 56  # the marks in a word that begins within any byte
_GATHER_HIGH_BITS = _U64(0x0002040810204081)  # into the product's last byte
_NEWLINE = np.uint8(ord("\n"))
_FEW_RUNS = 8


class _Layout(NamedTuple):
    most_lines: int
    n_columns: int
    chrom: int
    pos: int
    texts: tuple[int, ...]


class _Copied(NamedTuple):
    """What the loop has taken from the lines so far."""

    n_lines: Any
    at: Any
    are_whole: Any
    words: list[Array]
    """By line, the two with which CHROM begins and the two with which POS ends."""
    texts: list[tuple[Array, Any]]
    """Each column's cells, one to a line, and their length."""


def plain_columns(
    file: BufferedIOBase,
    size: int,
    room: tuple[int, int],
    columns: tuple[str, ...],
    texts: list[str],
) -> pl.DataFrame | None:
    """CHROM, POS and the columns `texts` of the next `size` bytes. The kernel is compiled with
    `room` for so many lines and bytes. Ask `can_fuse_loops` first.

    None unless the lines are plain: UTF-8 with a single blank after each field, chromosomes of up
    to 15 ASCII characters, and positions of up to 15 digits. A line that is broken in two counts
    as one.
    """
    most_lines, most_bytes = room
    text = aligned_empty((most_bytes + 2 * _MARGIN,), np.uint8)
    text[:_MARGIN] = 0
    end = _MARGIN + file.readinto(text.data[_MARGIN : _MARGIN + size])
    end += int(text[end - 1] != _NEWLINE)  # the last line of all is given its end
    text[end - 1], text[end:] = _NEWLINE, 0
    chrom, pos, *others = map(columns.index, ["CHROM", "POS", *texts])
    layout = _Layout(most_lines, len(columns), chrom, pos, tuple(others))
    with jax.enable_x64(True):
        found = _columns.compiled_for("one thread")(layout, text.view("<u8"), text, _U32(end))
    count, is_plain, name_words, is_new, positions, cells = jax.tree.map(np.asarray, found)
    if not is_plain:
        return None
    firsts = np.flatnonzero(is_new[:count])
    names = np.stack([words[firsts] for words in name_words], 1).view("S16")[:, 0]
    chroms = _repeated(pl.Series(names).cast(pl.String), np.diff(firsts, append=count))
    fields = {"CHROM": chroms, "POS": pl.Series(positions[:count])}
    try:
        for name, (lines, length) in zip(texts, cells, strict=True):
            fields[name] = pl.read_lines(lines[:length].tobytes()).to_series()
        return pl.DataFrame(fields)
    except (pl.exceptions.PolarsError, OSError):
        return None


def _repeated(names: pl.Series, lengths: NDArray[np.intp]) -> pl.Series:
    if len(names) > _FEW_RUNS:
        return names.gather(np.repeat(np.arange(len(names), dtype=_U32), lengths))
    runs = [names.new_from_index(*run) for run in enumerate(lengths.tolist())]
    return pl.concat(runs, rechunk=True)


@partial(Kernel, wide=True, staged=True, static_argnums=0)
def _columns(layout: _Layout, words: Array, text: Array, end: Array) -> tuple[Any, ...]:
    """`words` and `text` are the same bytes."""

    def goes_on(copied: _Copied) -> Array:
        return (copied.at < end) & (copied.n_lines < layout.most_lines)

    stage = lax.optimization_barrier
    marks = stage((_blanks(words) * _GATHER_HIGH_BITS >> 56).astype(jnp.uint8))
    no_words = [jnp.zeros(layout.most_lines, jnp.uint64)] * 4
    no_cells = [(jnp.zeros_like(text), _U32(0))] * len(layout.texts)
    loop = partial(lax.while_loop, goes_on, partial(_with_line, layout, marks, text))
    copied = in_one_function(loop, _Copied(_U32(0), _U32(_MARGIN), True, no_words, no_cells))

    low, high = stage(_first_field(*copied.words[:2]))
    positions = stage(_last_number(*copied.words[2:]))
    is_odd = (positions < 0) | ((low | high) & HIGH_BITS > 0) | (high >> 56 > 0)
    is_odd &= jnp.arange(layout.most_lines) < copied.n_lines
    is_plain = copied.are_whole & (copied.at == end) & (stage(is_odd.astype(jnp.uint8)).max() == 0)
    is_plain &= _blanks_after_blanks(marks) == _MARGIN - 1 + len(text) - end  # all are margin
    is_new = jnp.append(True, (low[1:] != low[:-1]) | (high[1:] != high[:-1]))
    return copied.n_lines, is_plain, (low, high), is_new, positions, copied.texts


def _with_line(layout: _Layout, marks: Array, text: Array, copied: _Copied) -> _Copied:
    def window(at: Array) -> tuple[Array, Array]:
        return at, words_at(marks, at >> 3, 1)[0] >> (at & 7).astype(_U64) & _U64(2**_WINDOW - 1)

    (base, ahead), starts = window(copied.at), [copied.at]
    for _ in range(layout.n_columns):
        base, ahead = lax.while_loop(
            lambda state: state[1] == 0, lambda state: window(state[0] + _WINDOW), (base, ahead)
        )
        starts.append(base + lax.population_count(ahead ^ ahead - _U64(1)).astype(_U32))
        ahead &= ahead - _U64(1)
    chrom, pos_end, onward = starts[layout.chrom], starts[layout.pos + 1] - 1, starts[-1]
    words = [
        lax.dynamic_update_index_in_dim(own, words_at(text, at, 1)[0], copied.n_lines, 0)
        for own, at in zip(copied.words, [chrom, chrom + 8, pos_end - 16, pos_end - 8], strict=True)
    ]
    texts = [
        _with_cell(*own, text, starts[column], starts[column + 1] - 1)
        for own, column in zip(copied.texts, layout.texts, strict=True)
    ]
    is_whole = lax.dynamic_index_in_dim(text, onward - 1, keepdims=False) == _NEWLINE
    return _Copied(copied.n_lines + 1, onward, copied.are_whole & is_whole, words, texts)


def _with_cell(
    cells: Array, length: Array, text: Array, start: Array, end: Array
) -> tuple[Array, Array]:
    def copy(state: tuple[Array, Any]) -> tuple[Array, Any]:
        cells, done = state
        return with_words(cells, words_at(text, start + done, 2), length + done), done + 16

    cells, _ = lax.while_loop(lambda state: start + state[1] < end, copy, copy((cells, _U32(0))))
    last = length + end - start
    return lax.dynamic_update_index_in_dim(cells, _NEWLINE, last, 0), last + 1


def _blanks(words: Array) -> Array:
    """The high bit of each byte that is a space or less."""
    return ~((words & ~HIGH_BITS) + ONES * _U64(0x7F - ord(" ")) | words) & HIGH_BITS


def _blanks_after_blanks(marks: Array) -> Array:
    bits = lax.bitcast_convert_type(marks.reshape(-1, 8), jnp.uint64)
    before = bits << 1 | jnp.append(_U64(0), bits[:-1]) >> 63
    return lax.population_count(bits & before).sum()


def _first_field(low: Array, high: Array) -> tuple[Array, Array]:
    """With zeros from the first blank on."""
    before = [flags - _U64(1) & ~flags for flags in (_blanks(low) >> 7, _blanks(high) >> 7)]
    return low & before[0], jnp.where(_blanks(low) > 0, 0, high & before[1])


def _last_number(first: Array, second: Array) -> Array:
    """The digits after the last blank of two words; -1 if there is anything else, or no blank."""
    bits = [lax.clz(_blanks(word)) for word in (first, second)]
    lengths = jnp.where(bits[1] < 64, 0, bits[0]), bits[1]
    is_number, number = lengths[0] < 64, jnp.zeros_like(first)
    for word, length in zip((first, second), lengths, strict=True):
        digits = (word ^ ONES * _U64(ord("0"))) >> 64 - length << 64 - length
        is_number &= (digits | digits + ONES * _U64(6)) & ONES * _U64(0xF0) == 0
        number = number * _U64(10**8) + joined_digits(digits)
    return jnp.where(is_number, number.astype(jnp.int64), -1)
