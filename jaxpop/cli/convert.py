"""`jaxpop convert`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxpop.cli.inputs import FilterFlags, InputFlags, Levels
from jaxpop.errors import printable
from jaxpop.io.write import choose_format, write_files

_FILES = ("pops", "samples", "exclude_samples")


def convert(
    source: Annotated[Path, Parameter(name="IN")],
    target: Annotated[Path, Parameter(name="OUT")],
    /,
    *,
    to: str | None = None,
    rename: bool = False,
    levels: Levels = None,
    quiet: bool = False,
    reading: InputFlags = InputFlags(),
    filters: FilterFlags = FilterFlags(),
) -> None:
    """Write a data set as Genepop, FSTAT, STRUCTURE, VCF, PLINK or a table.

    Example: `jaxpop convert calls.vcf.gz calls.gen --pops pops.tsv`

    Parameters
    ----------
    source
        The genotype file.
    target
        The file to write, ending in .gen, .dat, .str, .vcf, .vcf.gz, .bed, .csv or .tsv.
    to
        The format, if the ending does not tell: genepop, fstat, structure, vcf, plink or table.
    rename
        Write _ for characters that the format forbids in a name, instead of stopping.
    quiet
        Print nothing.
    """
    choose_format(target, to)  # before any long reading
    data = filters.apply(reading.read([source], levels))
    inputs = [source, data.origin, *map((reading.keywords() | filters.keywords()).get, _FILES)]
    written = write_files(data, target, to, rename, [str(path) for path in inputs if path])
    if not quiet:
        names = ", ".join(map(str, written.files))
        print(f"Wrote {len(data.samples):,} samples to {printable(names)}")
        for note in dict.fromkeys([*data.notes, *written.notes]):
            print(f"  - {printable(note)}")
