"""Genotypes in a pandas or polars table, with a row for each individual."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxpop.data.block import too_many_alleles
from jaxpop.data.calls import MAX_ALLELES, MISSING
from jaxpop.data.labels import SAMPLE_TITLES, Column, as_text, index_columns, table_columns, titled
from jaxpop.data.memory import MemorySource
from jaxpop.errors import InputError, require_choice

Loci = Sequence[str] | Mapping[str, Sequence[str]]
_Call = tuple[str | None, str | None]

_NO_ALLELE = frozenset(["", ".", "?", "-", "NA", "N/A", "-1", "-9"])
_PAIR = re.compile(r"([^/|,]*)[/|]([^/|,]*)")
_PLAINLY_A_CALL = re.compile(r"([0-9]+|[A-Za-z]|[ACGT]+|\.)[/|]([0-9]+|[A-Za-z]|[ACGT]+|\.)")
_OF_DOSAGE = {"0": ("0", "0"), "1": ("0", "1"), "2": ("1", "1")}


def holds_text(table: Any) -> bool:
    """Whether a table is more than an array of numbers."""
    return any(np.asarray(column).dtype.kind in "OUST" for column in table_columns(table).values())


def from_table(
    table: Any, loci: Loci | None, sample_column: str | None, missing: Sequence[object] | None
) -> tuple[MemorySource, dict[str, Column]]:
    """The genotypes, and the other columns as labels. See `Dataset.from_table`."""
    columns = {title: as_text(column) for title, column in table_columns(table).items()}
    blanks = _NO_ALLELE | {_plain(str(code)) for code in missing or ()}
    if loci is None:
        loci = [title for title, cells in columns.items() if _holds_pairs(cells, blanks)]
    loci = [loci] if isinstance(loci, str) else loci
    titles = {
        str(name): list(map(str, loci[name])) if isinstance(loci, Mapping) else [str(name)]
        for name in loci
    }
    if not titles or not len(table):
        raise InputError(
            "the table has no column of genotypes such as 120/124",
            "Name columns of dosages, or two for each locus, with Dataset.from_table(loci=...)",
        )
    genes, alleles = np.empty((len(titles), len(table), 2), np.int16), []
    for row, (locus, own) in enumerate(titles.items()):
        for title in own:
            require_choice("column", title, columns)
        cells = list(zip(*(columns[title] for title in own), strict=True))
        calls = _calls(locus, set(cells), blanks)
        names = sorted({a for call in calls.values() for a in call if a}, key=_natural_order)
        if len(names) > MAX_ALLELES:
            raise too_many_alleles(locus, len(names))
        if missing is None and "0" in names and _zero_may_be_missing(calls, names):
            cause = f"0 at locus {locus!r} could be an allele or a missing call"
            raise InputError(cause, "Give Dataset.from_table either missing=[0] or missing=[]")
        index = {None: MISSING} | {name: number for number, name in enumerate(names)}
        numbered = {cell: (index[first], index[second]) for cell, (first, second) in calls.items()}
        genes[row] = [numbered[cell] for cell in cells]
        alleles.append(",".join(names))
    used = {title for own in titles.values() for title in own}
    labels = index_columns(table) | {t: cells for t, cells in columns.items() if t not in used}
    names = _take_sample_names(labels, sample_column, table)
    frame = pl.DataFrame({"locus": list(titles), "alleles": alleles})
    return MemorySource(tuple(names), frame, genes), labels


def _holds_pairs(cells: Column, blanks: frozenset[str]) -> bool:
    """Most cells do. A slip in the others is then an error, and does not hide the locus."""
    filled = [cell.strip() for cell in cells if cell is not None and cell.strip() not in blanks]
    return 2 * sum(bool(_PLAINLY_A_CALL.fullmatch(cell)) for cell in filled) > len(filled)


def _calls(locus: str, cells: set[Column], blanks: frozenset[str]) -> dict[Column, _Call]:
    """The alleles in each distinct cell, or pair of cells."""

    def allele(word: str | None) -> str | None:
        return None if word is None or _plain(word) in blanks else _plain(word)

    paired = any(_PAIR.fullmatch(allele(cell[0]) or "") for cell in cells)
    calls: dict[Column, _Call] = {}
    for cell in sorted(cells, key=str):
        words = list(map(allele, cell))
        if len(words) == 2 and not re.search("[/|,]", "".join(filter(None, words))):
            calls[cell] = words[0], words[1]
        elif words == [None]:
            calls[cell] = None, None
        elif len(words) == 1 and (pair := _PAIR.fullmatch(words[0] or "")):
            calls[cell] = allele(pair[1]), allele(pair[2])
        elif len(words) == 1 and not paired and words[0] in _OF_DOSAGE:
            calls[cell] = _OF_DOSAGE[words[0]]
        else:
            raise InputError(
                f"{' and '.join(map(repr, cell))} at locus {locus!r} is not a diploid genotype",
                "Give pairs such as 120/124, dosages of 0, 1 or 2, or two columns of one allele. "
                "List codes for no call in Dataset.from_table(missing=...)",
            )
    return calls


def _zero_may_be_missing(calls: Mapping[Column, _Call], names: Sequence[str]) -> bool:
    """It stands among letters or fragment lengths, or among other alleles but never beside one."""
    mixed = any("0" in call and None not in call and call[0] != call[1] for call in calls.values())
    numbered = all(len(name) == 1 and name.isdigit() for name in names) or "1" in names
    return not numbered or (len(names) > 2 and not mixed)


def _take_sample_names(labels: dict[str, Column], wanted: str | None, table: Any) -> list[str]:
    if wanted is not None:
        require_choice("column", wanted, labels)
    title = wanted or titled(labels, SAMPLE_TITLES) or next(iter(index_columns(table)), None)
    names = [None] * len(table) if title is None else labels.pop(title)
    return [name or f"sample{number}" for number, name in enumerate(names, 1)]


def _plain(word: str) -> str:
    """A column of whole numbers with gaps is held as floats: 120.0 is 120."""
    return re.sub(r"^(-?[0-9]+)\.0$", r"\1", word.strip())


def _natural_order(allele: str) -> tuple[bool, int, str]:
    return not allele.isdigit(), len(allele), allele
