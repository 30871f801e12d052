"""How cells are written: missing values, quotes, and apostrophes before risky names."""

from functools import lru_cache
from typing import BinaryIO

import polars as pl

from jaxpop.io.columns import Coded, Column, Columns
from jaxpop.io.text.words import NEEDS_APOSTROPHE, NUMBER

MISSING = "NA"


def by_polars(file: BinaryIO, rows: pl.DataFrame, header: bool = False) -> None:
    rows.fill_nan(None).write_csv(
        file,
        separator="\t",
        null_value=MISSING,
        include_header=header,
        quote_style="necessary" if header or any(map(_may_need_quotes, rows)) else "never",
    )


def with_apostrophes(rows: Columns) -> tuple[Columns, list[str]]:
    """And the columns that may have been given some."""
    risky = {name: own for name, own in rows.by_name.items() if _may_need_apostrophe(own)}
    if not risky:
        return rows, []
    safe = Columns(risky)().select(map(_with_apostrophes, risky))
    return Columns({**rows.by_name, **safe.to_dict()}), list(risky)


def without_apostrophes(column: str) -> pl.Expr:
    name = pl.col(column)
    return (
        pl.when(name.str.contains(NEEDS_APOSTROPHE))
        .then(name.str.strip_prefix("'"))
        .otherwise(name)
    )


def joined(column: pl.Series) -> bytes:
    return column.str.join("").cast(pl.Binary).item()


def needs_quotes(text: bytes) -> bool:
    """Whether it holds a quote, a tab or a line end. An empty cell needs quotes too."""
    return any(mark in text for mark in b'"\t\r\n')


def _may_need_quotes(column: pl.Series) -> bool:
    """Looking at whole columns is several times quicker than polars' look at each cell."""
    if isinstance(column.dtype, pl.Enum):
        return _some_category_needs_quotes(column.dtype)
    if column.dtype != pl.String:
        return not column.dtype.is_numeric()
    return column.min() == "" or needs_quotes(joined(column))


@lru_cache(maxsize=64)
def _some_category_needs_quotes(kind: pl.Enum) -> bool:
    return _may_need_quotes(kind.categories)


def _may_need_apostrophe(column: Column) -> bool:
    """A quick test by sort order, which spares most columns the regular expression."""
    if not isinstance(column, pl.Series):
        return isinstance(column, Coded) and _some_value_may(column.values)
    if isinstance(kind := column.dtype, pl.Enum):
        return _some_value_may(tuple(kind.categories.to_list()))
    if kind == pl.Categorical:
        column = column.unique().cast(pl.String)
    elif kind != pl.String:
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
def _some_value_may(values: tuple[str | None, ...]) -> bool:
    return _may_need_apostrophe(pl.Series(values, dtype=pl.String))


def _with_apostrophes(column: str) -> pl.Expr:
    name = pl.col(column).cast(pl.String)
    risky = name.str.contains(NEEDS_APOSTROPHE) & ~name.str.contains(NUMBER)
    return pl.when(risky).then("'" + name).otherwise(name).alias(column)
