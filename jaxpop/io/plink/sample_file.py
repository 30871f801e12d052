"""The samples of a .fam or .psam."""

from pathlib import Path
from typing import NamedTuple

from jaxpop.data.contigs import FEMALE, MALE, UNKNOWN_SEX
from jaxpop.errors import InputError
from jaxpop.io.plink.identity import sample_names
from jaxpop.io.text.decoding import read_text

_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
_SEXES = {"1": MALE, "M": MALE, "2": FEMALE, "F": FEMALE}
_NO_LABEL = {"NA", "nan", "NONE", "-9"}  # PLINK's words for a missing phenotype


class Samples(NamedTuple):
    names: tuple[str, ...]
    sex: list[int]
    labels: dict[str, tuple[str | None, ...]]
    notes: tuple[str, ...]


def read_sample_file(path: Path, encoding: str | None = None) -> Samples:
    header = None
    rows: list[list[str]] = []
    text = read_text(path, encoding)
    for number, line in text.lines:
        fields = line.split()
        if not rows and line.startswith("#"):
            header = line[1:].split() if line.startswith(("#FID", "#IID")) else header
            continue
        header = header or _FAM_COLUMNS[: max(5, len(fields))]
        if len(fields) > len(header) and line.count("\t") == len(header) - 1:
            fields = [field.strip() for field in line.split("\t")]  # names with spaces
        if len(fields) < len(header) or "IID" not in header:
            raise InputError(
                f"there are {len(fields)} fields, where {' '.join(header)} are expected",
                "Write the set anew with PLINK",
                path,
                number,
            )
        rows.append(fields)
    if header is None or not rows:
        raise InputError("there are no samples", "Check that the file is whole", path)
    columns = dict(zip(header, zip(*rows, strict=False), strict=False))
    names, notes = columns.pop("IID"), text.notes
    if "FID" in columns and len(set(names)) < len(names):
        columns["IID"], names = names, sample_names(columns["FID"], names)
        notes += ("Samples that share an IID are named FID_IID.",)
    return Samples(
        names,
        [_SEXES.get(code.upper(), UNKNOWN_SEX) for code in columns.get("SEX", [""] * len(names))],
        {
            name: tuple(
                None if name not in ("FID", "IID") and v in _NO_LABEL else v for v in values
            )
            for name, values in columns.items()
        },
        notes,
    )
