"""Reading tab-separated results, ours or a peer's."""

import polars as pl

_TEXT = ("pop", "pop1", "pop2", "locus", "chrom", "group", "note")


def read_tsv(path):
    """A table whose names stay text and whose NA is null."""
    header = path.read_text().partition("\n")[0].split("\t")
    return pl.read_csv(
        path,
        separator="\t",
        null_values="NA",
        infer_schema_length=None,
        schema_overrides={name: pl.String for name in header if name in _TEXT},
    )
