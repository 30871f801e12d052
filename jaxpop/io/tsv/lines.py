"""Lines of text from a kernel: the same bytes as polars writes, for about half the work.

Floats are spelled a vector at a time. A scalar loop then lays down each cell as whole words, and
the next cell overwrites what was too much.
"""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.engine.batching import aligned_empty, batch_size, cut, pad
from jaxpop.engine.kernels import Kernel, can_fuse_loops, in_one_function
from jaxpop.io.byte_words import with_words, words_at
from jaxpop.io.columns import Coded, Column, Columns, as_series
from jaxpop.io.tsv.decimals import Spelled, forms, spell
from jaxpop.io.tsv.dialect import MISSING, by_polars, joined, needs_quotes

_MOST_ROWS = 1 << 17
_BYTES_A_CALL = 6 << 20
_TILE = 1 << 10
_LISTED_NUMBERS = 1 << 14
_LONGEST = 255  # bytes in a cell, with its tab
_LONGEST_FLOAT = len("-0.000012345678901234567\t")
_WIDTHS = 16, 64, 256

_U32 = np.uint32


class _List(NamedTuple):
    """Texts to choose from. Lists are arguments: XLA aborts on a constant in a fused loop."""

    words: Any
    """(a power of two, words of the longest)."""
    lengths: Any

    @classmethod
    def of(cls, texts: Sequence[bytes]) -> "_List":
        lengths = np.fromiter(map(len, texts), np.uint8)
        words = np.array(texts, f"S{-(-int(lengths.max()) // 8) * 8}").view("<u8")
        size = batch_size(len(texts))
        with jax.enable_x64(True):
            return jax.device_put(cls(pad(words.reshape(len(texts), -1), size), pad(lengths, size)))


class _Floats(NamedTuple):
    bits: Any
    before: _List
    after: _List
    """What goes around the digits, by form."""


class _Chosen(NamedTuple):
    places: Any
    among: _List


@partial(jax.tree_util.register_dataclass, data_fields=["lengths", "text"], meta_fields=["width"])
@dataclass(frozen=True)
class _Texts:
    lengths: Any
    text: Any
    """One after another, without tabs."""
    width: int
    """The bytes that are copied for each."""


def lines(rows: Columns) -> Iterator[memoryview]:
    """In pieces, with no header. Whatever the kernel cannot write is left to polars."""
    return chain.from_iterable(map(_pieces, cut(rows, _MOST_ROWS)))


def _pieces(rows: Columns) -> Iterator[memoryview]:
    if not can_fuse_loops() or None in (columns := list(map(_column, rows.by_name.values()))):
        yield _by_polars(rows)
        return
    # The next row, and where each column of text has got to.
    cursors = np.zeros(1 + sum(isinstance(column, _Texts) for column in columns), _U32)
    while (first := int(cursors[0])) < len(rows):
        with jax.enable_x64(True):
            found = _lines.compiled_for("one thread")(columns, cursors, _U32(len(rows)))
        text, size, is_open, cursors = map(np.asarray, found)
        if is_open:
            yield _by_polars(rows[first : int(cursors[0])])
        else:  # it may wait to be written, so it should not hold much idle room
            yield (text[:size] if 4 * size > 3 * len(text) else text[:size].copy()).data


def _by_polars(rows: Columns) -> memoryview:
    by_polars(buffer := io.BytesIO(), rows())
    return buffer.getbuffer()


def _column(column: Column) -> _Floats | _Chosen | _Texts | None:
    """The kernel's input."""
    values = _as_array(column) if isinstance(column, pl.Series) else column
    if isinstance(values, Coded):
        among = _categories(values.values, _last_used(values))  # a long name would widen the rest
        return among and _chosen(values.places, among)
    if isinstance(values, np.ndarray):
        if values.dtype == np.float64:
            return _floats(values)
        if values.dtype.kind in "iu" and values.min() >= 0 and values.max() < _LISTED_NUMBERS:
            return _chosen(values, _numbers())
    series = as_series(column)
    if (kind := series.dtype) in (pl.String, pl.Categorical, pl.Boolean) or kind.is_integer():
        return _texts(_filled(series.cast(pl.String), MISSING))
    return None


def _as_array(values: pl.Series) -> Column:
    if isinstance(kind := values.dtype, pl.Enum):
        places = _filled(values.to_physical(), len(kind.categories)).to_numpy()
        return Coded(places, (*kind.categories.to_list(), None))
    if kind == pl.Float64 or (kind.is_integer() and not values.has_nulls()):
        return values.to_numpy()
    return values


def _floats(values: NDArray[np.float64]) -> _Floats | _Chosen:
    if _are_zero_or_missing(values[:_TILE]) and _are_zero_or_missing(values):
        return _chosen(np.isnan(values), _zero_or_missing())  # as an exact test's errors are
    return _Floats(pad(values.view(np.uint64), _MOST_ROWS), *_affixes())


def _are_zero_or_missing(values: NDArray[np.float64]) -> bool:
    return bool((np.isnan(values) | (values.view(np.uint64) == 0)).all())


def _filled(values: pl.Series, filler: int | str) -> pl.Series:
    """`fill_null` would wait for another thread."""
    if not values.has_nulls():
        return values
    return values.zip_with(values.is_not_null(), pl.Series([filler], dtype=values.dtype))


def _chosen(places: NDArray[Any], among: _List) -> _Chosen:
    room = aligned_empty((_MOST_ROWS,), np.uint16)  # what is past the rows is never read
    room[: len(places)] = places
    return _Chosen(room, among)


