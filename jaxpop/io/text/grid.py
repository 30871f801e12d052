"""The genotype cells of a file, and their way to allele indices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import too_many_alleles
from jaxpop.data.calls import MAX_ALLELES, MISSING, NO_GENE, Genes
from jaxpop.data.memory import MemorySource
from jaxpop.errors import InputError
from jaxpop.io.text.vocabulary import Codes
from jaxpop.io.text.words import is_date, shown

Call = tuple[str | None, ...]
"""The alleles that a cell names. None is a missing one."""

NO_CALL: Call = (None, None)

UNDO_DATES = (
    "Import the original again, with the genotype columns formatted as text. "
    "If this column of a table is no locus, name it with --label-columns"
)

_CELLS_AT_ONCE = 1 << 16
_SPECIAL = 2  # NO_GENE and MISSING come before the alleles


@dataclass(frozen=True, eq=False)
class Grid:
    """(rows, columns) codes of `words`."""

    path: str
    words: Sequence[str]
    codes: Codes
    names: Sequence[str]
    """Each column's name."""
    lines: Sequence[int]
    """Each row's line in the file."""

    @cached_property
    def uses(self) -> NDArray[np.int64]:
        """How many cells hold each word."""
        uses = np.zeros(len(self.words), np.int64)
        for rows in self._runs_of_rows():
            uses += np.bincount(rows.ravel(), minlength=len(uses))
        return uses

    def tally(self) -> dict[str, int]:
        tally: dict[str, int] = {}
        for code in np.flatnonzero(self.uses).tolist():
            tally[self.words[code]] = tally.get(self.words[code], 0) + int(self.uses[code])
        return tally

    def count(self, test: Callable[[str], object]) -> NDArray[np.int64]:
        """For each column, the cells that pass `test`."""
        return self.reduce(np.add, lambda word: bool(test(word)), np.int64)

    def reduce(self, how: np.ufunc, value: Callable[[str], int], dtype: type) -> NDArray[Any]:
        """For each column, the values of its cells, combined with one another and with 0."""
        values = self._of_words(value, dtype)
        total: NDArray[Any] = np.zeros(self.codes.shape[1], dtype)
        for rows in self._runs_of_rows() if values.any() else ():
            how(total, how.reduce(values.take(rows), axis=0), out=total)
        return total

    def take(self, columns: NDArray[np.intp] | NDArray[np.bool_]) -> "Grid":
        chosen = np.arange(len(self.names))[columns]
        names = [self.names[column] for column in chosen.tolist()]
        return replace(self, codes=self.codes.take(chosen, axis=1), names=names)

    def column(self, index: int) -> list[str]:
        return [self.words[code] for code in self.codes[:, index].tolist()]

    def rewrite(self, columns: NDArray[np.bool_], change: Callable[[str], str]) -> "Grid":
        """The grid with the words of some columns changed."""
        if not columns.any():
            return self
        changed = [change(w) if n else w for w, n in zip(self.words, self.uses, strict=True)]
        if columns.all():
            return replace(self, words=changed)
        shift = (columns * len(changed)).astype(np.min_scalar_type(2 * len(changed)))
        return replace(self, words=[*self.words, *changed], codes=self.codes + shift)

    def stacked(self) -> "Grid":
        """From two columns a locus to two rows an individual."""
        n_rows, n_columns = self.codes.shape
        codes = self.codes.reshape(n_rows, -1, 2).swapaxes(1, 2).reshape(-1, n_columns // 2)
        lines = np.repeat(self.lines, 2).tolist()
        return replace(self, codes=codes, names=self.names[::2], lines=lines)

    def error(
        self, test: Callable[[str], object], cause: str, remedy: str, column: int | None = None
    ) -> InputError:
        """Blame the first cell that passes `test`, in `column` if one is given."""
        found = self._of_words(lambda word: bool(test(word)), np.bool_)
        if column is None:
            row, column = divmod(int(found[self.codes].argmax()), self.codes.shape[1])
        else:
            row = int(found[self.codes[:, column]].argmax())
        word = self.words[self.codes[row, column]]
        if is_date(word):
            cause = "is a date or a time, which a spreadsheet made of a genotype"
            remedy = UNDO_DATES
        cause = f"{shown(word)} at locus {shown(self.names[column])} {cause}"
        return InputError(cause, remedy, self.path, self.lines[row])

    def to_source(
        self, samples: Sequence[str], parse: Callable[[str], Call | None], form: str, remedy: str
    ) -> MemorySource:
        """Read each cell with `parse`, which gives None for a word that is not of this `form`.

        With two rows for each of `samples`, every cell is one allele.
        """
        parsed = {word: parse(word) for word in self.tally()}
        calls = {word: call for word, call in parsed.items() if call is not None}
        if len(calls) < len(parsed):
            raise self.error(lambda word: word not in calls, f"is not {form}", remedy)
        alleles = sorted({a for call in calls.values() for a in call if a}, key=_natural_order)
        number = {None: MISSING} | {name: index for index, name in enumerate(alleles)}
        pairs = np.full((len(self.words), 2), MISSING, np.int32)
        polyploid = 0
        for code in np.flatnonzero(self.uses).tolist():
            call = calls[self.words[code]]
            if len(call) <= 2:
                pairs[code] = [*map(number.__getitem__, call), NO_GENE][:2]
            elif any(call):
                polyploid += int(self.uses[code])
        by_word = pairs if len(samples) == len(self.codes) else pairs[:, :1].copy()
        genes, names = self._index_alleles(by_word + _SPECIAL, alleles, len(samples))
        loci = pl.DataFrame({"locus": pl.Series(self.names, dtype=pl.String), "alleles": names})
        return MemorySource(tuple(samples), loci, genes, polyploid)

    def _index_alleles(
        self, by_word: NDArray[np.int32], alleles: list[str], n_samples: int
    ) -> tuple[Genes, pl.Series]:
        """Number each locus's alleles from 0, and join their names."""
        n_loci, stride = len(self.names), len(alleles) + _SPECIAL
        genes = np.empty((n_loci, n_samples, 2), np.int16)
        step = max(1, _CELLS_AT_ONCE // n_samples)
        found = []
        for start in range(0, n_loci, step):
            cells = by_word.take(self.codes[:, start : start + step].T, axis=0)
            keys = cells.reshape(len(cells), -1) + stride * np.arange(len(cells))[:, None]
            present, rank = _rank_within_rows(keys, stride)
            genes[start : start + step] = rank.reshape(-1, n_samples, 2)
            found.append(present + start * stride)
        locus, allele = np.divmod(np.concatenate(found), stride)
        counts = np.bincount(locus, minlength=n_loci)
        if counts.max() > MAX_ALLELES:
            error = too_many_alleles(self.names[int(counts.argmax())], int(counts.max()))
            raise InputError(error.cause, error.remedy, self.path)
        names = pl.Series(alleles, dtype=pl.String).gather(allele - _SPECIAL)
        by_locus = pl.DataFrame({"locus": locus, "name": names}).group_by(
            "locus", maintain_order=True
        )
        joined = by_locus.agg(pl.col("name").str.join(","))
        return genes, pl.repeat("", n_loci, eager=True).scatter(joined["locus"], joined["name"])

    def _of_words(self, value: Callable[[str], Any], dtype: type) -> NDArray[Any]:
        values: NDArray[Any] = np.zeros(len(self.words), dtype)
        used = np.flatnonzero(self.uses)
        values[used] = [value(self.words[code]) for code in used.tolist()]
        return values

    def _runs_of_rows(self) -> Iterator[Codes]:
        step = max(1, max(16 * _CELLS_AT_ONCE, len(self.words)) // max(1, self.codes.shape[1]))
        return (self.codes[start : start + step] for start in range(0, len(self.codes), step))


def _rank_within_rows(keys: NDArray[np.int64], stride: int) -> tuple[NDArray[np.int64], Genes]:
    """Of keys `row * stride + allele`: the distinct ones, and each one's rank in its row."""
    dense = stride <= 16 * keys.shape[1]
    if dense:
        seen = np.zeros(len(keys) * stride, bool)
        seen[keys] = True
        distinct = np.flatnonzero(seen)
    else:
        distinct = np.unique(keys)
    row, allele = np.divmod(distinct, stride)
    present = distinct[allele >= _SPECIAL]
    rank = np.searchsorted(present, distinct) - np.searchsorted(present, row * stride)
    rank = np.where(allele >= _SPECIAL, rank, allele - _SPECIAL).astype(np.int16)
    if not dense:
        return present, rank[np.searchsorted(distinct, keys)]
    rank_of_key = np.empty(len(keys) * stride, np.int16)
    rank_of_key[distinct] = rank
    return present, rank_of_key.take(keys)


def _natural_order(allele: str) -> tuple[bool, int, str]:
    return not allele.isdigit(), len(allele), allele
