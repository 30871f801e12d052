"""The options that say how to read a genotype file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxpop.cli.values import comma_list
from jaxpop.data.dataset import Dataset
from jaxpop.io.options import Coding, NaLabel, Separator, SingleAlleles, Zero
from jaxpop.io.read import read

Inputs = Annotated[
    list[Path],
    Parameter(
        name="INPUT",
        help="The genotype file, or several with the same samples. `-` is a VCF on standard input.",
    ),
]

_RARE = Parameter(group="Input that can be read in two ways")


@Parameter(name="*", group="Input")
@dataclass(frozen=True, kw_only=True)
class InputOptions:
    pops: Path | None = None
    """A table of samples and their populations."""
    pop_column: str | None = None
    """The column of that table, or of the input, that names populations."""
    allow_absent_samples: bool = False
    """Go on when that table lists samples that the data lack."""
    format: str | None = None
    """If it is not detected: genepop, fstat, structure, genalex, genetix, arlequin, table, vcf,
    plink or zarr."""
    autosomes: Annotated[int | None, _RARE] = None
    """For PLINK files with numbered chromosomes: how many are autosomes."""
    encoding: Annotated[str | None, _RARE] = None
    """The input's encoding, such as cp1251."""
    separator: Annotated[Separator | None, _RARE] = None
    """What splits the cells of a table."""
    sheet: Annotated[str | None, _RARE] = None
    """The sheet of a workbook."""
    missing: Annotated[str | None, _RARE, Parameter(allow_leading_hyphen=True)] = None
    """More codes that mean no call, split by commas."""
    zero: Annotated[Zero | None, _RARE] = None
    """What 0 means."""
    coding: Annotated[Coding | None, _RARE] = None
    """How a table spells genotypes: 120/124, AG, 120124, two columns, 0 1 2, or one allele."""
    allele_digits: Annotated[int | None, _RARE] = None
    """The digits of one allele in cells such as 120124."""
    single_alleles: Annotated[SingleAlleles | None, _RARE] = None
    """What 120 means among cells such as 120/124."""
    rows_per_individual: Annotated[int | None, _RARE] = None
    """1 or 2, in a STRUCTURE file."""
    first_locus: Annotated[str | None, _RARE] = None
    """The title or number of the first column of genotypes."""
    sample_column: Annotated[str | None, _RARE] = None
    """The column of a table that names samples."""
    label_columns: Annotated[str | None, _RARE] = None
    """Columns of a table that are not loci, split by commas."""
    na_label: Annotated[NaLabel | None, _RARE] = None
    """Whether the label NA is a population's name."""

    def read(self, inputs: Sequence[Path], levels: Sequence[str] = ()) -> Dataset:
        options = asdict(self)
        for name in ("missing", "label_columns"):
            options[name] = comma_list(options[name])
        return read(list(inputs), levels=levels, **options)