def _texts(values: pl.Series) -> _Texts | None:
    text, lengths = joined(values), values.str.len_bytes().to_numpy()
    if lengths.min() == 0 or (longest := lengths.max()) >= _LONGEST or needs_quotes(text):
        return None
    width = next(width for width in _WIDTHS if width >= longest)
    size = batch_size(max(len(text), _WIDTHS[0] * _MOST_ROWS)) + width
    room = pad(np.frombuffer(text, np.uint8), size)
    return _Texts(pad(lengths.astype(np.uint8), _MOST_ROWS), room, width)


def _last_used(column: Coded) -> int:
    """The place of the last name that occurs."""
    places, last = column.places, int(column.places.max())
    return last if column.values[last] is not None else int((places * (places < last)).max())


@lru_cache(maxsize=64)
def _categories(values: tuple[str | None, ...], last_used: int) -> _List | None:
    used = values[: last_used + 1]
    names = [(MISSING if name is None else name).encode() for name in used]
    if len(values) >> 16 or set(map(len, names)) - set(range(1, _LONGEST)):
        return None
    names += [MISSING.encode()] * (len(values) - len(names))
    return None if needs_quotes(b"".join(names)) else _List.of([name + b"\t" for name in names])


@partial(Kernel, wide=True, staged=True)
def _lines(columns: list[Any], cursors: Array, count: Array) -> tuple[Any, ...]:
    """Lines until there is no more room: their text, its length, whether a float in it was left
    unspelled, and the new cursors."""
    floats = [column.bits for column in columns if isinstance(column, _Floats)]

    def add_tile(state: tuple[Any, ...]) -> tuple[Any, ...]:
        is_open, _, (first, *_) = state
        tiles = [lax.dynamic_slice_in_dim(bits, first, _TILE) for bits in floats]
        spelled = spell(jnp.concatenate(tiles or [jnp.zeros(1, jnp.uint64)]))
        stop = jnp.minimum(first + _TILE, count)

        def add_row(state: tuple[Any, ...]) -> tuple[Any, ...]:
            line, cursors = state
            at = jnp.minimum(line.at, room)  # so that the compiler sees each store to be inside
            return _with_row(_Line(line.text, at), columns, spelled, cursors)

        add_rows = partial(lax.while_loop, lambda state: state[1][0] < stop, add_row)
        return is_open | spelled.is_open.any(), *in_one_function(add_rows, state[1:])

    def goes_on(state: tuple[Any, ...]) -> Array:
        _, line, (first, *_) = state
        return (first < count) & (line.at < _BYTES_A_CALL)

    room = _BYTES_A_CALL + _TILE * sum(map(_most_bytes, columns))
    empty = _Line(jnp.zeros(room + 4 * _LONGEST * len(columns), jnp.uint8), jnp.uint32(0))
    is_open, line, onward = lax.while_loop(goes_on, add_tile, (False, empty, list(cursors)))
    return *line, is_open, jnp.stack(onward)


def _most_bytes(column: Any) -> int:
    if isinstance(column, _Chosen):
        return 8 * column.among.words.shape[1]
    return column.width + 1 if isinstance(column, _Texts) else _LONGEST_FLOAT


def _with_row(
    line: "_Line", columns: list[Any], spelled: Spelled, cursors: list[Array]
) -> tuple["_Line", list[Array]]:
    onward = [cursors[0] + 1]
    row, in_tile = cursors[0] % _MOST_ROWS, cursors[0] % _TILE
    for column in columns:
        if isinstance(column, _Floats):
            form, words = _at(spelled.form, in_tile), [_at(own, in_tile) for own in spelled.words]
            line = line.with_choice(column.before, form)
            line = line.with_words(words, _at(spelled.length, in_tile))
            line, in_tile = line.with_choice(column.after, form), in_tile + _TILE
        elif isinstance(column, _Chosen):
            line = line.with_choice(column.among, _at(column.places, row))
        else:
            start, length = cursors[len(onward)], _at(column.lengths, row)
            line = line.with_text(column, start, length).with_byte("\t")
            onward.append(start + length)
    return _Line(line.text, line.at - 1).with_byte("\n"), onward


@cache
def _numbers() -> _List:
    return _List.of([b"%d\t" % number for number in range(_LISTED_NUMBERS)])


@cache
def _zero_or_missing() -> _List:
    return _List.of([b"0.0\t", f"{MISSING}\t".encode()])


@cache
def _affixes() -> tuple[_List, _List]:
    before, after = zip(*forms(MISSING), strict=True)
    return _List.of([*map(str.encode, before)]), _List.of([f"{end}\t".encode() for end in after])


class _Line(NamedTuple):
    text: Array
    at: Array

    def with_words(self, words: Sequence[Array], length: Any) -> "_Line":
        return _Line(with_words(self.text, words, self.at), self.at + length)

    def with_choice(self, among: _List, place: Array) -> "_Line":
        (size, width), words = among.words.shape, among.words.ravel()
        place = place.astype(_U32) % size
        chosen = [_at(words, place * width + number) for number in range(width)]
        return self.with_words(chosen, _at(among.lengths, place))

    def with_text(self, column: _Texts, start: Array, length: Array) -> "_Line":
        return self.with_words(list(words_at(column.text, start, column.width // 8)), length)

    def with_byte(self, mark: str) -> "_Line":
        text = lax.dynamic_update_index_in_dim(self.text, np.uint8(ord(mark)), self.at, 0)
        return _Line(text, self.at + 1)


def _at(values: Array, place: Array) -> Array:
    return lax.dynamic_index_in_dim(values, place, keepdims=False)
