"""The points of a study: which parameters are traced, and how they stand in the table."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.errors import InputError, require_choice

Point = Mapping[str, Any]
Grid = Mapping[str, Iterable[Any]] | Sequence[Point]


def points_of(grid: Grid | None, static: Sequence[str], reserved: Sequence[str]) -> list[Point]:
    """Every point, with the last parameter of a mapping changing fastest."""
    if grid is None or isinstance(grid, Mapping):
        axes = {name: _axis(name, values) for name, values in (grid or {}).items()}
        grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    points = list(grid)
    if not points:
        raise InputError("the grid has no points", "Give each parameter at least one value")
    names = set(points[0])
    if any(set(point) != names for point in points):
        raise InputError("the points of the grid differ in their parameters", "Give each the same")
    for name in sorted(names & set(reserved)):
        raise InputError(f"the parameter {name!r} is also a column of the result", "Rename it")
    for name in static:
        require_choice("parameter of the grid", name, sorted(names))
    # [0, 0.5] is a list of floats, and should compile once.
    floats = {name for point in points for name in names if isinstance(point[name], float)}
    return [
        {n: float(v) if n in floats and type(v) is int else v for n, v in point.items()}
        for point in points
    ]


def _axis(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"the grid gives {name} as {values!r}", "Give a list of its values")
    return values.tolist() if hasattr(values, "tolist") else list(values)


def split(point: Point, static: Sequence[str]) -> tuple[Point, Point, Hashable]:
    """The fixed and the traced parameters, and what points share if they compile alike."""
    arrays = {name: _as_array(value) for name, value in point.items() if name not in static}
    traced = {name: array for name, array in arrays.items() if array is not None}
    fixed = {name: value for name, value in point.items() if name not in traced}
    shapes = {name: (array.shape, array.dtype.str) for name, array in traced.items()}
    values = {name: _identity(value) for name, value in fixed.items()}
    return fixed, traced, tuple(sorted({**shapes, **values}.items()))


def _identity(value: object) -> Hashable:
    if (array := _as_array(value)) is not None:
        return array.shape, array.dtype.str, array.tobytes()
    return repr(value) if value is None or isinstance(value, str | bool) else id(value)


def _as_array(value: object) -> NDArray[Any] | None:
    """A number or an array of numbers as an array. Anything else cannot be traced."""
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return array if array.dtype.kind in "iuf" else None


def truths_of(truth: str | float | Callable[..., float] | None, points: list[Point]) -> list[float]:
    """The true value at each point; NaN if none is given."""
    if isinstance(truth, str):
        require_choice("parameter of the grid", truth, points[0])
    values: list[Any] = [
        point[truth] if isinstance(truth, str) else truth(**point) if callable(truth) else truth
        for point in points
    ]
    if any(np.ndim(value) for value in values):
        raise InputError("the truth is an array", "Give one number for each point of the grid")
    return [np.nan if value is None else float(value) for value in values]


def label_columns(points: list[Point]) -> list[pl.Series]:
    """A column for each parameter. Arrays become text, so that any format can hold them."""
    columns = []
    for name in points[0]:
        values = [point[name] for point in points]
        if all(isinstance(value, Real) for value in values):
            columns.append(pl.Series(name, np.array(values)))
        else:
            columns.append(pl.Series(name, list(map(_as_text, values)), pl.String))
    return columns


def _as_text(value: object) -> str:
    if (array := _as_array(value)) is not None:
        return ",".join(f"{number:g}" for number in array.flat)
    return getattr(value, "__name__", str(value))
