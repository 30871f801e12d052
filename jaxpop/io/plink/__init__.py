"""PLINK 1 (.bed, .bim, .fam) and PLINK 2 (.pgen, .pvar, .psam) file sets."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Protocol

import numpy as np
import polars as pl

from jaxpop.data.block import Block, Chunk, Detail
from jaxpop.data.contigs import Sexes, contigs_of, kind_of
from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.plink.bed import BedCalls
from jaxpop.io.plink.ploidy import ALL_HAPLOID, PloidyRules
from jaxpop.io.plink.sample_file import read_sample_file
from jaxpop.io.plink.variant_file import Lines, VariantFile
from jaxpop.io.variants import optional_reader, with_missing_alleles

_SETS = {".bed": (".bim", ".fam"), ".pgen": (".pvar", ".psam")}
_POPULATION_COLUMNS = ("pop", "population")


class _CallFile(Protocol):
    @property
    def max_loci(self) -> int: ...

    def read(self, start: int, loci: pl.DataFrame) -> Block: ...


@dataclass(frozen=True)
class _PlinkSource:
    samples: tuple[str, ...]
    variants: VariantFile
    calls: _CallFile
    ploidy: PloidyRules
    missing: Sequence[str] = ()
    detail: Detail = Detail.ALLELES

    is_seekable = True

    def with_detail(self, detail: Detail) -> "_PlinkSource":
        """Parsing names costs as much as counting the calls of a few thousand samples."""
        can_skip = isinstance(self.calls, BedCalls) or not self.variants.may_list_alleles
        return replace(self, detail=detail) if can_skip and not self.missing else self

    def chunks(self, max_loci: int) -> Iterator[Chunk]:
        for start, lines in self.variants.runs(min(max_loci, self.calls.max_loci)):
            load = _Load(lines, start, self.calls, self.ploidy, self.detail, self.missing)
            yield Chunk(load, (start + lines.count) / self.variants.count)


@dataclass(frozen=True)
class _Load:
    lines: Lines
    start: int
    calls: _CallFile
    ploidy: PloidyRules
    detail: Detail
    missing: Sequence[str]

    def __call__(self) -> Block:
        block = self.ploidy.apply(self.calls.read(self.start, self.lines.read(self.detail)))
        if isinstance(self.calls, BedCalls) and not self.missing:
            return block  # its alleles are not always read
        return with_missing_alleles(block, self.missing)

    def contigs(self) -> list[str]:
        return contigs_of(self.lines.read(Detail.PLACES))


def is_plink(path: str | PathLike[str]) -> bool:
    """Whether `path` is a file of a PLINK set, or the prefix of one."""
    return _call_file(Path(path)) is not None


def read_plink(
    path: str | PathLike[str],
    autosomes: int | None = None,
    encoding: str | None = None,
    missing: Sequence[str] = (),
) -> Dataset:
    """Open the set that `path` belongs to. Genotypes stay on disk."""
    call_path = _call_file(Path(path))
    if call_path is None or not call_path.is_file():
        raise InputError(
            "the genotypes of this PLINK set are not there",
            "Keep the .bed or .pgen beside the other files of the set",
            call_path or path,
        )
    call_path = call_path.absolute()
    variant_path, sample_path = (_companion(call_path, role) for role in (0, 1))
    samples = read_sample_file(sample_path, encoding)
    variants = VariantFile.open(variant_path)
    calls: _CallFile
    if call_path.suffix == ".bed":
        calls = BedCalls.open(call_path, len(samples.names), variants.count)
    else:
        optional_reader("pgenlib", "a .pgen", "Make a .bed with `plink2 --make-bed`", call_path)
        from jaxpop.io.plink.pgen import PgenCalls

        calls = PgenCalls.open(call_path, len(samples.names), variants)
    ploidy = _ploidy(variants, np.array(samples.sex, np.int8), autosomes)
    return Dataset(
        _PlinkSource(samples.names, variants, calls, ploidy, missing),
        labels=samples.labels,
        levels=tuple(name for name in samples.labels if name.lower() in _POPULATION_COLUMNS)[:1],
        origin=str(Path(path).parent / call_path.name),
        format=call_path.suffix[1:],
        assumptions=samples.notes + ploidy.notes,
    )


def numbered_together(datasets: list[Dataset], autosomes: int | None) -> list[Dataset]:
    """Decide what 23, 24 and 26 mean from the chromosomes of all the PLINK sets."""
    sources = [data.source for data in datasets if isinstance(data.source, _PlinkSource)]
    if not 1 < len(sources) == len(datasets):
        return datasets
    every = {name for source in sources for name in source.variants.chrom_starts}

    def decided(data: Dataset, source: _PlinkSource) -> Dataset:
        ploidy = _ploidy(source.variants, source.ploidy.sex, autosomes, every)
        notes = tuple(note for note in data.assumptions if note not in source.ploidy.notes)
        return replace(
            data, source=replace(source, ploidy=ploidy), assumptions=notes + ploidy.notes
        )

    return list(map(decided, datasets, sources))


def numbered_contigs(datasets: list[Dataset]) -> dict[str, str]:
    """The numbered chromosomes of PLINK sets that stand for X, Y or MT."""
    sources = (data.source for data in datasets if isinstance(data.source, _PlinkSource))
    return {
        name: kind
        for source in sources
        for name, kind in source.ploidy.kinds_of(source.variants.chrom_starts).items()
        if name[-1:].isdigit()
    }


def is_autosomal(data: Dataset) -> bool:
    """Whether this is a PLINK set whose chromosomes are known to be no others."""
    if not isinstance(data.source, _PlinkSource) or data.source.ploidy.kinds:
        return False
    starts = data.source.variants.chrom_starts  # eight characters may be only part of a name
    return all(len(name) < 8 and name.isascii() and not kind_of(name) for name in starts)


def _ploidy(
    variants: VariantFile, sex: Sexes, autosomes: int | None, elsewhere: Iterable[str] = ()
) -> PloidyRules:
    if variants.is_haploid:
        note = "Every chromosome is haploid, as the line ##chrSet says."
        return PloidyRules(sex, {ALL_HAPLOID: "MT"}, (note,))
    autosomes = variants.autosomes if autosomes is None else autosomes
    return PloidyRules.decide(variants.chrom_starts, sex, autosomes, elsewhere)


def _call_file(path: Path) -> Path | None:
    for ending, companions in _SETS.items():
        if path.suffix == ending:
            return path
        if path.suffix in companions:
            hybrid = path.with_suffix(".pgen")  # PLINK 2 allows a .pgen with a .bim and a .fam
            own = path.with_suffix(ending)
            return hybrid if not own.exists() and hybrid.exists() else own
    if path.is_file():
        return None
    return next((full for end in _SETS if (full := Path(f"{path}{end}")).is_file()), None)


def _companion(call_path: Path, role: int) -> Path:
    endings = dict.fromkeys([_SETS[call_path.suffix][role], _SETS[".bed"][role]])
    candidates = [call_path.with_suffix(ending) for ending in endings]
    if Path(f"{candidates[0]}.zst").is_file() and not candidates[0].is_file():
        remedy = "Unpack it with `plink2 --zst-decompress` or `zstd -d`"
        raise InputError("this file is compressed", remedy, f"{candidates[0]}.zst")
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    raise InputError("there is no such file", f"Keep it beside {call_path.name}", candidates[0])
