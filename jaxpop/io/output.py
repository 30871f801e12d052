"""The folder of results. Files appear in it only when the whole run has succeeded."""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Literal, NamedTuple

import polars as pl

from jaxpop.errors import require_choice
from jaxpop.io.columns import Columns, as_frame
from jaxpop.io.staging import Staging, reserve
from jaxpop.io.tsv.dialect import MISSING, by_polars, with_apostrophes, without_apostrophes

TableFormat = Literal["tsv", "parquet"]

_LONG_TABLE = 2_000_000  # rows; fewer would not repay compiling a kernel for their text
_LONG_PIECE = 1 << 13
_OUR_FILES = re.compile(
    r"(fstats|inbreeding|hwe|mating|power|populations|individuals|kinship|selfing|deficit_causes"
    r"|differentiation|disequilibrium|isolation)(_\w+)?\.(tsv|parquet)|report\.html"
)


class Encoded(NamedTuple):
    """Rows as the text of a .tsv."""

    head: Columns
    """No rows, for their types."""
    guarded: list[str]
    """The columns where some name was given an apostrophe."""
    pieces: list[memoryview]

    @property
    def schema(self) -> pl.Schema:
        return self.head().schema


Rows = pl.DataFrame | Encoded


class OutputFolder:
    """A context manager: stages tables beside their destination, and moves them in on success.

    It refuses to replace any of `inputs`.
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        tables: TableFormat = "tsv",
        inputs: Iterable[str | PathLike[str]] = (),
    ) -> None:
        require_choice("table format", tables, ["tsv", "parquet"])
        self.folder = Path(folder)
        self.table_format = tables
        self.written: list[Path] = []
        self._inputs = list(inputs)
        self._schemas: dict[str, pl.Schema] = {}
        self._pieces: dict[str, list[Path]] = {}
        self._guarded: set[tuple[str, str]] = set()
        """The tables and columns where some name was given an apostrophe."""

    def __enter__(self) -> "OutputFolder":
        self._stage = Staging(self.folder, self._inputs)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                self._commit()
        finally:
            self._stage.close()

    def encoder(self, n_blocks: float) -> Callable[[pl.DataFrame | Columns], Rows] | None:
        """What readies a block's rows for `append`, on any thread, in a run of so many blocks."""
        return partial(_encoded, _LONG_TABLE / n_blocks) if self.table_format == "tsv" else None

    def append(self, name: str, rows: Rows) -> None:
        """Add rows to a table."""
        path = self._stage.claim(f"{name}.{self.table_format}")
        if first := name not in self._schemas:
            self._schemas[name] = rows.schema
        with self._stage.writing():
            if self.table_format == "parquet":
                assert isinstance(rows, pl.DataFrame)
                pieces = self._pieces.setdefault(name, [])
                pieces.append(self._stage.scratch / f".{name}.{len(pieces)}")
                as_text = pl.selectors.enum().cast(pl.String)  # so that tables can be joined
                rows = rows.fill_nan(None).with_columns(as_text)
                rows.write_parquet(pieces[-1], compression="lz4")
                return
            with self._stage.appending(path.name) as file:
                if isinstance(rows, pl.DataFrame):
                    safe, guarded = with_apostrophes(Columns.of(rows))
                    by_polars(file, safe() if guarded else rows, header=first)
                else:
                    if first:
                        by_polars(file, rows.schema.to_frame(), header=True)
                    reserve(file, sum(map(len, rows.pieces)))
                    file.writelines(rows.pieces)
                    guarded = rows.guarded
            self._guarded |= {(name, column) for column in guarded}

    def scan(self, name: str) -> pl.LazyFrame:
        """A table as appended so far, with exact names. It can be read until the folder closes."""
        if self.table_format == "parquet":
            return pl.scan_parquet(self._pieces[name], glob=False)
        schema = self._schemas[name]
        guarded = [column for table, column in self._guarded if table == name]
        table = pl.scan_csv(
            self._stage.scratch / f"{name}.tsv",
            separator="\t",
            null_values=MISSING,
            schema=pl.Schema({**schema, **dict.fromkeys(guarded, pl.String())}),
            glob=False,
        )
        return table.with_columns(without_apostrophes(c).cast(schema[c]) for c in guarded)

    def write_text(self, filename: str, text: str) -> None:
        with self._stage.writing():
            self._stage.claim(filename).write_text(text, encoding="utf-8", errors="replace")

    def filenames(self) -> list[str]:
        """The tables' files."""
        return [f"{name}.{self.table_format}" for name in sorted(self._schemas)]

    def earlier_files(self, also_written: Iterable[str] = ()) -> list[str]:
        """Results of other runs that this one will leave in the folder."""
        recorded: set[str] = set()
        with suppress(OSError, ValueError, LookupError, TypeError):
            recorded = set(json.loads((self.folder / "run.json").read_bytes())["tables"])
        own, inputs = {*self.filenames(), *also_written}, {Path(p).resolve() for p in self._inputs}
        return sorted(
            path.name
            for path in self.folder.iterdir()
            if (path.name in recorded or _OUR_FILES.fullmatch(path.name))
            and path.name not in own
            and path.resolve() not in inputs
        )

    def _commit(self) -> None:
        with self._stage.writing():
            for name in self._pieces:
                self.scan(name).sink_parquet(self._stage.claim(f"{name}.parquet"))
        self.written = sorted(self._stage.commit())


def _encoded(least_rows: float, rows: pl.DataFrame | Columns) -> Rows:
    if len(rows) < max(least_rows, _LONG_PIECE):
        return as_frame(rows)
    from jaxpop.io.tsv.lines import lines

    columns = Columns.of(rows)
    safe, guarded = with_apostrophes(columns)
    return Encoded(columns[:0], guarded, list(lines(safe)))
