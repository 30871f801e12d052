"""The arguments that say which genotypes a command reads."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxpop.cli.flags import Flags
from jaxpop.data.dataset import Dataset
from jaxpop.data.filters import Filters
from jaxpop.io.options import LEVELS, ReadOptions
from jaxpop.io.plink.identity import names_by_id
from jaxpop.io.read import read
from jaxpop.options import comma_list

Inputs = Annotated[
    list[Path],
    Parameter(
        name="INPUT",
        help="The genotype file, or several with the same samples. `-` is a VCF on standard input.",
    ),
]
Levels = Annotated[str | None, Parameter(help=LEVELS)]


class InputFlags(Flags[ReadOptions], group="Input"):
    def read(self, inputs: Sequence[Path], levels: str | None = None) -> Dataset:
        return read(list(inputs), levels=comma_list(levels), **self.keywords())


class FilterFlags(Flags[Filters], group="Filters"):
    def apply(self, data: Dataset) -> Dataset:
        given = self.keywords()
        for name in given.keys() & {"samples", "exclude_samples"}:
            given[name] = _names(given[name], data)
        return data.filter(**given)


def _names(given: str, data: Dataset) -> tuple[str, ...]:
    if "," in given or not Path(given).is_file():
        return comma_list(given)
    from jaxpop.io.sample_list import read_sample_list

    return read_sample_list(Path(given), names_by_id(data))
