"""What every reader of text shares: decoding, cells, headers and missing values."""

from jaxpop.io.text.decoding import Line, Text, read_text
from jaxpop.io.text.table import Row, Table, read_table
from jaxpop.io.text.words import as_name, is_missing, whole_number

__all__ = [
    "Line",
    "Row",
    "Table",
    "Text",
    "as_name",
    "is_missing",
    "read_table",
    "read_text",
    "whole_number",
]
