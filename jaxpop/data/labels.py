"""Labels that are given in Python. Those that carry names are matched by name, not by position.

pandas, polars and xarray objects are known by their attributes, so none is imported for this.
"""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxpop.errors import InputError

Column = tuple[str | None, ...]

SAMPLE_TITLES = ("iid", "sample", "sample_id", "individual", "id", "name")
POPULATION_TITLES = ("pop", "population")
_ROW_NUMBERS = "row numbers"


class Labels(NamedTuple):
    columns: dict[str, Column]
    levels: tuple[str, ...]
    """The columns that define populations, outermost first."""
    notes: tuple[str, ...] = ()


class Roster(NamedTuple):
    """What is to be labelled."""

    names: Sequence[str]
    kind: str = "sample"
    allow_absent: bool = False
    """Whether labels may be given for names that are not here."""
    numbered: bool = False
    """Whether the names were made up, so that labels which share none can only go by position."""
    aliases: Sequence[str] = ()
    """Other names for the same, in the same order."""

    def labels(self, given: Any) -> Labels:
        """From one column, a mapping of nested columns, or a table."""
        if is_table(given):
            return self._of_table(given)
        nested = isinstance(given, Mapping) and self._holds_columns(given)
        columns = {}
        notes: list[str] = []
        for title, column in given.items() if nested else [("pop", given)]:
            columns[title], noted = self.column(title, column)
            notes += noted
        return Labels(columns, tuple(columns), tuple(dict.fromkeys(notes)))

    def column(self, title: str, given: Any) -> tuple[Column, tuple[str, ...]]:
        """A label for each name, and notes, from a sequence, a Series or a mapping by name."""
        keys: Column | None
        if isinstance(given, Mapping):
            keys, values = as_text(given.keys()), as_text(given.values())
        else:
            if hasattr(given, "dims") and hasattr(given, "to_series"):  # of xarray
                given = given.to_series() if given.indexes else given.values
            keys, values = self._names_among(index_columns(given))[1], as_text(given)
        columns, notes = self._match(keys, {title: values})
        return columns[title], notes

    def _holds_columns(self, given: Mapping[Any, Any]) -> bool:
        """And not a label for each name. A string can be a column of one-letter labels."""
        spelt_out = all(isinstance(x, str) and len(x) == len(self.names) for x in given.values())
        unnamed = {*self.names, *self.aliases}.isdisjoint(map(str, given))
        return any(map(is_column, given.values())) or (
            spelt_out and unnamed and len(given) < len(self.names)
        )

    def _of_table(self, table: Any) -> Labels:
        columns = {title: as_text(column) for title, column in table_columns(table).items()}
        candidates = index_columns(table) | {
            title: column
            for title, column in columns.items()
            if title.lower() in SAMPLE_TITLES
            or (title.lower() not in POPULATION_TITLES and len(set(column)) == len(column))
        }
        of_names, keys = self._names_among(candidates)
        of_names = of_names or titled(columns, SAMPLE_TITLES)
        columns = {title: column for title, column in columns.items() if title != of_names}
        if not columns:
            raise InputError("the table has no column of populations", "Give two columns")
        columns, notes = self._match(keys, columns)
        if (level := titled(columns, POPULATION_TITLES)) is None:
            level, *others = columns
            if others:
                notes += (f"Unless others are chosen, populations are the column {level!r}.",)
        return Labels(columns, (level,), notes)

    def _names_among(self, candidates: Mapping[str, Column]) -> tuple[str | None, Column | None]:
        """The column that holds most of the names, with its title. None leaves the order to say."""
        known = set(map(_comparable, [*self.names, *self.aliases]))
        shared = {
            title: len(known.intersection(map(_comparable, column)))
            for title, column in candidates.items()
        }
        best = max(shared, key=lambda t: (shared[t], t.lower() in SAMPLE_TITLES), default=None)
        if best is not None and shared[best]:
            return best, candidates[best]
        named = [title for title in candidates if title != _ROW_NUMBERS]
        return (None, None) if self.numbered or not named else (named[0], candidates[named[0]])

    def _match(
        self, keys: Column | None, columns: dict[str, Column]
    ) -> tuple[dict[str, Column], tuple[str, ...]]:
        if keys is None or keys == tuple(self.names):
            for title, column in columns.items():
                if len(column) != len(self.names):
                    raise self._wrong_length(title, len(column))
            return columns, ()
        row_of: dict[str | None, int] = {}
        for row, key in enumerate(map(_comparable, keys)):
            first = row_of.setdefault(key, row)
            if key is not None and any(c[first] != c[row] for c in columns.values()):
                raise InputError(
                    f"{self.kind} {key!r} has two labels", f"List each {self.kind} once"
                )
        row_of.pop(None, None)
        spellings = (list(map(_comparable, names)) for names in (self.names, self.aliases))
        ours = max(spellings, key=lambda names: len(row_of.keys() & set(names)))
        absent = sorted(map(repr, row_of.keys() - set(ours)))
        shown = ", ".join(absent[:3]) + ", ..." * (len(absent) > 3)
        if absent and (not self.allow_absent or len(absent) == len(row_of)):
            raise InputError(
                f"labels are matched by name, and there is no {self.kind} named {shown}",
                f"Use names such as {ours[0]!r}, and drop the rows of others. "
                "To match by position, give a list",
            )
        matched = {
            title: tuple(column[row_of[name]] if name in row_of else None for name in ours)
            for title, column in columns.items()
        }
        note = f"Listed samples that the data lack: {len(absent):,} ({shown})."
        return matched, (note,) if absent else ()

    def _wrong_length(self, title: str, length: int) -> InputError:
        if self.kind != "sample":
            remedy = f"Give {len(self.names):,}, one a {self.kind}"
            return InputError(f"{title} has {length:,} entries", remedy)
        return InputError(
            f"{title!r} has {length:,} labels for {len(self.names):,} samples",
            "Give one label a sample. In an array of genotypes, samples are the second axis",
        )


