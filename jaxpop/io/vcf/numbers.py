"""The numbers beside the calls of VCF text.

Whole numbers at a site of two alleles are parsed eight bytes at a time, by arithmetic on words.
Any other record goes to polars. Where AD and DP only have to show the depth of a large file, a
sample of its records is parsed, and in the rest just the calls that may have no reads.
"""

import zlib
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.data.calls import Rows
from jaxpop.data.filters import LocusFilter
from jaxpop.engine.batching import cut, floor_power_of_two, map_rows
from jaxpop.engine.kernels import Kernel
from jaxpop.io import sequenced
from jaxpop.io.byte_words import HIGH_BITS, ONES, bytes_equal, first_flagged, joined_digits
from jaxpop.io.sequenced import UNKNOWN, Field
from jaxpop.io.text.decoding import utf8_or_windows
from jaxpop.io.vcf.calls import Flags
from jaxpop.io.vcf.lines import Lines
from jaxpop.io.vcf.walking import Depths, FoundCalls

DEPTH_FROM_ONE_IN = 32

_LENGTHS = {"AD": 2, "DP": 1, "GQ": 1, "PL": 3}
_TAB, _COLON, _COMMA, _DOT = b"\t:,."
_DIPLOID = r"^[0-9.]+[/|][0-9.]+:"
_CALLS_AT_ONCE, _PARSED_IN_CACHE = 1 << 18, 1 << 17
_SUSPECTS_AT_ONCE = 1 << 12
_MOST_SUSPECTS, _MOST_DIGITS = 1 / 4, 6


def sample_of_records(lines: Lines) -> Flags:
    """Chosen by their text, so that it does not depend on how the file is cut. Positions alone
    would not do: RAD tags have few."""
    keys = np.fromiter(map(zlib.crc32, lines.sites), np.int64) + lines.stops - lines.starts
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return mixed <= np.iinfo(np.uint64).max // DEPTH_FROM_ONE_IN


