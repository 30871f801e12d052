"""X, Y and MT. PLINK codes a haploid call as a homozygote, so the chromosome and sex must tell."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxpop.data.block import Block
from jaxpop.data.contigs import UNKNOWN_SEX, contigs_of, with_ploidy, x_is_ten
from jaxpop.errors import require_range

ALL_HAPLOID = "every chromosome"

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
        if x_is_ten(present, sex):
            kinds.pop("X", None)
        if "X" in kinds.values() and sex.any() and (unknown := int((sex == UNKNOWN_SEX).sum())):
            notes.append(
                f"Samples of unknown sex, taken as diploid on X: {unknown:,}. Any males among "
                "them look like homozygotes there."
            )
        return cls(sex, kinds, tuple(notes))

    def kinds_of(self, chromosomes: Iterable[str]) -> dict[str, str]:
        every = self.kinds.get(ALL_HAPLOID)
        return {name: kind for name in chromosomes if (kind := self.kinds.get(_code(name), every))}

    def apply(self, block: Block) -> Block:
        if not self.kinds:
            return block
        return with_ploidy(block, self.kinds_of(contigs_of(block.loci)), self.sex)


def _code(chromosome: str) -> str:
    return chromosome.upper().removeprefix("CHR")
