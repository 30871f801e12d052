"""Writes a data set in any of the formats that other programs read."""

from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError, require_choice
from jaxpop.io.detect import ALIASES
from jaxpop.io.sex_contigs import as_written
from jaxpop.io.staging import Staging
from jaxpop.io.writers.job import Job
from jaxpop.io.writers.numbered import write_fstat, write_genepop, write_structure
from jaxpop.io.writers.plink import write_plink
from jaxpop.io.writers.table import write_table
from jaxpop.io.writers.vcf import write_vcf

_WRITERS: dict[str, tuple[Callable[[Job], None], tuple[str, ...]]] = {
    "genepop": (write_genepop, (".gen", ".genepop")),
    "fstat": (write_fstat, (".dat", ".fstat")),
    "structure": (write_structure, (".str", ".stru", ".structure")),
    "vcf": (write_vcf, (".vcf",)),
    "plink": (write_plink, (".bed",)),
    "table": (write_table, (".csv", ".tsv")),
}
_ONLY_READ = (".bcf", ".pgen", ".xlsx", ".xls", ".gtx", ".arp", ".zarr", ".vcz")


class Written(NamedTuple):
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    """What had to change to suit the format."""


def write(
    data: Dataset, path: str | PathLike[str], *, format: str | None = None, rename: bool = False
) -> Written:
    """Write a data set's kept samples and loci. The files appear whole, or not at all.

    The ending of `path` picks the format unless `format` does: `.gen` (genepop), `.dat` (fstat),
    `.str` (structure), `.vcf`, `.bed` (plink), or `.csv` or `.tsv` (table). A further `.gz`
    compresses. Where the format cannot name populations, they go to `PATH.pops.tsv`, which `read`
    finds. What the format cannot hold raises `InputError`, except that with `rename` a character
    that it forbids in a name becomes `_`.
    """
    if not isinstance(data, Dataset):
        remedy = "Get one from jaxpop.read or jaxpop.Dataset.from_arrays"
        raise InputError(f"expected a Dataset, not {type(data).__name__}", remedy)
    return write_files(data, Path(path).expanduser(), format, rename, [data.origin])


def write_files(
    data: Dataset, path: Path, format: str | None, rename: bool, inputs: Iterable[str | Path]
) -> Written:
    """As `write`, refusing to replace any of `inputs`."""
    writer, _ = _WRITERS[choose_format(path, format)]
    if writer in (write_vcf, write_plink):
        data = as_written(data)
    stage = Staging(path.parent, inputs)
    try:
        job = Job(data, path, stage, rename)
        with stage.writing():
            writer(job)
        return Written(tuple(stage.commit()), tuple(job.notes))
    finally:
        stage.close()


def choose_format(path: Path, format: str | None) -> str:
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    if path.name in ("", "..", "-"):
        raise InputError(f"{str(path)!r} is not the name of a file", "Name the file to write")
    if ending in _ONLY_READ or f".{format}" in _ONLY_READ:
        cause = f"{ending if ending in _ONLY_READ else format} files can be read but not written"
    elif format is not None:
        format = ALIASES.get(format.lower(), format.lower())
        require_choice("format to write", format, _WRITERS)
        return format
    elif found := [name for name, (_, endings) in _WRITERS.items() if ending in endings]:
        return found[0]
    else:
        cause = "the ending does not tell which format to write"
    raise InputError(
        cause, "End the name in .gen, .dat, .str, .vcf, .vcf.gz, .bed, .csv or .tsv", path
    )
