"""The genotype cells of a file, and their way to allele indices."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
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

Numbers = NDArray[np.int64]

NO_CALL: Call = (None, None)

UNDO_DATES = (
    "Import the original again, with the genotype columns formatted as text. "
    "If this column of a table is no locus, name it with --label-columns"
)

_CELLS_AT_ONCE = 1 << 16
_POLYPLOID_CALL = re.compile("[ACGTB]{3,8}|[0-9]{8,9}|[0-9]{12}")
_NO_POLYPLOIDS = "jaxpop analyses only diploid and haploid calls"


def polyploid_error(evidence: str, path: str, otherwise: str = "") -> InputError:
    remedy = ". ".join(filter(None, [_NO_POLYPLOIDS, otherwise]))
    return InputError(f"{evidence}, so the data look polyploid", remedy, path)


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
    line_of: Mapping[str, int] = field(default_factory=dict)
    """Each column's line, by its name, where the file's rows are loci."""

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

    def count(self, test: Callable[[str], object]) -> NDArray[np.int32]:
        """For each column, the cells that pass `test`."""
        return self.reduce(np.add, lambda word: bool(test(word)), np.int32)

    def reduce(self, how: np.ufunc, value: Callable[[str], int], dtype: type) -> NDArray[Any]:
        """For each column, the values of its cells, combined with one another and with 0."""
        values = self.of_words(value, dtype)
        total: NDArray[Any] = np.zeros(self.codes.shape[1], dtype)
        for rows in self._runs_of_rows() if values.any() else ():
            found = values.take(rows)
            how(total, how.reduce(found, axis=0) if len(found) > 1 else found[0], out=total)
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
        found = self.of_words(lambda word: bool(test(word)), np.bool_)
        if column is None:
            row, column = divmod(int(found[self.codes].argmax()), self.codes.shape[1])
        else:
            row = int(found[self.codes[:, column]].argmax())
        word = self.words[self.codes[row, column]]
        if is_date(word):
            cause = "is a date or a time, which a spreadsheet made of a genotype"
            remedy = UNDO_DATES
        elif _POLYPLOID_CALL.fullmatch(word):
            remedy = f"{remedy}. If it is a polyploid call: {_NO_POLYPLOIDS}"
        name = self.names[column]
        cause = f"{shown(word)} at locus {shown(name)} {cause}"
        return InputError(cause, remedy, self.path, self.line_of.get(name, self.lines[row]) or None)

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
        used = np.flatnonzero(self.uses)
        pairs = np.full((len(used), 2), MISSING)
        polyploid = 0
        for row, code in enumerate(used.tolist()):
            call = calls[self.words[code]]
            if len(call) <= 2:
                pairs[row] = [*map(number.__getitem__, call), NO_GENE][:2]
            elif any(call):
                polyploid += int(self.uses[code])
        by_word = pairs if len(samples) == len(self.codes) else pairs[:, :1]
        genes, locus, allele = self._index_alleles(by_word, len(samples))
        counts = np.bincount(locus, minlength=len(self.names))
        if counts.max() > MAX_ALLELES:
            error = too_many_alleles(self.names[int(counts.argmax())], int(counts.max()))
            raise InputError(error.cause, error.remedy, self.path)
        names = _joined([alleles[index] for index in allele.tolist()], counts)
        loci = pl.DataFrame({"locus": pl.Series(self.names, dtype=pl.String), "alleles": names})
        marked = (
            self.count(lambda w: len(calls[w]) > 2 and any(calls[w])) > 0 if polyploid else None
        )
        return MemorySource(tuple(samples), loci, genes, polyploid, marked)

    def _index_alleles(self, by_word: Numbers, n_samples: int) -> tuple[Genes, Numbers, Numbers]:
        """Number each locus's alleles from 0, given the alleles of each word in use.

        Also returns every locus and allele that occur together, in order.
        """
        n_words, n_alleles = len(by_word), max(1, int(by_word.max()) + 1)
        word_in_use = np.cumsum(self.uses > 0) - 1
        genes = np.empty((len(self.names), n_samples, 2), np.int16)
        step = max(1, _CELLS_AT_ONCE // len(self.codes))
        found = []
        for start in range(0, len(genes), step):
            cells = word_in_use.take(self.codes[:, start : start + step].T)
            cells += n_words * np.arange(len(cells))[:, None]
            distinct, spread = _distinct(cells, n_words * len(cells))
            locus, word = np.divmod(distinct, n_words)
            alleles, first = by_word[word], (start + locus[:, None]) * n_alleles
            present = np.unique((first + alleles)[alleles >= 0])
            rank = np.searchsorted(present, first + alleles) - np.searchsorted(present, first)
            indices = np.where(alleles >= 0, rank, alleles).astype(np.int16)
            genes[start : start + step] = spread(indices).reshape(-1, n_samples, 2)
            found.append(present)
        return genes, *np.divmod(np.concatenate(found), n_alleles)

    def of_words(self, value: Callable[[str], Any], dtype: type) -> NDArray[Any]:
        values: NDArray[Any] = np.zeros(len(self.words), dtype)
        used = np.flatnonzero(self.uses)
        values[used] = [value(self.words[code]) for code in used.tolist()]
        return values

    def _runs_of_rows(self) -> Iterator[Codes]:
        step = max(1, max(_CELLS_AT_ONCE, len(self.words)) // max(1, self.codes.shape[1]))
        return (self.codes[start : start + step] for start in range(0, len(self.codes), step))


def _distinct(keys: Numbers, limit: int) -> tuple[Numbers, Callable[[Genes], Genes]]:
    """The distinct keys below `limit`, and a function that gives every key its own one's row."""
    if limit > 16 * keys.size:
        distinct, index = np.unique(keys, return_inverse=True)
        return distinct, lambda rows: rows[index]
    seen = np.zeros(limit, bool)  # no sort is needed where the keys are dense
    seen[keys] = True
    distinct = np.flatnonzero(seen)

    def spread(rows: Genes) -> Genes:
        by_key = np.empty((limit, rows.shape[1]), rows.dtype)
        by_key[distinct] = rows
        return by_key.take(keys, axis=0)

    return distinct, spread


def _joined(names: list[str], counts: Numbers) -> pl.Series:
    """Runs of `counts` names, each joined by commas."""
    stops = np.cumsum(counts).tolist()
    return pl.Series([",".join(names[start:stop]) for start, stop in pairwise([0, *stops])])


def _natural_order(allele: str) -> tuple[bool, int, str]:
    return not allele.isdigit(), len(allele), allele
