"""Genetix: counts, each locus with its alleles, then each population's name, size and rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.formats.common import filled_lines, locus_names, one_level, sample_names, spaced
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.alleles import packed
from jaxpop.io.text.decoding import Line, Text
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.vocabulary import Vocabulary
from jaxpop.io.text.words import listed, shown

_COUNT = re.compile(r'([0-9]{1,18})(?![^\s,;"])')
_TITLE_LINES = 5
_CHECK_COUNTS = "Check the counts in the file against its lines, and that it is whole"


def is_genetix(text: Text) -> bool:
    return _start(filled_lines(text.lines[: 2 * _TITLE_LINES])) is not None


def read_genetix(text: Text, options: ReadOptions) -> Dataset:
    lines = filled_lines(text.lines)
    rest = iter(lines[_start(lines) or 0 :])
    n_loci, n_blocks = _count(rest, "loci", text), _count(rest, "populations", text)
    names = []
    for _ in range(n_loci):
        names.append(_next(rest, f"{n_loci:,} loci", text).text)
        _count(rest, f"alleles of {shown(names[-1])}", text, least=0)
    blocks, individuals = [], []
    for _ in range(n_blocks):
        blocks.append(_next(rest, f"{n_blocks:,} populations", text).text)
        size = _count(rest, f"individuals of {shown(blocks[-1])}", text, least=0)
        promised = f"{size:,} individuals of {shown(blocks[-1])}"
        individuals += [(blocks[-1], _next(rest, promised, text)) for _ in range(size)]
    if (more := next(rest, None)) or not individuals:
        cause = f"the {n_blocks:,} populations of the header end before the file, or are empty"
        raise InputError(cause, _CHECK_COUNTS, text.path, more.number if more else None)
    loci, notes = locus_names(names)
    ids, grid = _genotypes([line for _, line in individuals], loci, text.path)
    # Genetix writes 3 digits an allele. Only a leading zero proves that there are 2.
    words = [word for word in grid.tally() if word.strip("0")]
    short = all(len(word) == 4 for word in words) and any(word[0] == "0" for word in words)
    source = grid.to_source(
        sample_names(ids),
        partial(packed, digits=2 if short else 3, missing=options.missing),
        "a Genetix genotype",
        "Write an ID and then 6 digits for each locus, with zeros for missing",
    )
    if repeated := [name for name, uses in Counter(blocks).items() if uses > 1]:
        notes += (f"Blocks with the same name are one population: {listed(repeated)}.",)
    return one_level(
        source, [pop for pop, _ in individuals], text.path, "genetix", text.notes + notes
    )


def _start(lines: Sequence[Line]) -> int | None:
    """Two lines that start with a count, then a name, then a count with as many alleles."""
    for index in range(min(_TITLE_LINES, len(lines) - 3)):
        first, second, name, alleles = (line.text for line in lines[index : index + 4])
        counts = [_COUNT.match(line) for line in (first, second, alleles)]
        if all(counts) and not re.search(r"[\t,;]|\s[0-9]+\s+[0-9]", name):
            count, *listed_alleles = spaced(alleles).split()
            if int(count) == len(listed_alleles) and all(map(str.isdigit, listed_alleles)):
                return index
        if counts[0] and not any(map(str.isalpha, first)):
            break  # numbers are no title
    return None


def _next(rest: Iterator[Line], promised: str, text: Text) -> Line:
    if (line := next(rest, None)) is None:
        cause = f"the file ends before the {promised}"
        raise InputError(cause, _CHECK_COUNTS, text.path, text.lines[-1].number)
    return line


def _count(rest: Iterator[Line], what: str, text: Text, least: int = 1) -> int:
    line = _next(rest, f"number of {what}", text)
    if (found := _COUNT.match(line.text)) is None or int(found[1]) < least:
        cause = f"the line should start with the number of {what}"
        raise InputError(cause, _CHECK_COUNTS, text.path, line.number)
    return int(found[1])


def _genotypes(lines: Sequence[Line], loci: list[str], path: str) -> tuple[list[str], Grid]:
    """The last cells of a line are its genotypes, and what comes before is its ID."""
    vocabulary = Vocabulary()
    rows = [vocabulary.split(spaced(line.text), None) for line in lines]
    least = len(loci) + any(len(row) > len(loci) for row in rows)
    ids = []
    for line, row in zip(lines, rows, strict=True):
        name = [vocabulary.words[code] for code in row[: -len(loci)]]
        lacks_id = len(row) == len(loci) and re.match(r"[0-9]{6}\s", line.text + " ")
        if (len(row) < least and not lacks_id) or any(
            re.fullmatch("[0-9]{6}", w) for w in name[1:]
        ):
            cause = f"the line is not an ID and {len(loci):,} genotypes"
            raise InputError(cause, _CHECK_COUNTS, path, line.number)
        ids.append(" ".join(name))
    codes = np.stack([row[-len(loci) :] for row in rows])
    return ids, Grid(path, vocabulary.words, codes, loci, [line.number for line in lines])
