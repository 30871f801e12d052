"""The folder of results. Files appear in it only when the whole run has succeeded."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Literal

import polars as pl

from jaxpop.errors import require_choice
from jaxpop.io.staging import Staging
from jaxpop.io.text.words import NEEDS_APOSTROPHE, NUMBER

TableFormat = Literal["tsv", "parquet"]

_OUR_FILES = re.compile(
    r"(fstats|inbreeding|hwe|mating|power|populations|individuals|kinship|selfing|deficit_causes"
    r"|differentiation|disequilibrium|isolation)(_\w+)?\.(tsv|parquet)|report\.html"
)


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

    def append(self, name: str, rows: pl.DataFrame) -> None:
        """Add rows to a table."""
        path = self._stage.claim(f"{name}.{self.table_format}")
        rows = rows.fill_nan(None)
        first = name not in self._schemas
        self._schemas.setdefault(name, rows.schema)
        with self._stage.writing():
            if self.table_format == "parquet":
                pieces = self._pieces.setdefault(name, [])
                pieces.append(self._stage.scratch / f".{name}.{len(pieces)}")
                as_text = pl.selectors.enum().cast(pl.String)  # so that tables can be joined
                rows.with_columns(as_text).write_parquet(pieces[-1], compression="lz4")
                return
            if risky := [column.name for column in rows if _may_need_apostrophe(column)]:
                self._guarded |= {(name, column) for column in risky}
                rows = rows.with_columns(map(_with_apostrophes, risky))
            with self._stage.appending(path.name) as file:
                rows.write_csv(
                    file,
                    separator="\t",
                    null_value="NA",
                    include_header=first,
                    quote_style="necessary" if first or _any_needs_quotes(rows) else "never",
                )

    def scan(self, name: str) -> pl.LazyFrame:
        """A table as appended so far, with exact names. It can be read until the folder closes."""
        if self.table_format == "parquet":
            return pl.scan_parquet(self._pieces[name], glob=False)
        schema = self._schemas[name]
        guarded = [column for table, column in self._guarded if table == name]
        table = pl.scan_csv(
            self._stage.scratch / f"{name}.tsv",
            separator="\t",
            null_values="NA",
            schema=pl.Schema({**schema, **dict.fromkeys(guarded, pl.String())}),
            glob=False,
        )
        return table.with_columns(_without_apostrophes(c).cast(schema[c]) for c in guarded)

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


def _any_needs_quotes(rows: pl.DataFrame) -> bool:
    """Looking at whole columns is several times quicker than polars' look at each cell."""
    return any(map(_needs_quotes, rows))


def _needs_quotes(column: pl.Series) -> bool:
    if isinstance(column.dtype, pl.Enum):
        return _some_category_needs_quotes(column.dtype)
    if column.dtype != pl.String:
        return not column.dtype.is_numeric()
    text = column.str.join("").item()
    return column.min() == "" or any(mark in text for mark in '"\t\r\n')


@lru_cache(maxsize=64)
def _some_category_needs_quotes(kind: pl.Enum) -> bool:
    return _needs_quotes(kind.categories)


def _may_need_apostrophe(column: pl.Series) -> bool:
    """A quick test by sort order, which spares most columns the regular expression."""
    if isinstance(column.dtype, pl.Enum):
        return _some_category_may(column.dtype)
    if column.dtype == pl.Categorical:
        column = column.unique().cast(pl.String)
    elif column.dtype != pl.String:
        return False
    if not isinstance(lowest := column.min(), str) or lowest > "NA":
        return False
    if lowest < "A":
        if lowest < "0" and ((column < "0") & (column != "")).any():
            return True
        if column.is_between(pl.lit("="), pl.lit("A"), closed="left").any():
            return True
    return bool((column == "NA").any())


@lru_cache(maxsize=64)
def _some_category_may(kind: pl.Enum) -> bool:
    return _may_need_apostrophe(kind.categories)


def _with_apostrophes(column: str) -> pl.Expr:
    name = pl.col(column).cast(pl.String)
    risky = name.str.contains(NEEDS_APOSTROPHE) & ~name.str.contains(NUMBER)
    return pl.when(risky).then("'" + name).otherwise(name).alias(column)


def _without_apostrophes(column: str) -> pl.Expr:
    name = pl.col(column)
    return (
        pl.when(name.str.contains(NEEDS_APOSTROPHE))
        .then(name.str.strip_prefix("'"))
        .otherwise(name)
    )
