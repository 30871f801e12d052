"""The main track of a .pgen's records, straight to PLINK 1's two-bit codes.

pgenlib can give only a byte a call, which takes over twice as long. The format is that of Chang's
PLINK 2 file format specification. Whatever is unknown or inconsistent here is left to pgenlib.
"""

from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.data.packed_counting import spare_rows
from jaxpop.engine.batching import aligned_empty, batch_size, pad
from jaxpop.engine.kernels import Kernel, in_one_function

_MAGIC = b"\x6c\x1b\x10"  # with the mode of variable-width records
_VARIANTS_IN_A_SECTION = 1 << 16
_GROUP = 64  # entries of a difflist, of which the first has a whole sample number
_MOST_SAMPLES = (1 << 24) - 1
# The low three bits of a record's type. From 4 on, it lists the calls that differ from type - 4.
_PLAIN, _ONE_BIT, _LIKE_EARLIER, _INVERSE_OF_EARLIER, _RESERVED = 0, 1, 2, 3, 5

_U32 = np.uint32


class _Records(NamedTuple):
    kinds: Any
    starts: Any
    ends: Any


def read_packed(path: Path, n_samples: int, start: int, count: int) -> NDArray[np.uint8] | None:
    """(count, bytes), from the variant `start` on. Any ALT allele counts as the first."""
    rows, width = batch_size(count), -(-n_samples // 4)
    with path.open("rb") as file:
        if n_samples > _MOST_SAMPLES or (index := _index(file, start, count)) is None:
            return None
        first, size = int(index.starts[0]), int(index.ends[-1] - index.starts[0])
        if not 0 <= size <= 2 * (rows + 1) * width:  # dosages, which pgenlib skips unread
            return None
        room = (1 + (size > (rows + 1) * width)) * (rows + 1) * width
        data = aligned_empty((room + width + 16,), np.uint8)
        file.seek(first)
        if file.readinto(data[:size].data) != size:
            return None
    own = index.kinds, index.starts - first, index.ends - first
    records = _Records(*(pad(field.astype(_U32), rows + 1) for field in own))
    with jax.enable_x64(True):
        bits, is_sound = _decode.compiled_for("large, one thread")(n_samples, data, records, count)
    return np.asarray(bits)[:count] if is_sound else None


def _index(file: BinaryIO, start: int, count: int) -> _Records | None:
    """Of those variants, after the last up to `start` that does not depend on an earlier one."""
    head = file.read(12)
    if head[:3] != _MAGIC or head[11] & 8:
        return None
    n_variants, layout = int.from_bytes(head[3:7], "little"), head[11]
    type_bits, length_bytes = 8 if layout & 4 else 4, 1 + (layout & 3)
    bits_a_variant = type_bits + 8 * (length_bytes + (layout >> 4 & 3)) + (layout >> 6 == 3)
    offsets = np.frombuffer(file.read(8 * -(-n_variants // _VARIANTS_IN_A_SECTION)), "<i8")
    body, (first, skip) = file.tell(), divmod(start, _VARIANTS_IN_A_SECTION)
    sections = []
    for section in range(first, (start + count - 1) // _VARIANTS_IN_A_SECTION + 1):
        n = min(_VARIANTS_IN_A_SECTION, n_variants - section * _VARIANTS_IN_A_SECTION)
        file.seek(body + section * _VARIANTS_IN_A_SECTION * bits_a_variant // 8)
        types = np.frombuffer(file.read(-(-n * type_bits // 8)), np.uint8)
        if type_bits == 4:
            types = (types & 15 | types.astype("<u2") >> 4 << 8).view(np.uint8)[:n]
        stored = np.frombuffer(file.read(n * length_bytes), np.uint8)
        if len(stored) < n * length_bytes:
            return None
        lengths = stored[::length_bytes].astype(np.uint32)
        for i in range(1, length_bytes):
            lengths |= stored[i::length_bytes].astype(np.uint32) << 8 * i
        ends = offsets[section] + np.cumsum(lengths, dtype=np.int64)
        sections.append((types & 7, ends - lengths, ends))
    kinds, starts, ends = map(np.concatenate, zip(*sections, strict=True))
    if not len(whole := np.flatnonzero(~_is_relative(kinds[: skip + 1]))):
        return None
    own = slice(skip, skip + count)
    if (starts[own][1:] != ends[own][:-1]).any():
        return None
    return _Records._make(
        np.append(field[whole[-1]], field[own]) for field in (kinds, starts, ends)
    )


def _is_relative(kind: Any) -> Any:
    return (kind == _LIKE_EARLIER) | (kind == _INVERSE_OF_EARLIER)


@partial(Kernel, wide=True, static_argnums=0)
def _decode(n: int, data: Array, records: _Records, count: Array) -> tuple[Array, Array]:
    """Rows have the .pgen's own codes until they are stored."""
    width, one_bit_bytes = -(-n // 4), -(-n // 8)
    room = 2 * one_bit_bytes
    real = np.full(width, 0xFF, np.uint8)
    real[-1] >>= 2 * (-n % 4)

    def of_one_bit(at: Array) -> Array:
        """A byte names two codes, as the lower and their difference. A bit a call chooses."""
        x = lax.dynamic_slice_in_dim(data, at + 1, room // 2).astype(jnp.uint16)
        for shift, mask in ((4, 0x0F0F), (2, 0x3333), (1, 0x5555)):
            x = (x | x << shift) & mask
        pair = _element(data, at).astype(jnp.uint16)
        return lax.bitcast_convert_type(x * (pair & 3) + (pair >> 2) * 0x5555, jnp.uint8).ravel()

    def add_record(state: tuple[Any, ...]) -> tuple[Any, ...]:
        number, earlier, bits, is_sound = state
        kind, at, end = (_element(field, number) for field in records)
        forms = [
            lambda: lax.dynamic_slice_in_dim(data, at, room),
            lambda: of_one_bit(at),
            lambda: earlier,
            lambda: jnp.full(room, (kind & 3).astype(jnp.uint8) * 0x55),
        ]
        row = lax.switch(jnp.where(kind < 2, kind, 2 + (kind >> 2)).astype(jnp.int32), forms)
        pair = _element(data, at)
        is_sound &= (kind != _ONE_BIT) | ((pair & 3 > 0) & ((pair >> 2) + (pair & 3) < 4))
        difflist = at + jnp.where(kind == _ONE_BIT, _U32(1 + one_bit_bytes), 0)
        length, after = _running_sums(data, difflist, 1, 2)
        length = jnp.where(kind == _PLAIN, 0, jnp.minimum(length.astype(_U32), n + 1))
        row, after, last = _with_differences(n, data, after, length, row)
        after = jnp.where(kind == _PLAIN, at + width, after)
        is_sound &= (kind != _RESERVED) & (length <= n) & (after <= end) & (last < n)
        earlier = jnp.where(_is_relative(kind), earlier, row)
        row = row[:width]
        row ^= ~row << 1 & jnp.where(kind == _INVERSE_OF_EARLIER, np.uint8(0xAA), 0)
        row = ~(row ^ (row >> 1 & 0x55)) & real  # as `calls.pack_dosages`
        place = jnp.maximum(number, 1) - 1
        return number + 1, earlier, lax.dynamic_update_index_in_dim(bits, row, place, 0), is_sound

    bits = lax.empty((len(records.kinds) + spare_rows(width), width), jnp.uint8)
    start = _U32(0), jnp.zeros(room, jnp.uint8), bits, True
    return in_one_function(partial(lax.while_loop, lambda s: s[0] <= count, add_record), start)[2:]


def _with_differences(
    n: int, data: Array, at: Array, length: Array, row: Array
) -> tuple[Array, Array, Array]:
    """The row after a difflist, where that ends, and the greatest sample number in it.

    It has each group's first sample, the groups' sizes, the codes, and the gaps between samples.
    """
    id_bytes, n_groups = -(-n.bit_length() // 8), (length + _GROUP - 1) // _GROUP
    codes = at + n_groups * (id_bytes + 1) - jnp.minimum(n_groups, 1)

    at_once = 4 if n < 1 << 14 else 2  # so many gaps always fit in a word
    lane = 64 // at_once

    def set_some(state: tuple[Any, ...]) -> tuple[Any, ...]:
        """The gaps are added up a step ahead, or XLA would do that again for each entry."""
        entry, stop, first, offsets, ahead, row = state
        own = _element(data, codes + (entry >> 2)) >> (2 * (entry & 3) if at_once < 4 else 0)
        later = (
            first + (offsets >> lane * i & (1 << lane) - 1).astype(_U32) for i in range(at_once)
        )
        *samples, last = first, *later
        # Entries past the end have no gap. They come first, and the last true one overwrites them.
        for i in reversed(range(at_once)):
            place, shift = samples[i] >> 2, 2 * (samples[i] & 3)
            byte = _element(row, place) & ~(3 << shift) | (own >> 2 * i & 3) << shift
            row = lax.dynamic_update_index_in_dim(row, byte.astype(row.dtype), place, 0)
        entry += at_once
        coming = _running_sums(data, ahead, stop - jnp.minimum(entry + 1, stop), at_once)
        return entry, stop, jnp.minimum(last, n), *coming, row

    def set_group(state: tuple[Any, ...]) -> tuple[Any, ...]:
        group, row, gaps, last = state
        sample = sum(_element(data, at + group * id_bytes + i) << 8 * i for i in range(id_bytes))
        entry, stop = group * _GROUP, jnp.minimum(length, (group + 1) * _GROUP)
        start = entry, stop, sample, *_running_sums(data, gaps, stop - entry - 1, at_once), row
        _, _, sample, _, gaps, row = lax.while_loop(lambda s: s[0] < s[1], set_some, start)
        return group + 1, row, gaps, jnp.maximum(last, sample)

    start: Any = _U32(0), row, codes + ((length + 3) >> 2), _U32(0)
    return lax.while_loop(lambda s: s[0] < n_groups, set_group, start)[1:]


def _running_sums(data: Array, at: Array, count: Any, lanes: int) -> tuple[Array, Array]:
    """Of the next `count` varints, each in one of a word's `lanes`; and where the last ends.

    If one has more bytes than its lane, all are greater than any that has no more.
    """
    word = lax.bitcast_convert_type(lax.dynamic_slice_in_dim(data, at, 8), jnp.uint64)
    size, every = 8 // lanes, np.uint64(sum(1 << 64 // lanes * i for i in range(lanes)))
    lasts, start = ~word & np.uint64(0x8080808080808080), jnp.uint64(0)
    apart = taken = start
    for i in range(lanes):
        through = lasts ^ lasts - 1
        apart |= (word & through) >> (start & 63) << 8 * size * i
        start, lasts = lax.population_count(through), lasts & lasts - 1
        taken = jnp.where(count > i, through, taken)
    apart &= ~(~np.uint64(0) << (8 * size * jnp.minimum(count, lanes)).astype(jnp.uint64))
    sums = every * sum(apart >> j & every * 0x7F << 7 * j for j in range(size))
    is_long = apart & every << 8 * size - 1 > 0
    end = at + (lax.population_count(taken) >> 3).astype(_U32)
    return jnp.where(is_long, every << 7 * size, sums), end


def _element(array: Array, place: Array) -> Array:
    return lax.dynamic_index_in_dim(array, place, keepdims=False).astype(_U32)
