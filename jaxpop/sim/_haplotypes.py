"""Haplotypes packed into words, so that one mask recombines up to 32 loci at once."""

from dataclasses import dataclass
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpop.stats import prng

_WORD = np.uint32


@dataclass(frozen=True)
class Packing:
    """Each locus is a field of a 32-bit word. Loci, or words, are the first axis of every array."""

    loci: int
    alleles: int

    @property
    def width(self) -> int:
        """Bits in a field."""
        return next(width for width in (1, 2, 4, 8, 16) if self.alleles <= 1 << width)

    @property
    def fields(self) -> int:
        """Loci in a word."""
        return min(self.loci, 32 // self.width)

    @property
    def words(self) -> int:
        return -(-self.loci // self.fields)

    def pack(self, genes: Array) -> Array:
        by_word = self._by_word(genes.astype(jnp.uint32))
        return (by_word << self._shifts(genes.ndim - 1)).sum(1, dtype=jnp.uint32)

    def unpack(self, words: Array) -> Array:
        genes = (words[:, None] >> self._shifts(words.ndim - 1)) & self._ones
        return genes.reshape(-1, *words.shape[1:])[: self.loci].astype(jnp.int32)

    def at_last_locus(self, words: Array) -> Array:
        return (words[-1] >> _WORD((self.loci - 1) % self.fields * self.width)) & self._ones

    def switches(self, seed: prng.Seed, recombination: Array, gametes: prng.Shape) -> Array:
        """(words, *gametes) masks of the loci that follow an odd number of crossovers."""
        shape = (self.words, *gametes)
        chances = self._by_word(recombination).reshape(self.words, self.fields, *[1] * len(gametes))

        def unlinked() -> Array:
            lowest_bits = _WORD(0xFFFFFFFF) // self._ones
            return (prng.bits(seed, shape) & lowest_bits) * self._ones

        def linked() -> Array:
            crossovers = (
                prng.bernoulli(stream, chances[:, field], shape).astype(jnp.uint32)
                * (_WORD(0xFFFFFFFF) << _WORD(field * self.width))  # flips every later field
                for field, stream in enumerate(prng.forks(seed, self.fields))
            )
            within_word = reduce(jnp.bitwise_xor, crossovers)
            odd = within_word >> 31
            earlier_words = (jnp.cumsum(odd, 0, dtype=jnp.uint32) - odd) & 1
            return within_word ^ (earlier_words * _WORD(0xFFFFFFFF))

        return lax.cond((recombination == 0.5).all(), unlinked, linked)

    @property
    def _ones(self) -> np.uint32:
        return _WORD((1 << self.width) - 1)

    def _shifts(self, trailing_axes: int) -> np.ndarray:
        return (np.arange(self.fields, dtype=_WORD) * self.width).reshape(-1, *[1] * trailing_axes)

    def _by_word(self, values: Array) -> Array:
        padding = [(0, self.words * self.fields - self.loci)] + [(0, 0)] * (values.ndim - 1)
        return jnp.pad(values, padding).reshape(self.words, self.fields, *values.shape[1:])
