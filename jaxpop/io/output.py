"""The folder of results. Files appear in it only when the whole run has succeeded."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Literal

import polars as pl

from jaxpop.errors import InputError, require_choice

TableFormat = Literal["tsv", "parquet"]


class OutputFolder:
    """A context manager: stages tables beside their destination, and moves them in on success."""

    def __init__(self, folder: str | PathLike[str], tables: TableFormat = "tsv") -> None:
        require_choice("table format", tables, ["tsv", "parquet"])
        self.folder = Path(folder)
        self.table_format = tables
        self.written: list[Path] = []
        self._schemas: dict[str, pl.Schema] = {}
        self._pieces: dict[str, list[Path]] = {}

    def __enter__(self) -> "OutputFolder":
        self._created = not self.folder.exists()
        with self._writing():
            self.folder.mkdir(parents=True, exist_ok=True)
            self._stage = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=self.folder))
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
            shutil.rmtree(self._stage, ignore_errors=True)
            if self._created and not any(self.folder.iterdir()):
                self.folder.rmdir()

    def append(self, name: str, rows: pl.DataFrame) -> None:
        """Add rows to a table."""
        rows = rows.fill_nan(None)
        first = name not in self._schemas
        self._schemas.setdefault(name, rows.schema)
        with self._writing():
            if self.table_format == "parquet":
                pieces = self._pieces.setdefault(name, [])
                pieces.append(self._stage / f".{name}.{len(pieces)}")
                rows.write_parquet(pieces[-1], compression="lz4")
                return
            with (self._stage / f"{name}.tsv").open("ab") as file:
                rows.write_csv(file, separator="\t", null_value="NA", include_header=first)

    def scan(self, name: str) -> pl.LazyFrame:
        """A table as written so far. It can be read until the folder is closed."""
        if self.table_format == "parquet":
            return pl.scan_parquet(self._pieces[name], glob=False)
        path = self._stage / f"{name}.tsv"
        return pl.scan_csv(
            path, separator="\t", null_values="NA", schema=self._schemas[name], glob=False
        )

    def write_text(self, filename: str, text: str) -> None:
        with self._writing():
            (self._stage / filename).write_text(text, encoding="utf-8")

    def filenames(self) -> list[str]:
        """The tables' files."""
        return [f"{name}.{self.table_format}" for name in self._schemas]

    def _commit(self) -> None:
        with self._writing():
            for name in self._pieces:
                self.scan(name).sink_parquet(self._stage / f"{name}.parquet")
            for staged in sorted(self._stage.iterdir()):
                if not staged.name.startswith("."):
                    self.written.append(staged.replace(self.folder / staged.name))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"the results cannot be written here ({error.strerror or error})",
                "Free some space, or choose another folder with --out",
                self.folder,
            ) from error
