"""Genepop: a title, the loci, then `Pop` and a line `ID, genotypes` for each individual."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.formats.common import PADDING, locus_names, one_level, sample_names, spaced
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.alleles import packed
from jaxpop.io.text.decoding import Line, Text
from jaxpop.io.text.grid import NO_CALL, Call, Grid
from jaxpop.io.text.vocabulary import Codes, Vocabulary
from jaxpop.io.text.words import distinct_names, is_missing, listed, shown

_POP = re.compile(r'[\s"]*+pop[^,]*+(,[\s,;"]*+)?', re.IGNORECASE)
_INDIVIDUAL = re.compile(r'[^,]*+,[\s,;"]*+([0-9]++([\s,;"]|$)|$)')
_GENOTYPES = re.compile(r"(?i:[^p\s]|[^o]p)\s+[0-9]{4,6}\b|\s[0-9]{2,6}\s+[0-9]{2}")
_WIDTHS = (2, 3, 4, 6)


@dataclass
class _Individual:
    line: int
    name: str
    pop: int
    pieces: list[Codes]


def is_genepop(text: Text) -> bool:
    return _first_pop(text.lines) is not None


def read_genepop(text: Text, options: ReadOptions) -> Dataset:
    start = _first_pop(text.lines)
    if start is None:
        remedy = "Put `Pop` on a line of its own before each population, and a comma after each ID"
        raise InputError("there is no Pop line followed by an individual", remedy, text.path)
    vocabulary = Vocabulary()
    individuals = list(_individuals(text.lines[start:], vocabulary, text.path))
    rows = [np.concatenate(individual.pieces) for individual in individuals]
    names, title_notes = _loci(text.lines[:start], len(rows[0]), len(rows[-1]))
    for individual, row in zip(individuals, rows, strict=True):
        if len(row) != len(names) or not names:
            raise InputError(
                f"individual {shown(individual.name)} has {len(row):,} genotypes, "
                f"but {len(names):,} loci are named",
                "Give each individual one genotype a locus, with zeros where it is missing. "
                "Line 1 is a title, and the loci follow it",
                text.path,
                individual.line,
            )
    loci, name_notes = locus_names(names)
    lines = [individual.line for individual in individuals]
    grid = Grid(text.path, vocabulary.words, np.stack(rows), loci, lines)
    source = grid.to_source(
        sample_names([individual.name for individual in individuals]),
        partial(_call, missing=options.missing),
        "a Genepop genotype",
        "Write 4 or 6 digits (2 or 3 if haploid), with leading zeros, and zeros for missing",
    )
    pops, pop_notes = _populations(individuals)
    notes = text.notes + title_notes + name_notes + _check_widths(grid, options) + pop_notes
    return one_level(source, pops, text.path, "genepop", notes)


def _is_pop(lines: Sequence[Line], index: int) -> bool:
    """A comma makes `Pop` an ID, unless it is a spreadsheet's padding and an ID follows."""
    found = _POP.fullmatch(lines[index].text)
    if not found or _GENOTYPES.search(found[0]):
        return False
    if not found[1]:
        return True
    return index + 1 == len(lines) or "," in lines[index + 1].text.rstrip(PADDING)


def _first_pop(lines: Sequence[Line]) -> int | None:
    for index in range(1, len(lines) - 1):
        if _is_pop(lines, index):
            following = next((t for _, t in lines[index + 1 : index + 4] if t.strip(PADDING)), "")
            exact = lines[index].text.strip(PADDING).lower() == "pop"
            if (exact and "," in following) or (
                _INDIVIDUAL.match(following) and "," in following.rstrip(PADDING)
            ):
                return index
    return None


def _individuals(lines: Sequence[Line], vocabulary: Vocabulary, path: str) -> Iterator[_Individual]:
    pop, current = 0, None
    for index, (number, text) in enumerate(lines):
        if _is_pop(lines, index):
            pop, current = pop + 1, None
            if index + 1 == len(lines):
                cause = "the file ends with a Pop line, so it may be cut short"
                raise InputError(cause, "Add the individuals, or remove the line", path, number)
        elif not text.strip(PADDING):
            continue
        elif "," in text:
            name, _, genotypes = text.partition(",")
            codes = vocabulary.split(spaced(genotypes).strip(), None)
            current = _Individual(number, name.strip(PADDING), pop, [codes])
            yield current
        elif current is not None and re.match(r'[\s;"]*[0-9]+([\s;"]|$)', text):
            current.pieces.append(vocabulary.split(spaced(text), None))
        else:
            remedy = "Write each individual as `ID, genotypes`"
            raise InputError("there is no comma after the ID", remedy, path, number)


def _loci(header: Sequence[Line], first: int, last: int) -> tuple[list[str], tuple[str, ...]]:
    """The names, split in the way that suits the genotypes of the first or last individual."""
    lines = [bare for number, text in header if number > 1 and (bare := text.strip(PADDING))]
    by_commas = _split(lines, ",")
    if len(by_commas) in (first, last):
        return by_commas, ()
    for names in (lines, _split(lines, ",;\t"), _split(lines, ",;\t ")):
        if len(names) == first:
            return names, ()
    # Lines of prose above names that hold no space are more of the title.
    prose = next((n for n, line in enumerate(lines) if not re.search(r"\w +\w|^#", line)), 0)
    if prose and len(names := _split(lines[prose:], ",;\t")) == first == last:
        return names, (f"Taken as part of the title, not as loci: {listed(lines[:prose])}.",)
    return by_commas, ()


def _split(lines: Sequence[str], marks: str) -> list[str]:
    pieces = re.split(f"[\n{marks}]", "\n".join(lines))
    return [name for piece in pieces if (name := piece.strip(PADDING))]


def _call(word: str, missing: Sequence[str]) -> Call | None:
    if not word.strip("0") or is_missing(word, missing):
        return NO_CALL
    if len(word) not in _WIDTHS or not (word.isascii() and word.isdigit()):
        return None
    return packed(word, len(word) // 2) if len(word) > 3 else (str(int(word)),)


def _check_widths(grid: Grid, options: ReadOptions) -> tuple[str, ...]:
    """Refuse a locus of mixed widths, which is how lost leading zeros and cut lines show."""

    def width(word: str) -> int:
        return 0 if _call(word, options.missing) == NO_CALL else len(word)

    widths = grid.reduce(np.bitwise_or, lambda word: 1 << width(word) >> 1, np.uint8)
    if (mixed := np.bitwise_count(widths) > 1).any():
        column = int(mixed.argmax())
        usual = int(np.bincount([width(word) for word in grid.column(column)])[1:].argmax()) + 1
        raise grid.error(
            lambda word: width(word) not in (0, usual),
            f"does not have {usual} digits, as other genotypes there do",
            "Give one width to a locus; a spreadsheet may have dropped leading zeros",
            column,
        )
    haploid = [grid.names[column] for column in np.flatnonzero(widths & 0b110).tolist()]
    return (f"Loci of 2 or 3 digits are haploid: {listed(haploid)}.",) if haploid else ()


def _populations(individuals: Sequence[_Individual]) -> tuple[list[str], tuple[str, ...]]:
    last_ids = {individual.pop: individual.name for individual in individuals}
    given = [name or f"pop{number}" for number, name in enumerate(last_ids.values(), start=1)]
    names = dict(zip(last_ids, distinct_names(given), strict=True))
    note = "Populations whose last IDs are equal stay separate, and are numbered."
    return [names[one.pop] for one in individuals], (note,) * (len(set(given)) < len(given))
