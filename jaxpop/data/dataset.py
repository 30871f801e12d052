"""A data set: samples, their populations, and a stream of loci."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import jax
import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from jaxpop.data import memory
from jaxpop.data.block import Block, Source
from jaxpop.data.calls import Genes
from jaxpop.data.counting import BlockCounter
from jaxpop.data.filters import Filters, LocusFilter, Region
from jaxpop.errors import InputError, require_choice
from jaxpop.options import takes

ALL = "ALL"
"""In tables, the row over all loci or all populations."""

_ONE_POPULATION = "all_samples"
_CALLS_UNPACKED_AT_ONCE = 1 << 23


@dataclass(frozen=True, repr=False, eq=False)
class Dataset:
    """Genotypes with their labels. Get one from `jaxpop.read` or `Dataset.from_arrays`.

    Large files stay on disk, and are read a block at a time by each analysis.
    """

    source: Source
    labels: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    """Label columns, with an entry for every sample of the source."""
    levels: tuple[str, ...] = ()
    """The label columns that define populations, outermost first."""
    origin: str = "arrays"
    """The file or files read."""
    format: str = "arrays"
    assumptions: tuple[str, ...] = ()
    """Sentences that say how the file was understood."""
    excluded: frozenset[int] = frozenset()
    locus_filter: LocusFilter = field(default_factory=LocusFilter)

    @classmethod
    def from_arrays(
        cls,
        genotypes: ArrayLike,
        pops: Sequence[object] | Mapping[str, Sequence[object]] | None = None,
        *,
        samples: Sequence[object] | None = None,
        loci: Sequence[object] | None = None,
        chrom: Sequence[object] | None = None,
        pos: ArrayLike | None = None,
    ) -> "Dataset":
        """Make a data set from a NumPy or JAX array.

        `genotypes` holds allele codes as (loci, samples, 2), or (loci, samples, 1) if haploid, or
        0/1/2 dosages as (loci, samples). Negative numbers and NaN are missing, except that -2 as
        the second allele marks a haploid call. `pops` is a label for each sample, or a mapping of
        nested columns of labels, outermost first; a sample labelled None is left out.
        """
        source = memory.from_arrays(genotypes, samples, loci, chrom, pos)
        return cls(source).with_labels(pops) if pops is not None else cls(source)

    def with_labels(self, pops: Sequence[object] | Mapping[str, Sequence[object]]) -> "Dataset":
        """The data set with new populations, given as for `from_arrays`."""
        columns = pops if isinstance(pops, Mapping) else {"pop": pops}
        labels = {name: _as_labels(name, given, self.source) for name, given in columns.items()}
        return replace(self, labels={**self.labels, **labels}, levels=tuple(labels))

    def group_by(self, *levels: str) -> "Dataset":
        """Take populations from these label columns, outermost first. With none, pool all."""
        for level in levels:
            require_choice("label column", level, self.labels)
        if len(set(levels)) < len(levels):
            raise InputError(f"a level is named twice in {', '.join(levels)}", "Name each once")
        return replace(self, levels=levels)

    @takes(Filters)
    def filter(self, keep: Filters) -> "Dataset":
        """Keep some samples and loci. Frequencies and call rates are those of the kept samples."""
        excluded = self.excluded | self._rows_named(keep.exclude_samples)
        if keep.samples is not None:
            excluded |= set(range(len(self.source.samples))) - self._rows_named(keep.samples)
        texts = [keep.region] if isinstance(keep.region, str) else keep.region
        regions, old = tuple(map(Region.parse, texts)), self.locus_filter
        locus_filter = LocusFilter(
            old.regions + ((regions,) if regions else ()),
            old.pass_only or keep.pass_only,
            max(old.min_maf, keep.min_maf),
            max(old.min_call_rate, keep.min_call_rate),
        )
        return replace(self, excluded=excluded, locus_filter=locus_filter)

    @cached_property
    def samples(self) -> tuple[str, ...]:
        """The samples that take part, in the file's order."""
        return tuple(self.source.samples[row] for row in np.flatnonzero(self.pop_index >= 0))

    @property
    def sample_pops(self) -> NDArray[np.int32]:
        """For each of `samples`, its index in `populations`."""
        return self.pop_index[self.pop_index >= 0]

    @cached_property
    def populations(self) -> tuple[str, ...]:
        """Names in order of first appearance. One that recurs in two groups carries its group."""
        if not self.levels:
            return (_ONE_POPULATION,)
        uses = Counter(path[-1] for path in self.pop_paths)
        names = (path[-1] if uses[path[-1]] == 1 else "/".join(path) for path in self.pop_paths)
        distinct: dict[str, None] = {}
        for name in names:
            while name == ALL or name in distinct:
                name += " (population)"
            distinct[name] = None
        return tuple(distinct)

    @cached_property
    def pop_paths(self) -> tuple[tuple[str, ...], ...]:
        """Each population's label at every level."""
        paths = tuple(dict.fromkeys(path for path in self._sample_paths if path is not None))
        if not paths:
            raise InputError(
                "no sample is left to analyse", "Check the labels and sample filters", self.origin
            )
        return paths

    @cached_property
    def pop_index(self) -> NDArray[np.int32]:
        """For every sample of the source, its index in `populations`, or -1 if it is left out."""
        index = {path: number for number, path in enumerate(self.pop_paths)}
        return np.array([-1 if p is None else index[p] for p in self._sample_paths], np.int32)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading, and which samples are left out."""
        notes = list(self.assumptions)
        if not self.levels:
            notes.append("No population labels were given, so all samples are one population.")
        if self.excluded:
            notes.append(f"Samples left out by the sample filter: {len(self.excluded):,}.")
        if unlabelled := int((self.pop_index < 0).sum()) - len(self.excluded):
            notes.append(f"Samples left out because they have no population: {unlabelled:,}.")
        return tuple(notes)

    def blocks(self) -> Iterator[tuple[pl.DataFrame, Genes]]:
        """Stream the kept loci, each run as a table of loci and its (loci, samples, 2) calls.

        Calls index the comma-separated `alleles` of the table. Missing is -1; a haploid call has
        -2 as its second allele.
        """
        for block in self.kept_blocks(max(1, _CALLS_UNPACKED_AT_ONCE // len(self.pop_index))):
            yield block.loci, block.genes()[:, self.pop_index >= 0]

    def kept_blocks(self, max_loci: int) -> Iterator[Block]:
        """The loci that pass the filters, as they are stored, for every sample of the source."""
        for chunk in self.source.chunks(max_loci):
            if self.locus_filter.needs_counts:
                with jax.enable_x64(True):
                    block = self.counter(chunk.load()).block
            else:
                block = self.counter.select(chunk.load())
            if len(block.loci):
                yield block

    def to_arrays(self) -> tuple[pl.DataFrame, Genes]:
        """All of `blocks` at once."""
        blocks = list(self.blocks())
        if not blocks:
            raise self.no_loci()
        tables, genes = zip(*blocks, strict=True)
        return pl.concat(tables, how="diagonal"), np.concatenate(genes)

    @cached_property
    def counter(self) -> BlockCounter:
        """What filters and counts this data set's blocks."""
        return BlockCounter(self.pop_index, len(self.pop_paths), self.locus_filter)

    def no_loci(self) -> InputError:
        if self.locus_filter == LocusFilter():
            return InputError("there are no loci", "Check that the file is whole", self.origin)
        remedy = "Loosen them, and check the spelling of chromosome names"
        return InputError("no locus passes the filters", remedy, self.origin)

    def __repr__(self) -> str:
        return (
            f"<Dataset {self.origin} ({self.format}): {len(self.samples):,} samples "
            f"in {len(self.populations):,} populations>"
        )

    @cached_property
    def _sample_paths(self) -> list[tuple[str, ...] | None]:
        columns = [self.labels[level] for level in self.levels]
        paths: list[tuple[str, ...] | None] = []
        for row in range(len(self.source.samples)):
            path = tuple(label for column in columns if (label := column[row]) is not None)
            paths.append(path if len(path) == len(columns) and row not in self.excluded else None)
        return paths

    def _rows_named(self, names: Iterable[str]) -> frozenset[int]:
        wanted = {names} if isinstance(names, str) else set(map(str, names))
        for unknown in sorted(wanted - set(self.source.samples)):
            require_choice("sample", unknown, self.source.samples)
        return frozenset(row for row, name in enumerate(self.source.samples) if name in wanted)


def _as_labels(column: str, given: Sequence[object], source: Source) -> tuple[str | None, ...]:
    values = given.tolist() if hasattr(given, "tolist") else list(given)
    if len(values) != len(source.samples):
        raise InputError(
            f"{column!r} has {len(values):,} labels for {len(source.samples):,} samples",
            "Give one label a sample. In an array of genotypes, samples are the second axis",
        )
    return tuple(None if value is None or value != value else str(value) for value in values)
