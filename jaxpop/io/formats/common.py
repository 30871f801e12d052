"""What the readers of text formats do alike."""

from collections.abc import Mapping, Sequence

from jaxpop.data.dataset import Dataset
from jaxpop.data.memory import MemorySource
from jaxpop.io.text.decoding import Line
from jaxpop.io.text.words import distinct_names

PADDING = ' \t,;"'
"""What a spreadsheet leaves around the words of a line."""


def sample_names(ids: Sequence[str]) -> list[str]:
    """A sample with no ID is named after its place in the file."""
    return [name or f"sample{number}" for number, name in enumerate(ids, start=1)]


def locus_names(names: Sequence[str]) -> tuple[list[str], tuple[str, ...]]:
    """Distinct names, so that every row of a result is of one locus; and a note if any changed."""
    filled = [name or f"locus{number}" for number, name in enumerate(names, start=1)]
    distinct = distinct_names(filled)
    repeats = [new for old, new in zip(filled, distinct, strict=True) if old != new]
    notes = (f"Repeated locus names are numbered, as in {repeats[0]!r}.",) if repeats else ()
    return distinct, notes


def one_level(
    source: MemorySource,
    pops: Sequence[str | None],
    path: str,
    format: str,
    notes: Sequence[str],
    other_labels: Mapping[str, Sequence[str | None]] | None = None,
) -> Dataset:
    """A data set whose populations are its column `pop`."""
    labels = {"pop": tuple(pops), **(other_labels or {})}
    return Dataset(source, labels, ("pop",), path, format, tuple(notes))


def spaced(text: str) -> str:
    """A line of numbers with white space for every kind of separator, and no quotes."""
    for mark in ',;"':
        text = text.replace(mark, " ")
    return text


def filled_lines(lines: Sequence[Line]) -> list[Line]:
    """Trimmed lines, without those of bare separators."""
    return [Line(number, bare) for number, text in lines if (bare := text.strip(PADDING))]
