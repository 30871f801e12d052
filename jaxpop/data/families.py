"""Progeny arrays: offspring grouped by mother, with the mothers' genotypes where they are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from jaxpop.data.calls import MISSING, NO_GENE, Genes
from jaxpop.data.memory import from_arrays
from jaxpop.errors import InputError


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Families:
    """Progeny arrays, in memory. Get them from `jaxpop.read_families` or `Families.from_arrays`.

    Calls index the comma-separated `alleles` of `loci`. Missing is -1, and a call of one allele has
    -2 as its second.
    """

    loci: pl.DataFrame
    """`locus` and `alleles`; `chrom` and `pos` where known."""
    names: tuple[str, ...]
    """Of the families."""
    groups: tuple[str, ...] | None
    """Each family's population, if any are given."""
    mothers: Genes
    """(families, loci, 2); all missing for a mother who was not scored."""
    samples: tuple[str, ...]
    """The names of the offspring."""
    family_index: NDArray[np.intp]
    """(offspring,)."""
    offspring: Genes
    """(offspring, loci, 2)."""
    ordered: bool = True
    """Whether the two alleles of a call keep the order in which they were given."""
    origin: str = "arrays"
    notes: tuple[str, ...] = ()
    """What was assumed in reading."""

    @classmethod
    def from_arrays(
        cls,
        offspring: ArrayLike,
        mothers: ArrayLike | None = None,
        *,
        loci: Sequence[object] | None = None,
        families: Sequence[object] | None = None,
        groups: Sequence[object] | None = None,
    ) -> "Families":
        """From allele codes shaped (families, size, loci, 2), and mothers' (families, loci, 2).

        Negative numbers and NaN are missing. Pad small families with missing calls.
        """
        seeds = np.asanyarray(offspring)
        if seeds.ndim != 4 or seeds.shape[-1] != 2 or seeds.size == 0:
            cause = f"the offspring have the shape {seeds.shape}"
            raise InputError(cause, "Give alleles as (families, size, loci, 2)")
        count, size, n_loci, _ = seeds.shape
        own = np.full((count, n_loci, 2), MISSING, np.int8) if mothers is None else mothers
        if np.shape(own) != (count, n_loci, 2):
            cause = f"the mothers have the shape {np.shape(own)}"
            raise InputError(cause, f"Give alleles as {(count, n_loci, 2)}")
        plants = np.ma.concatenate([np.asanyarray(own), seeds.reshape(-1, n_loci, 2)])
        source = from_arrays(plants.swapaxes(0, 1), None, loci, None, None)
        calls = whole_calls(source.genes)
        names = _labels("families", range(1, count + 1) if families is None else families, count)
        group_names = None if groups is None else _labels("groups", groups, count)
        if len(set(zip(names, group_names or names, strict=True))) < count:
            raise InputError("two families have the same name", "Name each once")
        return cls(
            loci=source.loci,
            names=names,
            groups=group_names,
            mothers=calls[:count],
            samples=tuple(f"{name}_{n}" for name in names for n in range(1, size + 1)),
            family_index=np.repeat(np.arange(count), size),
            offspring=calls[count:],
        )

    def __repr__(self) -> str:
        known = int((self.mothers >= 0).any((1, 2)).sum())
        return (
            f"<Families {self.origin}: {len(self.samples):,} offspring in {len(self.names):,} "
            f"families ({known:,} mothers scored), {len(self.loci):,} loci>"
        )


def whole_calls(genes: Genes) -> Genes:
    """A data set's (loci, samples, 2) calls as (samples, loci, 2), with half calls missing."""
    calls = np.array(genes.swapaxes(0, 1), order="C")
    calls[(calls[..., 0] < 0) | ((calls[..., 1] < 0) & (calls[..., 1] != NO_GENE))] = MISSING
    return calls


def _labels(what: str, given: Sequence[object], count: int) -> tuple[str, ...]:
    if len(given) != count:
        raise InputError(f"{what} has {len(given):,} entries", f"Give {count:,}, one a family")
    return tuple(map(str, given))
