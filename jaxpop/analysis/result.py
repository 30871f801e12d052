"""What analyses return: named tables, notes, and a summary for people."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, Literal, Protocol, Self

import polars as pl

from jaxpop.analysis.sections import Section, section_html, section_text, show, with_interval
from jaxpop.analysis.symbols import Glossary
from jaxpop.io.output import OutputFolder

__all__ = ["Combined", "MemorySink", "Result", "Section", "Sink", "show", "store", "with_interval"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """The base of every result. Printing one gives its summary."""

    tables: Mapping[str, pl.LazyFrame]
    """Every table, by the name of its file without the ending."""
    notes: tuple[str, ...] = ()
    """What was assumed or left out."""
    files: Mapping[str, str] = field(default_factory=dict)
    """Text to write beside the tables, by the name of its file."""
    added: tuple["Result", ...] = ()
    """Results that an option asked for, whose tables and notes are among these."""
    doubt: str = ""
    """Why the calls support no conclusion about mating, if they do not. A note has the remedy."""
    reading: Mapping[str, Any] = field(default_factory=dict)
    """If genotypes were not called: the `field` used, and for read counts the `error` rate and the
    allelic `imbalance`, each with its standard error (`error_se`, `imbalance_se`)."""
    glimpse: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """If per-locus tables were left out: their rows for a sample of the loci."""

    def with_parts(self, added: Sequence["Result"]) -> Self:
        whole = Combined.of([self, *added])
        return replace(self, tables=whole.tables, notes=whole.notes, added=tuple(added))

    def pieces(self) -> list["Result"]:
        """The results that were computed apart."""
        return [self, *self.added]

    def sections(self) -> list[Section]:
        """The summary, in parts."""
        return [Section(name, "", table.collect()) for name, table in self.tables.items()]

    def method(self) -> str:
        """Its sentence in the methods paragraph, if `analysis.methods` has none for it."""
        return ""

    def write(self, folder: str | PathLike[str], tables: Literal["tsv", "parquet"] = "tsv") -> None:
        """Write every table into `folder`, as the command line does."""
        with OutputFolder(folder, tables) as output:
            for name, table in self.tables.items():
                output.append(name, table.collect())
            for name, text in self.files.items():
                output.write_text(name, text)

    def _table(self, name: str, option: str = "") -> pl.DataFrame:
        if name not in self.tables:
            raise AttributeError(f"the table {name} was not computed; pass {option}")
        return self.tables[name].collect()

    def __repr__(self) -> str:
        glossary = Glossary()
        return "\n\n".join(section_text(section, glossary) for section in self._summary())

    def _repr_html_(self) -> str:
        glossary = Glossary()
        return "".join(section_html(section, glossary) for section in self._summary())

    def _summary(self) -> list[Section]:
        sections = [section for piece in self.pieces() for section in piece.sections()]
        if method := " ".join(filter(None, (piece.method() for piece in self.pieces()))):
            sections.append(Section("Methods", method))
        return sections + [Section("Notes", items=self.notes)] * bool(self.notes)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Combined(Result):
    """The results of one pass, with all their tables and each note once."""

    parts: tuple[Result, ...]

    @classmethod
    def of(cls, parts: Sequence[Result]) -> Self:
        return cls(
            parts=tuple(parts),
            tables={name: table for part in parts for name, table in part.tables.items()},
            files={name: text for part in parts for name, text in part.files.items()},
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            doubt=next((part.doubt for part in parts if part.doubt), ""),
            reading=parts[0].reading,
        )

    def pieces(self) -> list[Result]:
        return [piece for part in self.parts for piece in part.pieces()]

    def sections(self) -> list[Section]:
        return [section for piece in self.pieces() for section in piece.sections()]


class Sink(Protocol):
    """Where tables go as they are made, so that one of millions of rows need not be in memory.

    It takes each table in pieces that share their columns. NaN is stored as null. If it has a
    method `foresee`, a pass first shows that each block's rows, and the share of the data read.
    If it has an `encoder`, as `OutputFolder` does, rows may come as that gives them.
    """

    def append(self, name: str, rows: pl.DataFrame) -> None: ...

    def scan(self, name: str) -> pl.LazyFrame:
        """The whole table. Nothing is appended to it afterwards."""
        ...


class MemorySink:
    """The Python functions' sink. The command line's is `jaxpop.io.output.OutputFolder`."""

    def __init__(self) -> None:
        self._pieces: dict[str, list[pl.DataFrame]] = {}

    def append(self, name: str, rows: pl.DataFrame) -> None:
        self._pieces.setdefault(name, []).append(rows.fill_nan(None))

    def scan(self, name: str) -> pl.LazyFrame:
        return pl.concat(self._pieces[name]).lazy()


class SharedSink:
    """Lets several threads use a sink."""

    def __init__(self, sink: Sink) -> None:
        self._sink, self._lock = sink, threading.Lock()

    def append(self, name: str, rows: Any) -> None:
        with self._lock:
            self._sink.append(name, rows)

    def scan(self, name: str) -> pl.LazyFrame:
        with self._lock:
            return self._sink.scan(name)

    def encoder(self, n_blocks: float) -> Callable[[Any], Any] | None:
        return encoder(n_blocks) if (encoder := getattr(self._sink, "encoder", None)) else None

    def foresee(self, tables: list[Any], done: float | None) -> None:
        """Show rows to a sink that asks to see them first, with the share of the loci so far."""
        if foresee := getattr(self._sink, "foresee", None):
            with self._lock:
                foresee(tables, done)


def store(sink: Sink, **tables: pl.DataFrame) -> dict[str, pl.LazyFrame]:
    """Hand over small, finished tables, and return them as a result holds them."""
    for name, table in tables.items():
        sink.append(name, table)
    return {name: table.fill_nan(None).lazy() for name, table in tables.items()}