def index_columns(given: Any) -> dict[str, Column]:
    """The levels of a pandas index. The default one, 0, 1, 2, ..., names nothing."""
    index = getattr(given, "index", None)
    if index is None or not hasattr(index, "nlevels"):
        return {}
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        numbers = index.tolist()  # after sorting or filtering they need not be names either
        return {} if numbers == list(range(len(numbers))) else {_ROW_NUMBERS: as_text(numbers)}
    return {
        str(f"index {level}" if name is None else name): as_text(index.get_level_values(level))
        for level, name in enumerate(index.names)
    }


def is_table(given: object) -> bool:
    return hasattr(given, "columns") and len(getattr(given, "shape", ())) == 2


def is_column(given: object) -> bool:
    many = isinstance(given, Iterable) and getattr(given, "shape", None) != ()
    return many and not isinstance(given, str | bytes)


def table_columns(table: Any) -> dict[str, Any]:
    """The columns of a pandas or polars table, by title."""
    titles = list(map(str, table.columns))
    if len(set(titles)) < len(titles):
        twice = next(title for title in titles if titles.count(title) > 1)
        raise InputError(f"two columns are titled {twice!r}", "Give each its own title")
    return {str(title): table[title] for title in table.columns}


def titled(columns: Mapping[str, Any], wanted: Sequence[str]) -> str | None:
    """The first of the `wanted` titles that is there, in any case."""
    return next((title for name in wanted for title in columns if title.lower() == name), None)


def as_text(given: Any) -> Column:
    """Each value as text. None, NaN and pandas' NA are None."""
    values = given.tolist() if hasattr(given, "tolist") else given
    return tuple(None if _is_absent(value) else str(value) for value in values)


def _is_absent(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def _comparable(name: str | None) -> str | None:
    """One spelling of accents, which macOS stores apart from their letters."""
    return name if name is None or name.isascii() else unicodedata.normalize("NFC", name)
