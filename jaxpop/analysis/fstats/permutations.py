"""Permutation tests. Each block adds its terms under every permutation to a running total.

Individuals and groups are permuted alike at all loci, by keys that depend only on the seed, the
test and the permutation's number. Alleles are permuted by keys that also depend on the locus.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxpop.analysis.fstats.sums import Sums, View
from jaxpop.analysis.fstats.terms import Levels, Model, Overall, Quantity
from jaxpop.data.batching import batch_size, map_rows, pad
from jaxpop.data.calls import MAX_ALLELES, MISSING, NO_GENE, Genes
from jaxpop.data.counting import CountedBlock
from jaxpop.data.kernels import Kernel, specialised
from jaxpop.stats.counts import Counts, count_genotypes
from jaxpop.stats.resampling import permute_labels

Labels = NDArray[np.integer]

_CELLS_PER_BATCH = 1 << 21
_TIE = 1e-9
_RANDOM_BITS, _ALLELE_BITS = 32, MAX_ALLELES.bit_length()


@dataclass(frozen=True)
class Permutations:
    count: int
    seed: int
    n_pops: int
    pairwise: bool
    groups: tuple[tuple[int, ...], ...]
    """As in `Levels`; empty without a hierarchy."""

    def sums(self, block: CountedBlock, views: list[View], model: Model) -> dict[str, Sums]:
        """For each test, (permutations, comparisons, terms)."""
        totals: dict[str, Any] = {}
        for view in views:
            for loci in _Loci.cut(block, view, model.haploid):
                for test, sums in self._tests(loci, model):
                    totals[test] = totals.get(test, 0) + sums
        return totals

    def _tests(self, loci: "_Loci", model: Model) -> Iterator[tuple[str, Sums]]:
        overall, everyone = Overall(model), np.zeros_like(loci.pops)
        if not model.theta_only:
            yield "F_IS", self._alleles("F_IS", overall, loci, loci.pops)
        if self.n_pops == 1:
            return
        if not model.theta_only:
            yield "F_IT", self._alleles("F_IT", overall, loci, everyone)
        yield "F_ST", self._individuals("F_ST", overall, loci, everyone)
        if self.pairwise:
            pairs = combinations(range(self.n_pops), 2)
            yield "pairs", np.concatenate([self._pair(overall, loci, pair) for pair in pairs], 1)
        if self.groups:
            levels, innermost = Levels(model, self.groups), len(self.groups)
            for level in range(innermost):
                yield f"level {level}", self._units(level, levels, loci.counts)
            strata = np.array(self.groups[-1])[loci.pops]
            yield f"level {innermost}", self._individuals("level", levels, loci, strata)
            if not model.genes_only:
                yield f"level {innermost + 1}", self._alleles("F_IS", levels, loci, loci.pops)

    def _individuals(self, test: str, quantity: Quantity, loci: "_Loci", strata: Labels) -> Sums:
        return self._relabel(test, quantity, loci.genes, loci.width, loci.pops, strata, self.n_pops)

    def _pair(self, quantity: Quantity, loci: "_Loci", pair: tuple[int, int]) -> Sums:
        members = np.flatnonzero(np.isin(loci.pops, pair))
        size = batch_size(len(members))
        genes = pad(loci.genes[:, members].swapaxes(0, 1), size, MISSING).swapaxes(0, 1)
        labels = pad((loci.pops[members] == pair[1]).astype(np.int32), size)
        strata = (np.arange(size) >= len(members)).astype(np.int32)  # the padding stays apart
        return self._relabel(f"pair {pair}", quantity, genes, loci.width, labels, strata, 2)

    def _relabel(
        self,
        test: str,
        quantity: Quantity,
        genes: Genes,
        width: int,
        labels: Labels,
        strata: Labels,
        n_pops: int,
    ) -> Sums:
        each = _count_each(width, genes)
        cells = len(genes) * quantity.cells(n_pops, width) + n_pops * len(labels)
        return self._run(test, cells, _relabelled, (quantity, n_pops), each, labels, strata)

    def _alleles(self, test: str, quantity: Quantity, loci: "_Loci", strata: Labels) -> Sums:
        cells = loci.genes.size + len(loci.genes) * quantity.cells(self.n_pops, loci.width)
        static = quantity, self.n_pops, loci.width
        return self._run(test, cells, _reshuffled, static, loci.genes, loci.tags, loci.pops, strata)

    def _units(self, level: int, levels: Levels, counts: Counts) -> Sums:
        """Whole units of the next level, among the groups of `level` within each outer group."""
        paths = np.array([(0,) * self.n_pops, *self.groups, range(self.n_pops)])
        _, first_pop, unit_of_pop = np.unique(paths[level + 2], True, True)
        units = paths[level + 1, first_pop], paths[level, first_pop], unit_of_pop
        cells = len(counts.alleles) * levels.cells(*counts.alleles.shape[1:])
        return self._run(f"level {level}", cells, _regrouped, (levels, level), counts, *units)

    def _run(self, test: str, cells: int, kernel: Kernel[Array], static: Any, *data: Any) -> Sums:
        key = jax.random.fold_in(jax.random.key(self.seed), zlib.crc32(test.encode()))
        return map_rows(
            lambda numbers: kernel(static, key, numbers, *data),
            np.arange(self.count),
            max_rows=_CELLS_PER_BATCH // cells,
        )


def p_values(observed: NDArray[np.float64], permuted: NDArray[np.float64]) -> NDArray[np.float64]:
    """The share of arrangements, the observed one included, with a statistic at least as large.

    Arrangements in which the statistic is undefined are left out.
    """
    as_large = (permuted >= observed - _TIE).sum(0) + 1
    return np.where(np.isnan(observed), np.nan, as_large / (np.isfinite(permuted).sum(0) + 1))


@dataclass(frozen=True)
class _Loci:
    """A padded batch of loci, with the calls of one ploidy."""

    genes: Genes
    counts: Counts
    tags: NDArray[np.uint32]
    pops: Labels

    @property
    def width(self) -> int:
        return self.counts.alleles.shape[-1]

    @classmethod
    def cut(cls, block: CountedBlock, view: View, haploid: bool) -> Iterator["_Loci"]:
        highest = int(np.flatnonzero(np.append(True, view.counts.alleles.any((0, 1))))[-1])
        width = min(view.counts.alleles.shape[-1], max(2, -(-highest // 4) * 4))
        size = batch_size(len(view.rows), _CELLS_PER_BATCH // (4 * width * len(block.pop_index)))
        for start in range(0, len(view.rows), size):
            own = slice(start, start + size)
            rows = view.rows[own]
            genes, pops = block.genes(rows)
            genes[(genes[..., 1] == NO_GENE) != haploid] = MISSING
            names = block.loci["locus"].gather(rows)
            tags = [
                zlib.crc32(g.tobytes(), zlib.crc32(n.encode()))
                for n, g in zip(names, genes, strict=True)
            ]
            counts = Counts._make(pad(np.asarray(a[own, :, :width]), size) for a in view.counts)
            yield cls(pad(genes, size, MISSING), counts, pad(np.array(tags, np.uint32), size), pops)


@specialised
def _count_each(width: int, genes: Array) -> Counts:
    """(individuals, loci, alleles), as floats, which a matrix product adds exactly and fast."""
    is_allele = genes.swapaxes(0, 1)[..., None] == jnp.arange(width)
    return Counts(is_allele.sum(-2).astype(jnp.float32), is_allele.all(-2).astype(jnp.float32))


def _over_permutations(
    terms: Callable[[Array], tuple[Array, ...]], key: Array, numbers: Array
) -> Array:
    def total(number: Array) -> Array:
        return jnp.stack(terms(jax.random.fold_in(key, number)), -1).sum(0)

    return jax.vmap(total)(numbers)


@partial(Kernel, static_argnums=0)
def _relabelled(
    static: tuple[Quantity, int],
    key: Array,
    numbers: Array,
    each: Counts,
    labels: Array,
    strata: Array,
) -> Array:
    quantity, n_pops = static

    def terms(own_key: Array) -> tuple[Array, ...]:
        members = jax.nn.one_hot(permute_labels(own_key, labels, strata), n_pops, dtype=jnp.float32)
        return quantity(Counts(*(jnp.einsum("ip,ilu->lpu", members, x).astype(int) for x in each)))

    return _over_permutations(terms, key, numbers)


@partial(Kernel, static_argnums=0)
def _reshuffled(
    static: tuple[Quantity, int, int],
    key: Array,
    numbers: Array,
    genes: Array,
    tags: Array,
    pops: Array,
    strata: Array,
) -> Array:
    quantity, n_pops, width = static
    called = genes[..., 0] >= 0
    # Sorting words of (stratum, random bits, allele) shuffles the genes within strata, missing
    # ones last. The individuals that they form are then in the order of their populations.
    stratum = jnp.where(called, strata, n_pops).astype(jnp.int64)[..., None]
    words = (stratum << _RANDOM_BITS + _ALLELE_BITS | genes + 1).reshape(len(genes), -1)
    sorted_pops = jnp.sort(jnp.where(called, pops, n_pops)) % n_pops

    def of_locus(key: Array, words: Array, pops: Array) -> Counts:
        noise = jax.random.bits(key, words.shape, jnp.uint32).astype(jnp.int64) << _ALLELE_BITS
        shuffled = lax.sort(words | noise, is_stable=False) % (1 << _ALLELE_BITS) - 1
        return count_genotypes(shuffled.reshape(-1, 2), pops, n_pops, width)

    def terms(own_key: Array) -> tuple[Array, ...]:
        keys = jax.vmap(jax.random.fold_in, (None, 0))(own_key, tags)
        return quantity(jax.vmap(of_locus)(keys, words, sorted_pops))

    return _over_permutations(terms, key, numbers)


@partial(Kernel, static_argnums=0)
def _regrouped(
    static: tuple[Levels, int],
    key: Array,
    numbers: Array,
    counts: Counts,
    group_of_unit: Array,
    strata: Array,
    unit_of_pop: Array,
) -> Array:
    levels, level = static

    def terms(own_key: Array) -> tuple[Array, ...]:
        moved = permute_labels(own_key, group_of_unit, strata)[unit_of_pop]
        return levels.regrouped(counts, jnp.array(levels.groups).at[level].set(moved))

    return _over_permutations(terms, key, numbers)
