"""Plots of outcrossing rates, and of the power of a planned study."""

from collections.abc import Sequence

import polars as pl
from matplotlib.figure import Figure

from jaxpop.analysis.mating import MatingResult
from jaxpop.analysis.power import PowerResult
from jaxpop.analysis.result import Result
from jaxpop.errors import InputError
from jaxpop.report._figure import RED, intervals, new_plot, part_of, require_rows


def plot_outcrossing(result: Result) -> Figure:
    """Each family's outcrossing rate with its 95% interval, in rising order, from `mating`."""
    mating = part_of(result, MatingResult)
    table = require_rows(mating.families.drop_nulls("t"), "no family has an outcrossing rate")
    table = table.sort("t", maintain_order=True)
    title = "Outcrossing rate of each family, with 95% intervals"
    values = table.select("t", "ci_low", "ci_high")
    figure, axes = intervals(title, table["family"].to_list(), values, "t")
    overall = mating.estimates.filter(parameter="t")["estimate"].drop_nulls()
    if len(overall) == 1:
        axes.axhline(overall[0], color=RED, linewidth=1, label="all families")
        axes.legend(frameon=False, fontsize=8, loc="lower right")
    axes.set_ylim(-0.03, 1.03)
    return figure


def plot_power(
    results: Sequence[Result], *, against: Sequence[float] | None = None, label: str = "individuals"
) -> Figure:
    """A curve for each test through several results of `power`.

    They are drawn against their sample sizes, or `against` one value for each, named by `label`.
    """
    tables = [part_of(result, PowerResult).table for result in results]
    if not tables or (against is not None and len(against) != len(tables)):
        raise InputError("a power curve needs results, and one value of `against` for each")
    places = [pl.col("individuals")] * len(tables)
    if against is not None:
        places = [pl.lit(float(value)) for value in against]
    table = pl.concat(one.with_columns(x=x) for one, x in zip(tables, places, strict=True))
    table = require_rows(table.drop_nulls("power"), "no test has a power").sort(
        "x", maintain_order=True
    )
    figure, axes = new_plot("Power of the Hardy-Weinberg tests", 4.0)
    for (test,), rows in table.group_by("test", maintain_order=True):
        ideal = test in ("bound", "normal_approximation")
        axes.plot(rows["x"], rows["power"], "--" if ideal else ".-", label=test)
    axes.set(ylabel="power", ylim=(0, 1.02))
    axes.set_xlabel(label, parse_math=False)
    figure.legend(frameon=False, fontsize=8, loc="outside right center")
    return figure
