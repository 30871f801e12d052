"""From allele indices to the bytes of a file, without a Python loop over calls."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.calls import MISSING, NO_GENE, Genes

_CALLS_AT_ONCE = 1 << 20


class Spelling:
    """Words for allele indices. `single` stands in for the second allele of a haploid call."""

    def __init__(self, pattern: str, alleles: Sequence[object], missing: str, single: str = ""):
        words = [*(pattern.format(allele) for allele in alleles), single, missing]
        self.words = np.array([word.encode() for word in words])  # NO_GENE is -2, MISSING -1

    def of(self, genes: NDArray[np.integer]) -> NDArray[np.uint8]:
        """The words' bytes along a new last axis, padded with zeros."""
        return self.words.take(genes)[..., None].view(np.uint8)


def spell(genes: NDArray[np.integer], first: Spelling, second: Spelling) -> bytes:
    """(calls, 2) genes as text."""
    return unpadded(np.concatenate([first.of(genes[:, 0]), second.of(genes[:, 1])], axis=1))


def unpadded(padded: NDArray[np.uint8]) -> bytes:
    return padded.tobytes().replace(b"\0", b"")


class Recoding:
    """One list of alleles for all loci. `rename` gives the new names of a locus's own alleles."""

    def __init__(self, alleles: pl.Series, rename: Callable[[list[str]], Sequence[str]]) -> None:
        kinds = alleles.unique(maintain_order=True)
        number: dict[str, int] = {}
        starts = []
        table: list[int] = []
        self.changed = np.zeros(len(kinds), bool)
        for kind, joined in enumerate(kinds):
            old = joined.split(",") if joined else []
            new = list(rename(old))
            self.changed[kind] = new != old
            starts.append(len(table) - NO_GENE)
            table += [NO_GENE, MISSING, *(number.setdefault(name, len(number)) for name in new)]
        kind_of_locus = alleles.replace_strict(kinds, range(len(kinds))).to_numpy()
        self.names = list(number)
        self.changed = self.changed[kind_of_locus]
        """For each locus, whether its alleles have new names."""
        self._starts = np.array(starts)[kind_of_locus, None]
        self._table = np.array(table, np.int32)

    def by_sample(self, genes: Genes, order: NDArray[np.intp]) -> Iterator[NDArray[np.int32]]:
        """Each sample's (loci, 2) calls, as indices into `names`."""
        step = max(16, _CALLS_AT_ONCE // len(genes))
        for start in range(0, len(order), step):
            for calls in genes.take(order[start : start + step], axis=1).swapaxes(0, 1):
                yield self._table.take(calls + self._starts)
