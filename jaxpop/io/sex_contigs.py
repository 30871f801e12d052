"""Sex and organelle contigs whose calls are all written as diploid.

There a haploid sample passes for a homozygote. What to do depends on the whole input, which is
surveyed only once such a contig is met, so that other files pay nothing.
"""

import pickle
import tempfile
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from jaxpop.data.block import Block, Chunk, Detail, Source, with_detail, with_filter
from jaxpop.data.contigs import (
    FEMALE,
    MALE,
    UNKNOWN_SEX,
    Sexes,
    contigs_of,
    kind_of,
    with_haploid_calls,
    with_ploidy,
    x_is_ten,
)
from jaxpop.data.dataset import Dataset
from jaxpop.data.filters import LocusFilter
from jaxpop.io.text.words import SEX_TITLES, listed, title_key

Load = Callable[[], Block]

_SEXES = {"m": MALE, "male": MALE, "f": FEMALE, "female": FEMALE}
_NUMBERED_SEXES = {"1": MALE, "2": FEMALE}
_LOCI_SURVEYED_AT_ONCE = 1 << 15
_GIVE_SEXES = "Give a `sex` column in --pops, or --all-diploid if every sample is diploid there."

_surveying = threading.Lock()


def with_contig_rules(data: Dataset, numbered: Mapping[str, str]) -> Dataset:
    """`numbered` gives the kinds of contigs that only the format tells, such as PLINK's 23."""
    return replace(data, source=_Ruled(data.source, _Rules(sexes_of(data), numbered)))


def as_written(data: Dataset) -> Dataset:
    """The data with every contig, for a format that keeps their names."""
    return replace(data, source=data.source.inner) if isinstance(data.source, _Ruled) else data


def sexes_of(data: Dataset) -> Sexes:
    """From the last label column that gives any. A column of 0 and 1 could mean either sex."""
    for title, column in reversed(list(data.labels.items())):
        if title_key(title) in SEX_TITLES:
            as_in_plink = "2" in column or (title == "SEX" and data.format in ("bed", "pgen"))
            codes = _SEXES | (_NUMBERED_SEXES if as_in_plink else {})
            sexes = [codes.get((cell or "").lower(), UNKNOWN_SEX) for cell in column]
            if any(sexes):
                return np.array(sexes, np.int8)
    return np.zeros(len(data.source.samples), np.int8)


class _Survey(NamedTuple):
    contigs: set[str]
    haploid: set[str]
    """The sex and organelle contigs that have haploid calls, and so show their own ploidy."""