class Numbers:
    """Gathers the `sequenced.wanted` fields of a piece's records."""

    def __init__(
        self,
        lines: Lines,
        formats: list[bytes],
        n_alleles: Callable[[], NDArray[np.integer]],
        samples: tuple[str, ...],
        rules: LocusFilter,
        error: Callable[[int, str], Exception],
        is_large: bool = False,
    ) -> None:
        """A sample of the records is enough to show the depth of a file that `is_large`."""
        self._lines, self._samples, self._rules, self._error = lines, samples, rules, error
        self._formats = formats
        places: dict[str, dict[bytes, int]] = {}
        for keys in set(formats):
            names = keys.decode("latin-1").split(":")
            for name in sequenced.wanted(names, rules):
                places.setdefault(name, {})[keys] = names.index(name)
        self._places = {
            name: np.array([own.get(keys, -1) for keys in formats], np.int32)
            for name, own in places.items()
        }
        is_glance = all(n in ("AD", "DP") and not sequenced.is_strict(n, rules) for n in places)
        is_glance &= all(own.all() for own in self._places.values())  # a colon comes first
        is_glance &= is_large and bool(places) and not rules.evidence
        self._shows_depth = sample_of_records(lines) if is_glance else None
        self._n_alleles = n_alleles() if places else np.empty(0, int)
        shape = len(formats), len(samples)
        self.fields = {name: Field.blank(name, shape, rules) for name in places}

    @property
    def depths(self) -> Depths:
        """The fields that matter only where they are 0. AD's test will do for DP too."""
        if self._shows_depth is None:
            return ()
        names = {int(at): n for n in ("DP", "AD") for at in np.unique(self._places.get(n, -1))}
        return tuple(names.get(place, "") for place in range(1, max(names) + 1))

    def add(self, rows: Rows, found: FoundCalls, size: int) -> None:
        """Kernels take `size` records."""
        if not self.fields:
            return
        if self._shows_depth is None:
            self._add_whole(rows, found.offsets(slice(len(rows))), size)
            return
        shown = self._shows_depth[rows]
        whole = shown | self._add_unread(rows, found, ~shown)
        if whole.any():
            few = size if whole.all() else max(1, size // DEPTH_FROM_ONE_IN // 2)
            self._add_whole(rows[whole], found.offsets(np.flatnonzero(whole)), few)
        for field in self.fields.values():
            field.count[rows[whole & ~shown]] = _only_zeros(field.count[rows[whole & ~shown]])

    def _add_whole(self, rows: Rows, starts: NDArray[np.integer], size: int) -> None:
        for name, places in self._places.items():
            left = places[rows] >= 0
            if name in _LENGTHS and left.any():
                field, regular = self._parsed(name, rows, starts[:, : len(self._samples)], size)
                self.fields[name].put(rows, field)
                left &= ~regular
            for some in cut(rows[left], max(1, _CALLS_AT_ONCE // len(self._samples))):
                self.fields[name].put(some, self._any_form(name, some))

    def _add_unread(self, rows: Rows, found: FoundCalls, among: Flags) -> Flags:
        """Note the calls of no reads `among` some records. Gives those to parse whole instead."""
        if found.has_suspects is None:
            return among
        whole, doubted = np.zeros_like(among), np.flatnonzero(among & found.has_suspects)
        suspects = found.suspects(doubted)
        whole[doubted] = suspects.sum(1) > _MOST_SUSPECTS * len(self._samples)
        suspects[whole[doubted]] = False
        which, sample = np.divmod(np.flatnonzero(suspects), suspects.shape[1])
        record = doubted[which]
        starts = found.offsets((record, sample))[:, None]
        for name, own in self.fields.items() if len(record) else ():
            field, regular = self._parsed(name, rows[record], starts, _SUSPECTS_AT_ONCE)
            own.count[rows[record], sample] = _only_zeros(field.count[:, 0])
            whole[record[~regular]] = True
        return whole

    def _parsed(
        self, name: str, rows: Rows, starts: NDArray[np.integer], size: int
    ) -> tuple[Field, Flags]:
        """The field of some calls of each record, and the records of which that is right."""
        suits = (self._n_alleles[rows] == 2) | (_LENGTHS[name] == 1)
        places = np.where(suits, self._places[name][rows], -1).astype(np.int32)
        layout, words = (name, name == self._rules.evidence), self._lines.text.view("<u8")
        size = min(size, floor_power_of_two(_PARSED_IN_CACHE // starts.shape[1]))
        with jax.enable_x64(True):
            field, regular = map_rows(
                partial(_parse, layout, words), starts.astype(np.int32), places, rows=size
            )
        return field, regular & (suits | (self._places[name][rows] < 0))

    def _any_form(self, name: str, rows: Rows) -> Field:
        lines, n_samples = self._lines, len(self._samples)
        records = [
            utf8_or_windows(lines.text[lines.starts[row] : lines.stops[row] - 1].tobytes())
            for row in rows
        ]
        calls = pl.Series(records).str.split("\t").explode(empty_as_null=False)
        places = pl.Series(self._places[name][rows].repeat(n_samples))
        texts = calls.str.split(":").list.get(places, null_on_oob=True).fill_null(".")
        lists = texts.str.split(",")
        n_given, items = lists.list.len().to_numpy().astype(int), lists.explode(empty_as_null=False)
        numbers = items.cast(pl.Float32, strict=False).fill_nan(None)

        def fault(row: int, sample: int, cause: str) -> Exception:
            shown = texts[row * n_samples + sample][:40]
            whose = f"the {name} {shown!r} of sample {self._samples[sample]!r}"
            return self._error(rows[row], f"{whose} {cause}")

        owner = np.arange(len(texts)).repeat(n_given)
        is_absent = items.str.to_lowercase().is_in([".", "nan"]) | (texts[owner] == "")
        unreadable = owner[(numbers.is_null() & ~is_absent).to_numpy()]
        if len(unreadable) and sequenced.is_strict(name, self._rules):
            raise fault(*divmod(int(unreadable[0]), n_samples), "is not made of numbers")
        n_alleles = self._n_alleles[rows]
        most = min(n_given.max(), max(3, n_alleles.max() * (n_alleles.max() + 1) // 2))
        values = np.full((len(texts), most), np.nan, np.float32)
        column = np.arange(len(owner)) - (np.cumsum(n_given) - n_given)[owner]
        values[owner[column < most], column[column < most]] = numbers.to_numpy()[column < most]
        values[unreadable] = np.nan
        shape = len(rows), n_samples
        is_diploid = calls.str.contains(_DIPLOID).to_numpy().reshape(shape)
        is_diploid = (
            is_diploid | ~np.array([self._formats[row].startswith(b"GT") for row in rows])[:, None]
        )
        layout = n_given.reshape(shape), n_alleles, is_diploid
        return sequenced.of_values(name, values.reshape(*shape, -1), *layout, self._rules, fault)


def _only_zeros(count: NDArray[np.int16]) -> NDArray[np.int16]:
    return np.where(count == 0, count, UNKNOWN)


@partial(Kernel, light=True, wide=True, staged=True, static_argnums=0)
def _parse(
    layout: tuple[str, bool], words: Array, starts: Array, places: Array
) -> tuple[Field, Array]:
    """The field that stands at each record's place, and whether all its calls were regular.

    Each step leaves one array, since XLA would repeat its work for every further one.
    """
    name, with_evidence = layout
    at, is_there = _after_colons(words, starts, places[:, None])
    values, regular = [], jnp.ones(at.shape, bool)
    for number in range(_LENGTHS[name]):
        found = lax.optimization_barrier(_number(_word_at(words, at)))
        value, length, ends, goes_on = found >> 8, found & 15, found & 16 > 0, found & 32 > 0
        if number == 0:
            is_there &= ~((value == UNKNOWN) & ends)
        regular &= (length > 0) & (ends if number == _LENGTHS[name] - 1 else goes_on)
        values.append(jnp.where(is_there, value, UNKNOWN))
        at += length + 1
    values, faulty = lax.optimization_barrier((values, (is_there & ~regular).astype(jnp.uint8)))
    if name == "AD":
        field = sequenced.of_reads(values[0], values[1], with_evidence)
    elif name == "PL":
        phreds = [jnp.where(value < 0, jnp.nan, value.astype(jnp.float32)) for value in values]
        field = sequenced.of_phreds(phreds, with_evidence)
    else:
        field = sequenced.of_count(values[0])
    return field, faulty.max(1) == 0


def _after_colons(words: Array, at: Array, count: Array) -> tuple[Array, Array]:
    """Where the text stands after so many colons, and whether the call has that many."""

    def step(state: Array) -> Array:
        at, left = _halves(state)
        word = _word_at(words, at)
        colon, tab = (first_flagged(bytes_equal(word, byte)) for byte in (_COLON, _TAB))
        left_now = jnp.where(tab < colon, -1, left - (colon < 8))
        return jnp.where(left > 0, _joined(at + jnp.minimum(colon + 1, 8), left_now), state)

    at, left = _halves(lax.while_loop(lambda s: _halves(s.max())[1] > 0, step, _joined(at, count)))
    return at, left == 0


def _joined(low: Array, high: Array) -> Array:
    return low.astype(jnp.int64) | high.astype(jnp.int64) << 32


def _halves(pair: Array) -> tuple[Array, Array]:
    return pair.astype(jnp.int32), (pair >> 32).astype(jnp.int32)


def _number(word: Array) -> Array:
    """The whole number or dot that a word starts with, above a byte. That holds its length, which
    is 0 for anything else, 16 if the field ends after it, and 32 if a comma follows."""
    digits = word ^ ONES * np.uint64(ord("0"))
    length = first_flagged((digits + ONES * np.uint64(0x76) | digits) & HIGH_BITS)
    length = jnp.where(length > _MOST_DIGITS, 0, length)
    value = joined_digits(digits << (64 - 8 * length).astype(jnp.uint64))
    is_dot = word & np.uint64(255) == _DOT
    length += is_dot
    following = word >> (8 * length).astype(jnp.uint64) & np.uint64(255)
    ends, goes_on = (following == _COLON) | (following == _TAB), following == _COMMA
    marks = length | ends.astype(jnp.int32) << 4 | goes_on.astype(jnp.int32) << 5
    return jnp.where(is_dot, UNKNOWN, value.astype(jnp.int32)) << 8 | marks


def _word_at(words: Array, at: Array) -> Array:
    index = jnp.minimum(at >> 3, len(words) - 2)
    low, high = (
        words.at[index + n].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for n in range(2)
    )
    shift = (8 * (at & 7)).astype(jnp.uint64)
    # XLA shifts everything out at 64. What follows the barrier is vectorised.
    return lax.optimization_barrier(low >> shift | high << np.uint64(64) - shift)
