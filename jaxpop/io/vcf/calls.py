"""The common forms of GT. Each call is seen as one word: the four bytes that it starts with."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.data.calls import HET, HOM_ALT, HOM_REF, MISSING, NO_CALL, NO_GENE, Genes, Rows
from jaxpop.engine.batching import pad
from jaxpop.engine.kernels import Kernel
from jaxpop.io.packing import NO_CODE, bytes_of, four_to_a_word
from jaxpop.io.vcf.lines import in_fours
from jaxpop.io.vcf.walking import FoundCalls

Flags = NDArray[np.bool_]

_TAB, _COLON = b"\t:"
_IRREGULAR = -3
_ALLELE_OF_BYTE = np.full(256, _IRREGULAR, np.int16)
_ALLELE_OF_BYTE[list(b"0123456789.")] = [*range(10), MISSING]
_CODE_OF_DOSAGE = np.uint32(HOM_REF | HET << 2 | HOM_ALT << 4)
_DOTS = np.uint32((ord(".") ^ ord("0")) * 0x10001)


def fixed_width(
    text: NDArray[np.uint8], starts: Rows, n_samples: int, rows: int
) -> tuple[NDArray[np.uint8], Flags]:
    """`biallelic` for records of exactly four bytes a sample, which are probably all like `0/1`."""
    firsts = pad(starts.astype(np.int32), rows)
    packed = _pack_whole_fields(in_fours(n_samples), text.view("<u4"), firsts, np.int32(n_samples))
    return bytes_of(packed, len(starts))


def biallelic(
    found: FoundCalls, n_records: int, n_samples: int, rows: int
) -> tuple[NDArray[np.uint8], Flags]:
    """PLINK's packed codes, and which rows hold only diploid calls of 0 and 1, or missing ones.

    The kernel is compiled for so many `rows`.
    """
    with jax.enable_x64(True):
        return bytes_of(_pack_starts(pad(found.marks, rows), np.int32(n_samples)), n_records)


def _code_of_field(word: Array) -> Array:
    separator = word >> 8 & 255
    alleles = (word ^ np.uint32(int.from_bytes(b"0/0\t", "little"))) & np.uint32(0xFFFF00FF)
    dosage = (alleles + (alleles >> 16)) & 3
    code = jnp.where(
        alleles & np.uint32(0xFFFEFFFE) == 0, _CODE_OF_DOSAGE >> 2 * dosage & 3, NO_CODE
    )
    return jnp.where(_separates(separator), jnp.where(alleles == _DOTS, NO_CALL, code), NO_CODE)


def _code_of_start(word: Array) -> Array:
    ended = jnp.where(word >> 24 == _COLON, word ^ np.uint32((_COLON ^ _TAB) << 24), word)
    is_dot = (word & 255 == ord(".")) & _ends_call(word >> 8 & 255)
    return jnp.where(is_dot, NO_CALL, _code_of_field(ended))


@partial(Kernel, light=True, wide=True, static_argnums=0)
def _pack_whole_fields(width: int, text: Array, starts: Array, n_samples: Array) -> Array:
    def words_from(start: Array) -> Array:
        return lax.dynamic_slice_in_dim(text, start >> 2, width + 1, allow_negative_indices=False)

    words, shift = jax.vmap(words_from)(starts), (8 * (starts[:, None] & 3)).astype(jnp.uint32)
    shifted = words[:, :-1] >> shift | words[:, 1:] << 32 - shift
    return four_to_a_word(_code_of_field, shifted, n_samples)


@partial(Kernel, light=True, wide=True)
def _pack_starts(marks: Array, n_samples: Array) -> Array:
    return four_to_a_word(_code_of_start, (marks >> 32).astype(jnp.uint32), n_samples)


def single_digit(words: NDArray[np.uint32], n_samples: int) -> tuple[Genes, Flags]:
    """Genes, and which rows hold only haploid or diploid calls of the alleles 0 to 9."""
    fields = words.view(np.uint8).reshape(*words.shape, 4)[:, :n_samples]
    first, separator, second, end = np.moveaxis(fields, 2, 0)
    haploid = _ends_call(separator)
    diploid = _separates(separator) & _ends_call(end)
    alone = np.where(first == ord("."), np.int16(MISSING), np.int16(NO_GENE))
    genes = np.stack(
        [_ALLELE_OF_BYTE[first], np.where(haploid, alone, _ALLELE_OF_BYTE[second])], -1
    )
    return genes, (haploid | diploid).all(1) & (genes != _IRREGULAR).all((1, 2))


def _separates(byte: Any) -> Any:
    return (byte == ord("/")) | (byte == ord("|"))


def _ends_call(byte: Any) -> Any:
    return (byte == _TAB) | (byte == _COLON)