class _Verdict(NamedTuple):
    as_written: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Rules:
    sexes: Sexes
    numbered: Mapping[str, str]
    locus_filter: LocusFilter = field(default_factory=LocusFilter)

    def kinds(self, contigs: Iterable[str]) -> dict[str, str]:
        """Of those that are sex or organelle contigs, and that the filters may keep."""
        found = ((name, self.numbered.get(name) or kind_of(name)) for name in contigs)
        return {name: kind for name, kind in found if kind and self.locus_filter.admits(name)}

    def look_at(self, load: Load, survey: _Survey) -> bool:
        """Add a chunk to the survey, and tell whether the ploidy of its contigs is clear."""
        contigs = load.contigs() if hasattr(load, "contigs") else contigs_of(load().loci)
        survey.contigs.update(contigs)
        if unclear := self.kinds(contigs).keys() - survey.haploid:
            survey.haploid.update(unclear & with_haploid_calls(load()))
        return unclear <= survey.haploid

    def judge(self, survey: _Survey) -> _Verdict:
        kinds, notes = self.kinds(survey.contigs), []
        tens = {name for name, kind in kinds.items() if kind == "X" and name not in self.numbered}
        if tens and x_is_ten(survey.contigs, self.sexes):
            kinds = {name: kind for name, kind in kinds.items() if name not in tens}
            notes.append("X is taken as an autosome, since other contigs have Roman numerals.")
        else:
            tens = set()
        kept, diploid = survey.haploid | tens, sorted(kinds.keys() - survey.haploid)
        names = listed(diploid, 8)
        about = f"Sex or organelle contigs whose calls are all written as diploid ({names})"
        if diploid and self.sexes.any():
            notes.append(f"{about} are given the ploidy of each sample's sex.")
            if unknown := int((self.sexes == UNKNOWN_SEX).sum()):
                notes.append(f"Samples of unknown sex, taken as diploid on X or Z: {unknown:,}.")
        elif diploid and any(map(self.locus_filter.admits, survey.contigs - kinds.keys())):
            notes.append(
                f"{about} are left out, since haploid samples would pass for homozygotes. "
                + _GIVE_SEXES
            )
        elif diploid:
            kept |= set(diploid)
            notes.append(
                f"Warning: {about} are all that there is, and are used as written. Any haploid "
                f"sample passes for a homozygote, which inflates f and F_IS. {_GIVE_SEXES}"
            )
        return _Verdict(frozenset(kept), tuple(notes))

    def apply(self, load: Load, verdict: Callable[[], _Verdict]) -> Block:
        block = load()
        kinds = self.kinds(contigs_of(block.loci))
        if not kinds or kinds.keys() <= with_haploid_calls(block):
            return block
        decided = verdict()
        block = replace(block, notes=block.notes + decided.notes)
        kinds = {name: kind for name, kind in kinds.items() if name not in decided.as_written}
        if not kinds or self.sexes.any():
            return with_ploidy(block, kinds, self.sexes)
        rows = np.flatnonzero(~block.loci["chrom"].is_in(list(kinds)).to_numpy())
        dropped = block.dropped + Counter(sex_contig=len(block.loci) - len(rows))
        return replace(block.take(rows), dropped=dropped)


@dataclass(frozen=True, eq=False)
class _Ruled:
    inner: Source
    rules: _Rules
    key: uuid.UUID = field(default_factory=uuid.uuid4)
    """The same in the copies that Dask workers get, so that each surveys the input once."""

    @property
    def samples(self) -> tuple[str, ...]:
        return self.inner.samples

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided, once a pass in this process has met such a contig."""
        return tuple(note for verdict in _slot_of(self.key) for note in verdict.notes)

    def with_detail(self, detail: Detail) -> "_Ruled":
        return replace(self, inner=with_detail(self.inner, detail))

    def with_filter(self, kept: LocusFilter) -> "_Ruled":
        return _Ruled(with_filter(self.inner, kept), replace(self.rules, locus_filter=kept))

    def chunks(self, max_loci: int) -> Iterator[Chunk]:
        chunks = self.inner.chunks(max_loci)
        if not getattr(self.inner, "is_seekable", False):
            yield from self._looking_ahead(chunks)
            return
        for load, done in chunks:
            yield Chunk(partial(self.rules.apply, load, self._verdict), done)

    def _verdict(self) -> _Verdict:
        with _surveying:
            if not (slot := _slot_of(self.key)):
                survey, source = _Survey(set(), set()), with_detail(self.inner, Detail.PLACES)
                for load, _ in getattr(source, "outline", source.chunks)(_LOCI_SURVEYED_AT_ONCE):
                    self.rules.look_at(load, survey)
                slot.append(self.rules.judge(survey))
            return slot[0]

    def _looking_ahead(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """A stream is read once, so from the first unclear contig on it is set down on disk."""
        survey = _Survey(set(), set())
        for chunk in chunks:
            if not self.rules.look_at(chunk.load, survey):
                break
            yield chunk
        else:
            return
        with tempfile.TemporaryFile() as spool:
            sizes = []
            for later in chain([chunk], chunks):
                self.rules.look_at(later.load, survey)
                sizes.append(spool.write(isal_zlib.compress(pickle.dumps(later), 1)))
            _slot_of(self.key)[:] = [decided := self.rules.judge(survey)]
            verdict = partial(_Verdict, *decided)
            spool.seek(0)
            for size in sizes:
                load, done = pickle.loads(isal_zlib.decompress(spool.read(size)))
                yield Chunk(partial(self.rules.apply, load, verdict), done)


@lru_cache(maxsize=64)
def _slot_of(key: uuid.UUID) -> list[_Verdict]:
    return []
