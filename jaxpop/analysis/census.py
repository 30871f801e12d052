"""What a pass over the data saw: loci, calls, and how many calls each rule touched."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from jaxpop.data.counting import CountedBlock

_RULES = {
    "half": "Half calls, such as 0/., taken as missing: {:,}.",
    "polyploid": "Polyploid calls, taken as missing: {:,}.",
    "haploid_heterozygote": "Heterozygous calls where a sample is haploid, taken as missing: {:,}.",
    "haploid": "Haploid calls, left out of f and the Hardy-Weinberg tests, and out of the "
    "F-statistics of loci that also have diploid calls: {:,}.",
    "filtered": "Loci left out by the filters: {:,}.",
}


@dataclass
class Census:
    calls: NDArray[np.int64]
    """Calls in each population, diploid or haploid."""
    n_loci: int = 0
    touched: Counter[str] = field(default_factory=Counter)
    regions_met: set[str] = field(default_factory=set)

    @classmethod
    def empty(cls, n_pops: int) -> "Census":
        return cls(np.zeros(n_pops, np.int64))

    @classmethod
    def of(cls, block: CountedBlock, n_pops: int) -> "Census":
        census = cls(np.zeros(n_pops, np.int64), len(block.loci), Counter(block.block.dropped))
        census.touched["filtered"] = block.n_filtered
        for group in block.groups:
            census.calls += _sum_by_population(np.asarray(group.counts.alleles)) // 2
            if group.haploid is not None:
                haploid = _sum_by_population(group.haploid)
                census.calls += haploid
                census.touched["haploid"] += int(haploid.sum())
        return census

    def add(self, other: "Census") -> None:
        self.calls += other.calls
        self.n_loci += other.n_loci
        self.touched += other.touched
        self.regions_met |= other.regions_met

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(text.format(n) for rule, text in _RULES.items() if (n := self.touched[rule]))


def _sum_by_population(copies: NDArray[np.int32]) -> NDArray[np.int64]:
    return np.einsum("lpk->pk", copies, dtype=np.int64).sum(-1)  # quicker than sum on short rows
