"""X, Y and MT. PLINK codes a haploid call as a homozygote, so the chromosome and sex must tell."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jaxpop.data.block import Block, Part
from jaxpop.data.calls import AlleleCalls, Calls, impose_ploidy, pack_codes
from jaxpop.errors import require_range
from jaxpop.io.plink.sample_file import FEMALE, MALE, UNKNOWN_SEX

_HUMAN_AUTOSOMES = 22
_NAMED = {"X": "X", "Y": "Y", "MT": "MT", "M": "MT"}
_AFTER_THE_AUTOSOMES = {1: "X", 2: "Y", 4: "MT"}  # the third is the diploid XY region


@dataclass(frozen=True, eq=False)
class PloidyRules:
    sex: NDArray[np.int8]
    kinds: dict[str, str]
    """Chromosome codes, in capitals and without "chr", that occur and mean X, Y or MT."""
    notes: tuple[str, ...] = ()
    """What was assumed."""

    @classmethod
    def decide(
        cls,
        chromosomes: Iterable[str],
        sex: NDArray[np.int8],
        autosomes: int | None,
        elsewhere: Iterable[str] = (),
    ) -> "PloidyRules":
        """Unless told, 23, 24 and 26 are read as PLINK reads them only where the rest of the
        file's `chromosomes`, and those `elsewhere` in the data, look human."""
        own = set(map(_code, chromosomes))
        present, notes = own | set(map(_code, elsewhere)), []
        if autosomes is not None:
            require_range("the number of autosomes (--autosomes)", autosomes, 1)
        elif present & {"23", "24", "26"}:
            if any(re.fullmatch("[XY]|MT?|2[7-9]|[3-9][0-9]|[1-9][0-9]{2,}", c) for c in present):
                notes.append(
                    "Every numbered chromosome is taken as an autosome, since there are more than "
                    "26 or X, Y or MT is named. If some are not, give --autosomes."
                )
            else:
                autosomes = _HUMAN_AUTOSOMES
                notes.append(
                    "Chromosomes 23, 24 and 26 are taken as X, Y and MT, as in PLINK. If they are "
                    "autosomes, give --autosomes with the number of autosomes."
                )
        numbered = {str(autosomes + n): k for n, k in _AFTER_THE_AUTOSOMES.items() if autosomes}
        kinds = {code: kind for code, kind in (_NAMED | numbered).items() if code in own}
        if "X" in kinds.values() and (unknown := int((sex == UNKNOWN_SEX).sum())):
            notes.append(
                f"Samples of unknown sex, taken as diploid on X: {unknown:,}. Any males among "
                "them look like homozygotes there."
            )
        return cls(sex, kinds, tuple(notes))

    def apply(self, block: Block) -> Block:
        if not self.kinds:
            return block
        chrom = block.loci["chrom"]
        kind_of = {name: kind for name in chrom.unique() if (kind := self.kinds.get(_code(name)))}
        if not kind_of:
            return block
        kinds = chrom.replace_strict(kind_of, default="").to_numpy()
        parts, heterozygous = [], 0
        for rows, calls in block.parts:
            for kind in dict.fromkeys(kinds[rows]):
                chosen = np.flatnonzero(kinds[rows] == kind)
                ruled, lost = _with_ploidy(calls.take(chosen), self._ploidy(kind))
                parts.append(Part(rows[chosen], ruled))
                heterozygous += lost
        dropped = block.dropped + Counter(haploid_heterozygote=heterozygous)
        return replace(block, parts=tuple(parts), dropped=dropped)

    def _ploidy(self, kind: str) -> NDArray[np.int8]:
        by_kind = {"X": 2 - (self.sex == MALE), "Y": self.sex != FEMALE, "MT": 1, "": 2}
        return np.broadcast_to(by_kind[kind], self.sex.shape).astype(np.int8)


def _code(chromosome: str) -> str:
    return chromosome.upper().removeprefix("CHR")


def _with_ploidy(calls: Calls, ploidy: NDArray[np.int8]) -> tuple[Calls, int]:
    """The calls under this ploidy, and how many haploid ones were coded as heterozygotes."""
    if (ploidy == 2).all():
        return calls, 0
    if not isinstance(calls, AlleleCalls):
        haploid = pack_codes((ploidy == 1).astype(np.uint8)[None])
        heterozygous = (calls.bits >> 1) & ~calls.bits & haploid
        return replace(calls, ploidy=ploidy), int(np.bitwise_count(heterozygous).sum())
    genes = impose_ploidy(calls.genes, ploidy)
    lost = (calls.genes[..., 0] != calls.genes[..., 1]) & (ploidy == 1)
    return replace(calls, genes=genes), int(lost.sum())
