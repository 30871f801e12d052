"""P values adjusted for the number of tests."""

import polars as pl

ADJUSTMENTS = ("holm", "bh")


def with_adjusted(
    table: pl.DataFrame, methods: tuple[str, ...], family: list[pl.Expr]
) -> pl.DataFrame:
    """Add `p_holm` or `p_bh` after `log10_p`. Rows without a P are in no family."""
    p = pl.col("p")
    rank, size = p.cum_count(), p.count()
    formulas = {
        "holm": (p * (size - rank + 1)).cum_max(),
        "bh": (p * size / rank).cum_min(reverse=True),
    }
    adjusted = {
        f"p_{method}": formulas[method].clip(upper_bound=1).over(family, order_by="p")
        for method in methods
    }
    place = table.columns.index("log10_p") + 1
    order = [*table.columns[:place], *adjusted, *table.columns[place:]]
    return table.fill_nan(None).with_columns(**adjusted).select(order)
