"""Opens genotype files of any format, and gives their samples populations."""

import os
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from jaxpop.data.concat import concatenate
from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError, require_choice
from jaxpop.io.detect import open_file
from jaxpop.io.options import Coding, NaLabel, Separator, SingleAlleles, TextOptions, Zero
from jaxpop.io.plink import numbered_together
from jaxpop.io.populations import (
    companion_path,
    listing_of,
    read_listing,
    with_companion,
    with_listing,
)
from jaxpop.io.text.header import DEFAULT_LEVEL_NOTE
from jaxpop.io.text.words import find_title, listed

FilePath = str | PathLike[str]
Pops = FilePath | Mapping[Any, Any] | Sequence[object] | ArrayLike


def read(
    path: FilePath | Sequence[FilePath] | ArrayLike,
    *,
    pops: Pops | None = None,
    pop_column: str | None = None,
    levels: str | Sequence[str] = (),
    format: str | None = None,
    allow_absent_samples: bool = False,
    autosomes: int | None = None,
    encoding: str | None = None,
    separator: Separator | None = None,
    sheet: str | None = None,
    missing: str | Sequence[str] = (),
    zero: Zero | None = None,
    coding: Coding | None = None,
    allele_digits: int | None = None,
    single_alleles: SingleAlleles | None = None,
    rows_per_individual: int | None = None,
    first_locus: str | int | None = None,
    sample_column: str | None = None,
    label_columns: str | Sequence[str] = (),
    na_label: NaLabel | None = None,
) -> Dataset:
    """Open a genotype file, several with the same samples, or an array (see `Dataset.from_arrays`).

    The format is told from the content. What had to be assumed is in the data set's `notes`; where
    the file does not settle a question, `InputError` names the option that does.

    Args:
        pops: A population file, a mapping of sample to label, or a label for each sample.
        pop_column: The column of the population file, or of the input, that names populations.
        levels: Nested label columns, outermost first. The last is the population.
        format: genepop, fstat, structure, genalex, genetix, arlequin, table, vcf, plink or zarr.
        allow_absent_samples: Go on when `pops` lists samples that the data lack.
        autosomes: For PLINK files with numbered chromosomes, how many are autosomes.
        encoding: The input's encoding, such as "cp1251".
        separator: What splits the cells of a table.
        sheet: The sheet of a workbook.
        missing: More codes that mean no call.
        zero: Whether 0 is an allele.
        coding: How a table spells genotypes: "pairs" (120/124), "letters" (AG), "digits" (120124),
            "columns" (two a locus), "dosage" (0, 1, 2) or "haploid".
        allele_digits: The digits of one allele under the coding "digits".
        single_alleles: What one allele alone means under the coding "pairs".
        rows_per_individual: 1 or 2, in a STRUCTURE file.
        first_locus: The title, or the number from 1, of the first column of genotypes.
        sample_column: The column of a table that names samples.
        label_columns: Columns of a table that are not loci.
        na_label: Whether the label NA is a population's name.
    """
    wanted = _wanted_levels(pop_column, _as_tuple(levels))
    options = TextOptions(
        encoding=encoding,
        separator=separator,
        sheet=sheet,
        missing=_as_tuple(missing),
        zero=zero,
        coding=coding,
        allele_digits=allele_digits,
        single_alleles=single_alleles,
        rows_per_individual=rows_per_individual,
        first_locus=None if first_locus is None else str(first_locus),
        sample_column=sample_column,
        label_columns=_as_tuple(label_columns),
        levels=wanted,
        na_label=na_label,
    )
    if (paths := _as_paths(path)) is None:
        data = Dataset.from_arrays(path)  # type: ignore[arg-type]
    else:
        files = [open_file(one, format, options, autosomes) for one in paths]
        data = concatenate(numbered_together(files, autosomes))
        if pops is None and (companion := companion_path(files[0].origin)).is_file():
            data = with_companion(data, companion, allow_absent_samples)
    if pops is not None:
        data = _with_pops(_without_level_note(data), pops, options, allow_absent_samples)
    return _noting_twins(_grouped(_without_level_note(data), wanted) if wanted else data)


def _as_tuple(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


def _as_paths(given: Any) -> list[str] | None:
    """The files named, or None for an array."""
    paths = given if isinstance(given, list | tuple) else [given]
    if not paths:
        raise InputError("no input is given", "Name a genotype file")
    if all(isinstance(path, str | PathLike) for path in paths):
        return [os.path.expanduser(path) for path in paths]  # noqa: PTH111 (keeps the spelling)
    return None


def _wanted_levels(pop_column: str | None, levels: tuple[str, ...]) -> tuple[str, ...]:
    if pop_column is not None and levels and levels[-1] != pop_column:
        cause = f"the population is both {pop_column!r} and the last level, {levels[-1]!r}"
        raise InputError(cause, "Give only one of --pop-column and --levels")
    return levels or (() if pop_column is None else (pop_column,))


def _with_pops(data: Dataset, pops: Any, options: TextOptions, allow_absent: bool) -> Dataset:
    if isinstance(pops, str | PathLike):
        file = Path(pops).expanduser()
        listing = read_listing(file, data.source.samples, options.levels, options.na_label)
        return with_listing(data, listing, allow_absent)
    if isinstance(pops, Mapping) and not any(map(_is_column, pops.values())):
        return with_listing(data, listing_of(pops), allow_absent)
    return data.with_labels(pops)


def _is_column(value: object) -> bool:
    return isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0


def _without_level_note(data: Dataset) -> Dataset:
    kept = (note for note in data.assumptions if not note.startswith(DEFAULT_LEVEL_NOTE))
    return replace(data, assumptions=tuple(kept))


def _grouped(data: Dataset, wanted: Sequence[str]) -> Dataset:
    titles = list(data.labels)
    found = [find_title(titles, [name]) for name in wanted]
    for name, index in zip(wanted, found, strict=True):
        if index is None:
            require_choice("label column", name, titles)
    return data.group_by(*(titles[index or 0] for index in found))


def _noting_twins(data: Dataset) -> Dataset:
    """Point out labels such as `North` and `north.`, which may be slips of typing."""
    spellings: dict[str, list[str]] = {}
    for label in dict.fromkeys(data.labels[data.levels[-1]] if data.levels else ()):
        if label is not None:
            key = unicodedata.normalize("NFKC", label).casefold().rstrip(".").replace(" ", "")
            spellings.setdefault(key, []).append(label)
    twins = [label for labels in spellings.values() if len(labels) > 1 for label in labels]
    note = f"These are separate populations, though spelt nearly alike: {listed(twins)}."
    return replace(data, assumptions=(*data.assumptions, note)) if twins else data
