"""The inflation of each population's multisample scores, from all loci and some individuals."""

from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.analysis.locus_sample import scattered
from jaxpop.data.calls import MISSING, PackedCalls
from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import Dataset
from jaxpop.engine.batching import aligned_bytes, aligned_empty, batch_size, cut, pad
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.sums import merge
from jaxpop.stats.linkage import LinkageSums, inflation, linkage_sums, linkage_sums_of_dosages

MOST_INDIVIDUALS = 64
"""Of a population. The inflation's noise is about 2/n, and its cost grows as n^2."""

_CELLS_PER_BATCH = 1 << 20
_LOCI_A_STEP = 1024


class Linkage:
    """Of a large population it takes some individuals, whatever their order."""

    def __init__(self, data: Dataset) -> None:
        pops = data.sample_pops
        order = np.lexsort((scattered(data.samples), pops))
        sizes = np.bincount(pops)
        self.sizes = np.minimum(sizes, MOST_INDIVIDUALS)
        place = np.arange(self.sizes.max())
        is_real = place < self.sizes[:, None]
        chosen = order.take((np.cumsum(sizes) - sizes)[:, None] + place, mode="clip")
        # In ascending order a row's bytes are quicker to gather. Any sample serves as padding.
        self._members = np.sort(np.where(is_real, chosen, len(pops) - 1)).ravel()

    def sums(self, block: CountedBlock, weighted: bool = True) -> LinkageSums:
        """The block may hold every sample of the source, or only those that take part."""
        columns = np.flatnonzero(block.pop_index >= 0)[self._members]
        groups = {group.width: group for group in block.groups}

        def of_part(rows: NDArray[np.intp], calls: Any) -> LinkageSums:
            group = groups[calls.width]
            copies = np.asarray(group.counts.alleles)
            if len(rows) < len(copies):
                copies = np.take(copies, np.searchsorted(group.rows, rows), 0)
            is_plain = isinstance(calls, PackedCalls) and calls.ploidy is None
            if is_plain and len(rows) * len(columns) >= _CELLS_PER_BATCH:
                return self._of_packed(calls.bits, copies, columns, weighted)
            chosen = calls.select(columns)
            size = batch_size(len(rows), _CELLS_PER_BATCH // (len(columns) * calls.width // 2))
            batches = (
                (pad(chosen.take(own).unpack(), size, MISSING), pad(copies[own], size))
                for own in cut(np.arange(len(rows)), size)
            )
            return reduce(merge, (jax.device_get(_sums(weighted, *b, self.sizes)) for b in batches))

        return reduce(merge, (of_part(*part) for part in block.block.parts))

    def _of_packed(self, bits: Any, copies: Any, columns: Any, weighted: bool) -> LinkageSums:
        """A locus that does not vary in a population adds nothing there, so it is passed over."""
        (data, start), length = aligned_bytes(bits), _LOCI_A_STEP
        first, second = np.ascontiguousarray(copies.T)
        varied = [np.flatnonzero(own) for own in (first > 0) & (second > 0)]
        n_steps = -(-np.array(list(map(len, varied))) // length)
        # Populations take turns, so that they find the same rows in the cache.
        turn, pop_of_step = np.nonzero(np.arange(n_steps.max())[:, None] < n_steps)
        room = len(first) * -(-batch_size(len(bits)) // length)
        places = aligned_empty((room, length), "i8" if data.size >> 31 else "i4")
        freqs = aligned_empty((room, length), float)
        for pop, loci in enumerate(varied):
            own, counted = np.flatnonzero(pop_of_step == pop), second[pop].take(loci)
            values = start + loci * bits.shape[1], counted / (first[pop].take(loci) + counted)
            for table, value in zip((places, freqs), values, strict=True):
                table[own] = pad(value, len(own) * length).reshape(-1, length)
        steps = [pad(pop_of_step, room), places, freqs]
        layout = columns.reshape(len(self.sizes), -1).astype(np.int32), self.sizes
        return jax.device_get(_packed_sums(weighted, data, len(turn), steps, *layout))

    def inflation(self, sums: LinkageSums) -> NDArray[np.float64]:
        return inflation(sums, self.sizes)


@partial(Kernel, light=True, static_argnums=0)
def _sums(weighted: bool, genes: Array, copies: Array, sizes: Array) -> LinkageSums:
    by_pop = genes.reshape(len(genes), len(sizes), -1, 2).swapaxes(0, 1)
    is_real = jnp.arange(by_pop.shape[2]) < sizes[:, None]
    freqs = (copies / jnp.maximum(copies.sum(-1, keepdims=True), 1)).swapaxes(0, 1)
    calls = jnp.where(is_real[:, None, :, None], by_pop, MISSING)
    return linkage_sums(calls, freqs.astype(float), sizes, weighted=weighted)


@partial(Kernel, wide=True, staged=True, any_order=True, static_argnums=0)
def _packed_sums(
    weighted: bool, data: Array, n_steps: Array, steps: list[Array], columns: Array, sizes: Array
) -> LinkageSums:
    """A step has a population, and for each of its loci the row's first byte and the frequency."""

    def add(step: Array, sums: LinkageSums) -> LinkageSums:
        pop, places, freqs = (x[step] for x in steps)
        own, n = columns[pop], sizes[pop]
        at = places + lax.optimization_barrier(own >> 2)[:, None]
        held = data.at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)
        codes = ~lax.optimization_barrier(held) >> (2 * (own[:, None] & 3)).astype(jnp.uint8) & 3
        is_real = jnp.arange(len(own))[:, None] < n
        dosages = jnp.where(is_real, codes ^ codes >> 1, 3)  # as `pack_dosages`
        part = linkage_sums_of_dosages(lax.optimization_barrier(dosages), freqs, n, weighted)
        added = lax.optimization_barrier(jax.tree.map(lambda old, x: old[pop] + x, sums, part))
        return jax.tree.map(
            partial(lax.dynamic_update_index_in_dim, index=pop, axis=0), sums, added
        )

    nothing = LinkageSums(jnp.zeros((*columns.shape, columns.shape[1])), jnp.zeros(len(sizes)))
    return lax.fori_loop(0, n_steps, add, nothing)
