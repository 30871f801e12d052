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
from jaxpop.data.labels import is_column
from jaxpop.data.memory import MemorySource
from jaxpop.errors import InputError, require_choice
from jaxpop.io.detect import open_file
from jaxpop.io.options import FilePath, ReadOptions
from jaxpop.io.plink import is_autosomal, numbered_contigs, numbered_together
from jaxpop.io.populations import (
    companion_path,
    known_names,
    listing_of,
    read_listing,
    with_companion,
    with_listing,
)
from jaxpop.io.sex_contigs import with_contig_rules
from jaxpop.io.text.header import DEFAULT_LEVEL_NOTE
from jaxpop.io.text.words import find_title, listed
from jaxpop.options import takes


@takes(ReadOptions)
def read(path: FilePath | Sequence[FilePath] | ArrayLike, options: ReadOptions) -> Dataset:
    """Open a genotype file, several with the same samples, or an array (see `Dataset.from_arrays`).

    The format is told from the content. What had to be assumed is in the data set's `notes`; where
    the file does not settle a question, `InputError` names the option that does.
    """
    files: list[Dataset] = []
    if (paths := _as_paths(path)) is None:
        data = Dataset.from_arrays(path)  # type: ignore[arg-type]
    else:
        files = numbered_together([open_file(one, options) for one in paths], options.autosomes)
        data = concatenate(files)
        if options.pops is None and (companion := companion_path(files[0].origin)).is_file():
            data = with_companion(data, companion, options.allow_absent_samples)
    if options.pops is not None:
        data = _with_pops(_without_level_note(data), options.pops, options)
    if not options.all_diploid and any(map(_may_have_sex_contigs, files)):
        data = with_contig_rules(data, numbered_contigs(files))
    wanted = options.levels
    return _noting_twins(_grouped(_without_level_note(data), wanted) if wanted else data)


def _may_have_sex_contigs(data: Dataset) -> bool:
    if isinstance(data.source, MemorySource):
        return "chrom" in data.source.loci.columns
    return not is_autosomal(data)


def _as_paths(given: Any) -> list[str] | None:
    """The files named, or None for an array."""
    paths = given if isinstance(given, list | tuple) else [given]
    if not paths:
        raise InputError("no input is given", "Name a genotype file")
    if all(isinstance(path, str | PathLike) for path in paths):
        return [os.path.expanduser(path) for path in paths]  # noqa: PTH111 (keeps the spelling)
    return None


def _with_pops(data: Dataset, pops: Any, options: ReadOptions) -> Dataset:
    if isinstance(pops, str | PathLike):
        file = Path(pops).expanduser()
        listing = read_listing(file, known_names(data), options.levels, options.na_label)
        return with_listing(data, listing, options.allow_absent_samples)
    if isinstance(pops, Mapping) and not any(map(is_column, pops.values())):
        return with_listing(data, listing_of(pops), options.allow_absent_samples)
    return data.with_labels(pops, allow_absent_samples=options.allow_absent_samples)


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
