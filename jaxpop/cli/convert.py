"""`jaxpop convert`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxpop.analysis.result import printable
from jaxpop.cli.filter_options import FilterOptions
from jaxpop.cli.input_options import InputOptions
from jaxpop.cli.values import comma_list
from jaxpop.io.write import choose_format, write_files


def convert(
    source: Annotated[Path, Parameter(name="IN")],
    target: Annotated[Path, Parameter(name="OUT")],
    /,
    *,
    to: str | None = None,
    rename: bool = False,
    levels: str | None = None,
    quiet: bool = False,
    reading: InputOptions = InputOptions(),
    filters: FilterOptions = FilterOptions(),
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
    levels
        Nested label columns to keep, outermost first, split by commas.
    quiet
        Print nothing.
    """
    choose_format(target, to)  # before any long reading
    data = filters.apply(reading.read([source], comma_list(levels)))
    inputs = [source, data.origin, reading.pops, filters.samples, filters.exclude_samples]
    written = write_files(data, target, to, rename, [str(path) for path in inputs if path])
    if not quiet:
        names = ", ".join(map(str, written.files))
        print(f"Wrote {len(data.samples):,} samples to {printable(names)}")
        for note in (*data.notes, *written.notes):
            print(f"  - {printable(note)}")
