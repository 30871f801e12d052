"""A block's rows as the arrays that they were computed in.

The writer of long tables takes arrays too, so a frame is made only if something else needs one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

_FEW_VALUES = 4


@dataclass(frozen=True)
class Coded:
    """An enum, as each row's place among its values."""

    places: NDArray[np.integer]
    values: tuple[str | None, ...]

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: slice) -> "Coded":
        return Coded(self.places[rows], self.values)


Column = pl.Series | Coded | NDArray[Any]
"""In a frame, an array's whole numbers have 64 bits."""


@dataclass(frozen=True)
class Columns:
    by_name: Mapping[str, Column]

    @classmethod
    def of(cls, rows: "pl.DataFrame | Columns") -> "Columns":
        return rows if isinstance(rows, Columns) else cls(rows.to_dict())

    def __len__(self) -> int:
        return len(next(iter(self.by_name.values())))

    def __getitem__(self, rows: slice) -> "Columns":
        return Columns({name: column[rows] for name, column in self.by_name.items()})

    def __call__(self) -> pl.DataFrame:
        return pl.DataFrame({name: as_series(column) for name, column in self.by_name.items()})


def as_frame(rows: pl.DataFrame | Columns) -> pl.DataFrame:
    return rows() if isinstance(rows, Columns) else rows


def as_series(column: Column) -> pl.Series:
    if isinstance(column, np.ndarray):
        return pl.Series(column.astype(np.int64) if column.dtype.kind in "iu" else column)
    return column if isinstance(column, pl.Series) else _enum(column.places, column.values)


def _enum(places: NDArray[np.integer], values: tuple[str | None, ...]) -> pl.Series:
    """For a few values, choosing between two at a time is far quicker than a gather."""
    categories = _categories(values)
    if not len(places) or (most := int(places.max())) >= (least := int(places.min())) + _FEW_VALUES:
        return categories.gather(places)
    column = categories.new_from_index(least, len(places))
    for place in range(least + 1, most + 1):
        column = categories[place : place + 1].zip_with(pl.Series(places == place), column)
    return column


@lru_cache(maxsize=16)
def _categories(values: tuple[str | None, ...]) -> pl.Series:
    return pl.Series(values, dtype=pl.Enum([value for value in values if value is not None]))
