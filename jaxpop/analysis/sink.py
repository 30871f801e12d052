"""Where tables go as they are made, so that a table of millions of rows need not be in memory."""

from typing import Protocol

import polars as pl


class Sink(Protocol):
    """Takes each table in pieces that share their columns. NaN is stored as null."""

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


def store(sink: Sink, **tables: pl.DataFrame) -> dict[str, pl.LazyFrame]:
    """Hand over small, finished tables, and return them as a result holds them."""
    for name, table in tables.items():
        sink.append(name, table)
    return {name: table.fill_nan(None).lazy() for name, table in tables.items()}
