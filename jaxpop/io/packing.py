"""From the small integers that binary formats hold for each call to PLINK's two-bit codes."""

from collections import Counter
from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from numpy.typing import NDArray

from jaxpop.data.block import Block, Part
from jaxpop.data.calls import HET, HOM_ALT, HOM_REF, NO_CALL, PackedCalls, Rows
from jaxpop.data.packed_counting import empty_rows
from jaxpop.engine.batching import aligned_empty, batch_size, cut, pad
from jaxpop.engine.kernels import Kernel, specialised
from jaxpop.io.variants import two_genes

Coding = Literal["bcf", "alleles"]
"""Two bytes a call: (allele + 1) * 2 + phase; or the alleles, with -1 for none and -2 to fill."""

NO_CODE = 256
_CODES = {
    "bcf": {0x202: HOM_REF, 0x204: HET, 0x402: HET, 0x404: HOM_ALT, 0: NO_CALL, 0x8000: NO_CALL},
    "alleles": {0: HOM_REF, 1: HET, 0x100: HET, 0x101: HOM_ALT, 0xFFFF: NO_CALL, 0xFEFF: NO_CALL},
}
_CALLS_IN_CACHE = 1 << 21


def records_at_once(n_records: int, n_samples: int) -> int:
    return batch_size(n_records, _CALLS_IN_CACHE // n_samples)


def four_to_a_word(code_of: Callable[[Array], Array], calls: Array, n_samples: Any) -> Array:
    """From (records, a multiple of 4) calls, a byte of codes for each four, with `NO_CODE` above.

    XLA vectorises this, but not a cast between widths.
    """
    fours, first = (
        calls.reshape(len(calls), -1, 4),
        4 * jnp.arange(calls.shape[1] // 4, dtype=jnp.int32),
    )
    codes = [jnp.where(first + n < n_samples, code_of(fours[..., n]), 0) << 2 * n for n in range(4)]
    return (codes[0] | codes[1] | codes[2] | codes[3]).astype(jnp.uint16)


def bytes_of(words: Array, n_records: int) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """From `four_to_a_word`, the packed calls, and which records have a code for each."""
    own = np.asarray(words)[:n_records]
    regular = np.ones(len(own), bool) if own.max(initial=0) < NO_CODE else own.max(1) < NO_CODE
    return own.astype(np.uint8), regular


def block_of_pairs(
    loci: pl.DataFrame,
    n_samples: int,
    coding: Coding,
    pairs_at: Callable[[Rows], NDArray[np.int8]],
) -> Block:
    """`pairs_at` gives the (rows, samples, 2) bytes of some loci. Those with only diploid or
    missing calls of two alleles are packed as they are."""
    step, every = records_at_once(len(loci), n_samples), np.arange(len(loci))
    bits, regular = empty_rows(len(loci), -(-n_samples // 4)), np.empty(len(loci), bool)
    for rows in cut(every, step):
        words = pad(pairs_at(rows).view(np.uint16)[..., 0], step, columns=4 * bits.shape[1])
        own = slice(rows[0], rows[-1] + 1)
        bits[own], regular[own] = bytes_of(
            _pack_pairs(coding, words, np.int32(n_samples)), len(rows)
        )
    kept = PackedCalls(bits if regular.all() else bits[regular], n_samples)
    parts, dropped = [Part(every[regular], kept)] * bool(regular.any()), Counter[str]()
    if len(rows := every[~regular]):
        calls = pairs_at(rows)
        other = Block.from_genes(
            loci[rows], two_genes(alleles_of_bcf(calls) if coding == "bcf" else calls)[0]
        )
        parts, dropped = parts + other.parts_at(rows), other.dropped
    return Block(loci, tuple(parts), n_samples, dropped)


def alleles_of_bcf(stored: Any) -> Any:
    return (stored >> 1).clip(-1) - 1  # the mark of a call's end is negative


@specialised
def _pack_pairs(coding: Coding, words: Array, n_samples: Array) -> Array:
    def code_of(word: Array) -> Array:
        code = jnp.full(word.shape, NO_CODE, jnp.uint16)
        for pair, value in _CODES[coding].items():
            code = jnp.where(word == np.uint16(pair), np.uint16(value), code)
        return code

    return four_to_a_word(
        code_of, words & np.uint16(0xFEFE) if coding == "bcf" else words, n_samples
    )


def packed_dosages(
    n_loci: int, n_samples: int, read_into: Callable[[int, NDArray[np.int8]], None]
) -> PackedCalls:
    """`read_into` fills (rows, samples) with 0, 1, 2 or -9, from a given row on."""
    step, width = records_at_once(n_loci, n_samples // 2 + 1), -(-n_samples // 4)
    bits = empty_rows(n_loci, width)
    room = aligned_empty((step, 4 * width), np.int8)
    dosages = room if n_samples == 4 * width else np.empty((step, n_samples), np.int8)
    for first in range(0, n_loci, step):
        read_into(first, dosages[: n_loci - first])
        if dosages is not room:
            room[:, :n_samples], room[:, n_samples:] = dosages, 2
        bits[first : first + step] = np.asarray(_pack_dosages(room.view("<u4")))[: n_loci - first]
    return PackedCalls(bits, n_samples)


def _of_dosages(fours: Array) -> Array:
    packed = ((fours & np.uint32(0x03030303)) * np.uint32(0x01041040) >> 24).astype(jnp.uint8)
    return ~(packed ^ (packed >> 1 & 0x55))  # as `calls.pack_dosages`


_pack_dosages = Kernel(_of_dosages, light=True)
