"""Allelic richness and private alleles, and the number of genes that samples are rarefied to."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import Dataset
from jaxpop.data.read_counting import ReadBlock
from jaxpop.engine.batching import batch_size, map_rows
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.sums import merge
from jaxpop.errors import require_range
from jaxpop.io.text.words import listed
from jaxpop.stats.diversity import rarefied_sums

RAREFY = (
    "The number of genes, two an individual, that allelic richness is rarefied to. The default is "
    "the fewest called in any population at any locus; for a variant file, half of those in the "
    "smallest population."
)

_STREAMED = ("vcf", "bcf", "bed", "pgen", "zarr", "beagle")
_FEWEST_GENES, _FEW_GENES = 2, 6
_CELLS_PER_BATCH = 1 << 17  # the steps then stay in the cache
_SCHEMA = pl.Schema(
    {
        "richness": pl.Float64,
        "private_alleles": pl.Int64,
        "richness_se": pl.Float64,
        "private_richness": pl.Float64,
        "richness_genes": pl.Int64,
        "richness_loci": pl.Int64,
    }
)

_rarefied_sums = Kernel(rarefied_sums, light=True, any_order=True, staged=True, static_argnums=0)


@dataclass(frozen=True)
class Rarefaction:
    genes: int | None
    """None until every locus has been seen. The counts are then kept, as the calls already are."""
    max_genes: int
    is_chosen: bool

    @classmethod
    def of(cls, data: Dataset, rarefy: int | None) -> "Rarefaction":
        sizes, genes = np.bincount(data.sample_pops), rarefy
        if rarefy is not None:
            require_range("the number of genes (--rarefy)", rarefy, _FEWEST_GENES, 1 << 30)
        elif data.format in _STREAMED:  # among so many loci, some sample has a single call
            genes = max(_FEWEST_GENES, int(sizes.min()))
        return cls(genes, batch_size(2 * int(sizes.max()) + 1), rarefy is not None)

    def summarise(self, block: CountedBlock) -> Any:
        if isinstance(block, ReadBlock):
            return None
        copies = [group.copies for group in block.groups]
        return copies if self.genes is None else self._sums(copies, self.genes)

    def finish(self, sums: Any, data: Dataset, called: NDArray[Any]) -> tuple[pl.DataFrame, str]:
        """The columns, and a note that may be empty. Each population has so many `called` loci."""
        genes = self.genes
        if sums is None:
            note = "Allelic richness and private alleles need known genotypes, so are not given."
            return pl.DataFrame({name: [None] * len(called) for name in _SCHEMA}, _SCHEMA), note
        if genes is None:
            sizes = np.concatenate([copies.sum(-1).ravel() for copies in sums])
            genes = max(_FEWEST_GENES, int(sizes[sizes > 0].min()) if sizes.any() else 0)
            sums = self._sums(sums, genes)
        n_loci, total, squares, n_compared, private_total, private = sums
        mean = total / np.where(n_loci > 0, n_loci, np.nan)
        variance = np.maximum(squares - total * mean, 0) / np.where(n_loci > 1, n_loci - 1, np.nan)
        table = pl.DataFrame(
            {
                "richness": mean,
                "private_alleles": pl.Series(
                    private if len(private) > 1 else [None], dtype=pl.Float64
                ),
                "richness_se": np.sqrt(variance / np.maximum(n_loci, 1)),
                "private_richness": private_total / np.where(n_compared > 0, n_compared, np.nan),
                "richness_genes": np.full(len(mean), genes),
                "richness_loci": n_loci,
            }
        ).cast(_SCHEMA)
        return table, self._note(genes, called - n_loci.astype(int), data)

    def _sums(self, groups: list[Any], genes: int) -> NDArray[np.float64]:
        def of_batch(copies: Any) -> Any:
            return np.asarray(_rarefied_sums(self.max_genes, copies, genes))[None]

        def of_group(copies: Any) -> NDArray[np.float64]:
            return map_rows(of_batch, copies, max_rows=_CELLS_PER_BATCH // copies[0].size).sum(0)

        return reduce(merge, map(of_group, groups))

    def _note(self, genes: int, skipped: NDArray[Any], data: Dataset) -> str:
        if skipped.any():
            worst = [data.populations[pop] for pop in np.argsort(-skipped) if skipped[pop]]
            return (
                f"Allelic richness leaves out loci with under {genes:,} genes called: up to "
                f"{skipped.max():,} in a population ({listed(worst, 3)}). A lower --rarefy keeps "
                "more."
            )
        if genes < _FEW_GENES and not self.is_chosen:
            return (
                f"Allelic richness is rarefied to only {genes} genes, because of the smallest "
                "sample, so it says little more than H_exp. Raise --rarefy to skip such samples."
            )
        return ""
