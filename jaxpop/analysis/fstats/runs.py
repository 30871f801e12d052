"""Grouping a block's loci by chromosome and a key, such as a stretch of positions."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.calls import Rows
from jaxpop.data.contigs import runs_of

Integers = NDArray[np.int64]


class Places(NamedTuple):
    """Loci sorted by chromosome, in order of first appearance, and then by position."""

    rows: Rows
    chrom_names: list[str]
    chrom: Integers
    pos: Integers

    @classmethod
    def of(cls, loci: pl.DataFrame, keep: NDArray[np.bool_]) -> "Places":
        """The kept loci that have a position. PLINK and VCF both write 0 for none."""
        if "pos" not in loci.columns:
            none = np.zeros(0, np.int64)
            return cls(none, [], none, none)
        names, lengths = runs_of(loci["chrom"])
        codes: dict[str, int] = {}
        of_run = [codes.setdefault(name or "", len(codes)) for name in names]
        chrom = np.repeat(of_run, lengths)
        pos = _filled(loci["pos"], 0).to_numpy()
        rows = np.flatnonzero(keep & (pos > 0))
        if len(rows) < len(loci):
            chrom, pos = chrom[rows], pos[rows]
        if ((chrom[1:] < chrom[:-1]) | ((chrom[1:] == chrom[:-1]) & (pos[1:] < pos[:-1]))).any():
            order = np.lexsort((pos, chrom))
            rows, chrom, pos = rows[order], chrom[order], pos[order]
        return cls(rows, list(codes), chrom, pos)

    def runs(self, keys: Integers, n_loci: int) -> "Runs":
        """Group by `keys`, one for each of `rows`, which must not fall along a chromosome."""
        is_first = np.ones(len(keys), bool)
        is_first[1:] = (self.chrom[1:] != self.chrom[:-1]) | (keys[1:] != keys[:-1])
        of_locus = np.full(n_loci, -1)
        of_locus[self.rows] = np.cumsum(is_first) - 1
        names = [self.chrom_names[index] for index in self.chrom[is_first].tolist()]
        return Runs(of_locus, names, keys[is_first])


class Runs(NamedTuple):
    of_locus: Rows
    """Each locus's run, or -1."""
    chroms: list[str]
    keys: Integers


def _filled(column: pl.Series, value: int) -> pl.Series:
    """Each polars operation wakes its threads, which costs more than the work in a small block."""
    return column.fill_null(value) if column.has_nulls() else column
