"""Counting two-bit calls without unpacking them."""

import jax
import numpy as np
from numpy.typing import NDArray

from jaxpop.data.batching import map_rows
from jaxpop.data.calls import NO_GENE, PackedCalls
from jaxpop.stats.counts import Counts, count_genes, count_genotypes

_count = jax.jit(count_genotypes, static_argnums=(2, 3))


def count_packed_calls(
    calls: PackedCalls, pop_index: NDArray[np.int32], n_pops: int
) -> tuple[Counts, NDArray[np.int32] | None]:
    genes = calls.unpack()
    counts = map_rows(lambda g: _count(g, pop_index, n_pops, 2), genes, fill=-1)
    if calls.ploidy is None:
        return counts, None
    single = np.where(genes[..., 1] == NO_GENE, genes[..., 0], -1)
    return counts, np.asarray(count_genes(single, pop_index, n_pops, 2))
