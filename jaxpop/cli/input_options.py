"""The options that say how to read a genotype file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxpop.data.dataset import Dataset
from jaxpop.io.read import read

Inputs = Annotated[
    list[Path],
    Parameter(name="INPUT", help="The genotype file, or several with the same samples."),
]


@Parameter(name="*", group="Input")
@dataclass(frozen=True, kw_only=True)
class InputOptions:
    pops: Path | None = None
    """A table of samples and their populations."""
    pop_column: str | None = None
    """The column of that table, or of the input, that names populations."""
    format: str | None = None
    """The input's format, if it is not detected."""
    autosomes: int | None = None
    """For PLINK files with numbered chromosomes: how many are autosomes."""

    def read(self, inputs: Sequence[Path], levels: Sequence[str] = ()) -> Dataset:
        return read(
            inputs,
            pops=self.pops,
            pop_column=self.pop_column,
            format=self.format,
            levels=levels,
            autosomes=self.autosomes,
        )
