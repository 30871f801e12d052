"""The common forms of GT, parsed with NumPy. Each call is seen as the four bytes that it starts
with, in one little-endian word."""

import numpy as np
from numpy.typing import NDArray

from jaxpop.data.calls import MISSING, NO_GENE, Genes, pack_dosages

Words = NDArray[np.uint32]
Flags = NDArray[np.bool_]

_TAB, _NEWLINE, _COLON = b"\t\n:"
_WORDS_IN_CACHE = 1 << 17
_IRREGULAR = -3
_ALLELE_OF_BYTE = np.full(256, _IRREGULAR, np.int16)
_ALLELE_OF_BYTE[list(b"0123456789.")] = [*range(10), MISSING]


def _word(text: bytes) -> np.uint32:
    return np.uint32(int.from_bytes(text, "little"))


def fixed_width_words(lines: list[memoryview], n_samples: int) -> Words:
    """For lines of exactly four bytes a sample, which are probably all like `0/1`."""
    words = np.frombuffer(bytearray().join(lines), "<u4").reshape(len(lines), n_samples)
    words[:, -1] ^= _word(bytes([0, 0, 0, _NEWLINE ^ _TAB]))
    return words


def first_words(lines: list[memoryview], n_samples: int) -> tuple[Words, Flags]:
    """For any lines of sample fields: the words, and which lines have `n_samples` fields."""
    text = np.frombuffer(bytearray().join([b"\t", *lines, b"\0\0\0\0"]), np.uint8)
    line_ends = np.cumsum([0, *map(len, lines)])
    text[line_ends] = _TAB
    tabs = np.flatnonzero(text == _TAB)
    first_tab = np.searchsorted(tabs, line_ends)
    complete = np.diff(first_tab) == n_samples
    starts = tabs[:-1] if complete.all() else tabs[:-1][np.repeat(complete, np.diff(first_tab))]
    after_any_byte = np.ndarray(len(text) - 4, "<u4", text.data, 1, (1,))
    words = after_any_byte[starts].reshape(-1, n_samples)
    fields = words.view(np.uint8).reshape(*words.shape, 4)
    words[_ends_call(fields[..., 1]) & (fields[..., 0] == ord("."))] = _word(b"./.\t")
    fields[..., 3][fields[..., 3] == _COLON] = _TAB
    return words, complete


def biallelic(words: Words) -> tuple[NDArray[np.uint8], Flags]:
    """PLINK's packed codes, and which rows hold only diploid calls of 0 and 1, or missing ones."""
    step = max(1, _WORDS_IN_CACHE // words.shape[1])
    pieces = [_biallelic(words[start : start + step]) for start in range(0, len(words), step)]
    bits, regular = map(np.concatenate, zip(*pieces, strict=True))
    return bits, regular


def _biallelic(words: Words) -> tuple[NDArray[np.uint8], Flags]:
    frame = words & _word(b"\0\xff\0\xff")
    first, second = (byte.astype(np.uint8) - ord("0") for byte in (words, words >> 16))
    dot = (ord(".") - ord("0")) % 256
    known = ((first | second) <= 1) | ((first == dot) & (second == dot))
    known &= (frame == _word(b"\0/\0\t")) | (frame == _word(b"\0|\0\t"))
    dosage = first + second  # of two dots, all but the lowest two bits are set
    return pack_dosages((dosage | dosage >> 6) & 3), known.all(1)


def single_digit(words: Words) -> tuple[Genes, Flags]:
    """Genes, and which rows hold only haploid or diploid calls of the alleles 0 to 9."""
    first, separator, second, end = np.moveaxis(words.view(np.uint8).reshape(*words.shape, 4), 2, 0)
    haploid = _ends_call(separator)
    diploid = ((separator == ord("/")) | (separator == ord("|"))) & (end == _TAB)
    genes = np.stack(
        [_ALLELE_OF_BYTE[first], np.where(haploid, np.int16(NO_GENE), _ALLELE_OF_BYTE[second])], -1
    )
    return genes, (haploid | diploid).all(1) & (genes != _IRREGULAR).all((1, 2))


def _ends_call(byte: NDArray[np.uint8]) -> Flags:
    return (byte == _TAB) | (byte == _COLON)
