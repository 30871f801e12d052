"""Tells a file's format from its content, and hands it to that format's reader."""

import re
from dataclasses import fields
from pathlib import Path

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError, require_choice
from jaxpop.io.options import ReadOptions
from jaxpop.io.plink import is_plink, read_plink
from jaxpop.io.text.decoding import read_head
from jaxpop.options import flag

_STREAMED = ("vcf", "plink", "zarr", "beagle")
ALIASES = {
    **dict.fromkeys(["csv", "tsv", "xlsx"], "table"),
    **dict.fromkeys(["bed", "pgen"], "plink"),
    "bcf": "vcf",
}

_BEAGLE = re.compile(rb"(?i)\W{0,3}marker\s+(allele|ref|major)\S*\s+\S+\s+(\S+)\s+\2\s+\2\s")

_OF_ANY_FILE = {
    *("pops", "pop_column", "levels", "format", "allow_absent_samples", "autosomes", "na_label"),
    *("missing", "all_diploid"),
}


def open_file(path: str, options: ReadOptions) -> Dataset:
    """Read one file, in the format that is given or else that it appears to have."""
    format = options.format
    if format is not None:
        from jaxpop.io.formats.choosing import FORMATS

        format = ALIASES.get(format.lower(), format.lower())
        require_choice("format", format, (*FORMATS, *_STREAMED))
    format, used = format or _streamed_format(path), set()
    if format == "plink":
        data = read_plink(path, options.autosomes, options.encoding, options.missing)
        used = {"encoding"}  # of the samples' file
    elif format == "vcf":
        from jaxpop.io.vcf import read_vcf

        data = read_vcf(path, options.missing)
    elif format == "zarr":
        from jaxpop.io.vcf_zarr import read_zarr

        data = read_zarr(path, options.missing)
    elif format == "beagle":
        from jaxpop.io.beagle import read_beagle

        data = read_beagle(path)
    else:
        from jaxpop.io.formats.choosing import OPTIONS_USED, read_whole

        data = read_whole(path, format, options)
        used = OPTIONS_USED.get(data.format, used)
    _refuse_unused(options, data, used | _OF_ANY_FILE)
    return data


def _streamed_format(path: str) -> str | None:
    """The formats that may be huge are known by their first bytes."""
    if path == "-":
        return "vcf"
    if is_plink(path):
        return "plink"
    if path.lower().endswith((".ped", ".tped", ".tfam")):
        cause = "PLINK's text files (.ped and .map, .tped and .tfam) are not read"
        raise InputError(cause, "Make a .bed with `plink2 --pedmap PREFIX --make-bed`", path)
    if Path(path).is_dir():
        if any((Path(path) / name).exists() for name in (".zgroup", "zarr.json")):
            return "zarr"
        raise InputError("this is a folder, and not a Zarr store", "Name a file in it", path)
    head = read_head(path)
    if head.startswith(b"PK"):
        from jaxpop.io.vcf_zarr import is_zipped_zarr

        return "zarr" if is_zipped_zarr(path) else None
    if re.match(rb"T?GENO +[0-9]+ +[0-9]+ ", head):
        remedy = "Make EIGENSTRAT or PLINK files of it with `convertf`"
        raise InputError("this is EIGENSOFT's packed format, which is not read", remedy, path)
    letters = head.replace(b"\0", b"")  # of UTF-16 too
    if head.startswith(b"BCF\2") or re.search(rb"(?i)##fileformat=VCF|#CHROM\s+POS\s", letters):
        return "vcf"
    return "beagle" if _BEAGLE.match(letters) else None


def _refuse_unused(options: ReadOptions, data: Dataset, used: set[str]) -> None:
    """An option that changed nothing would leave the user believing that it had."""
    for field in fields(options):
        if field.name not in used and getattr(options, field.name) != field.default:
            cause = f"{flag(field.name)} does not apply to a {data.format} file"
            raise InputError(cause, "Leave it out", data.origin)
