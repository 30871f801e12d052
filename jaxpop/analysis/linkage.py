"""The inflation of each population's multisample scores, from all loci and some individuals."""

from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxpop.analysis.locus_sample import scattered
from jaxpop.data.calls import MISSING
from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import Dataset
from jaxpop.engine.batching import batch_size, cut, pad
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.sums import merge
from jaxpop.stats.linkage import LinkageSums, inflation, linkage_sums

MOST_INDIVIDUALS = 64
"""Of a population. The inflation's noise is about 2/n, and its cost grows as n^2."""

_CELLS_PER_BATCH = 1 << 20


class Linkage:
    """Of a large population it takes some individuals, whatever their order."""

    def __init__(self, data: Dataset) -> None:
        pops = data.sample_pops
        order = np.lexsort((scattered(data.samples), pops))
        sizes = np.bincount(pops)
        self.sizes = np.minimum(sizes, MOST_INDIVIDUALS)
        place = np.minimum(np.arange(self.sizes.max()), self.sizes[:, None] - 1)
        self._members = order[(np.cumsum(sizes) - sizes)[:, None] + place].ravel()

    def sums(self, block: CountedBlock, weighted: bool = True) -> LinkageSums:
        """The block may hold every sample of the source, or only those that take part."""
        columns = np.flatnonzero(block.pop_index >= 0)[self._members]
        groups = {group.width: group for group in block.groups}

        def of_part(rows: NDArray[np.intp], calls: Any) -> LinkageSums:
            group, chosen = groups[calls.width], calls.select(columns)
            copies = np.asarray(group.counts.alleles)[np.searchsorted(group.rows, rows)]
            size = batch_size(len(rows), _CELLS_PER_BATCH // (len(columns) * calls.width // 2))
            batches = (
                (pad(chosen.take(own).unpack(), size, MISSING), pad(copies[own], size))
                for own in cut(np.arange(len(rows)), size)
            )
            return reduce(merge, (jax.device_get(_sums(weighted, *b, self.sizes)) for b in batches))

        return reduce(merge, (of_part(*part) for part in block.block.parts))

    def inflation(self, sums: LinkageSums) -> NDArray[np.float64]:
        return inflation(sums, self.sizes)


@partial(Kernel, light=True, static_argnums=0)
def _sums(weighted: bool, genes: Array, copies: Array, sizes: Array) -> LinkageSums:
    by_pop = genes.reshape(len(genes), len(sizes), -1, 2).swapaxes(0, 1)
    is_real = jnp.arange(by_pop.shape[2]) < sizes[:, None]
    freqs = (copies / jnp.maximum(copies.sum(-1, keepdims=True), 1)).swapaxes(0, 1)
    calls = jnp.where(is_real[:, None, :, None], by_pop, MISSING)
    return linkage_sums(calls, freqs.astype(float), sizes, weighted=weighted)
