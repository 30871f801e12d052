"""A `Quantity` under the jackknives, the bootstrap and permutations.

Sample number i takes the key `fold_in(key, i)`, so samples can be made in any batches. Permutations
give (samples, comparisons, terms) sums over the loci given, which add to those of other loci.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats.counts import Counts, count_genotypes
from jaxpop.stats.fstats.terms import N_POLYMORPHIC, Levels, Quantity
from jaxpop.stats.influence import with_counts
from jaxpop.stats.resampling import Jackknife, bootstrap_weights, jackknife_sums, permute_labels

_RANDOM_BITS, _ALLELE_BITS = 32, 11


def statistics(quantity: Quantity, sums: Array) -> Array:
    return quantity.statistics(sums)


def jackknifed(quantity: Quantity, sums: Array) -> Jackknife:
    """From (comparisons, units, terms) sums. A unit's size is its polymorphic loci."""

    def of_one(units: Array) -> Jackknife:
        return jackknife_sums(quantity.statistics, units, units[:, N_POLYMORPHIC, None])

    return jax.vmap(of_one)(sums)


def bootstrapped(quantity: Quantity, key: Array, numbers: Array, units: Array) -> Array:
    """Each sample's statistics, from (units, comparisons, terms) sums."""
    present = units[..., N_POLYMORPHIC].any(1)
    weights = jax.vmap(lambda n: bootstrap_weights(jax.random.fold_in(key, n), present))(numbers)
    return quantity.statistics(jnp.tensordot(weights, units, 1))


@dataclass(frozen=True)
class Linearised:
    """An `influence.LeftOut` of all populations together, then of a population with each other."""

    whole: tuple[Quantity, ...]
    of_pair: Quantity | None

    def __call__(self, slopes: list[Array], counts: Counts, rest: Counts, pop: Array) -> Array:
        """`slopes` are each quantity's `gradients`; the pairs' are by both populations."""
        every = with_counts(counts, rest, pop)
        parts = [
            sum(term * slope for term, slope in zip(quantity(every), own[0].T, strict=True))
            for quantity, own in zip(self.whole, slopes, strict=False)
        ]
        if self.of_pair is not None:
            paired = jax.tree.map(
                lambda own, all: jnp.stack(jnp.broadcast_arrays(own[:, None], all), -2),
                rest,
                counts,
            )
            terms = zip(self.of_pair(paired), slopes[-1][pop, :, 0].T, strict=True)
            parts.append(sum(term[..., 0] * slope for term, slope in terms))
        return jnp.concatenate(parts, -1)  # type: ignore[arg-type]


def gradients(quantity: Quantity, sums: Array) -> Array:
    """(comparisons, statistics, terms) at (comparisons, terms) sums; 0 where undefined."""
    return jnp.nan_to_num(jax.vmap(jax.jacfwd(quantity.statistics))(sums))


def count_each(width: int, genes: Array) -> Counts:
    """(individuals, loci, alleles), as floats, which a matrix product adds exactly and fast."""
    is_allele = genes.swapaxes(0, 1)[..., None] == jnp.arange(width)
    return Counts(is_allele.sum(-2).astype(jnp.float32), is_allele.all(-2).astype(jnp.float32))


def relabelled(
    static: tuple[Quantity, int],
    key: Array,
    numbers: Array,
    each: Counts,
    labels: Array,
    strata: Array,
) -> Array:
    """Individuals are permuted among the populations of each stratum. See `count_each`."""
    quantity, n_pops = static

    def terms(own_key: Array) -> tuple[Array, ...]:
        members = jax.nn.one_hot(permute_labels(own_key, labels, strata), n_pops, dtype=jnp.float32)
        return quantity(Counts(*(jnp.einsum("ip,ilu->lpu", members, x).astype(int) for x in each)))

    return _over_permutations(terms, key, numbers)


def reshuffled(
    static: tuple[Quantity, int, int],
    key: Array,
    numbers: Array,
    genes: Array,
    tags: Array,
    pops: Array,
    strata: Array,
) -> Array:
    """Alleles are permuted within strata, at each locus by a key that depends on its tag."""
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


def regrouped(
    static: tuple[Levels, int],
    key: Array,
    numbers: Array,
    counts: Counts,
    group_of_unit: Array,
    strata: Array,
    unit_of_pop: Array,
) -> Array:
    """Whole units are permuted among the groups of one level, within strata."""
    levels, level = static

    def terms(own_key: Array) -> tuple[Array, ...]:
        moved = permute_labels(own_key, group_of_unit, strata)[unit_of_pop]
        return levels.regrouped(counts, jnp.array(levels.groups).at[level].set(moved))

    return _over_permutations(terms, key, numbers)


def _over_permutations(
    terms: Callable[[Array], tuple[Array, ...]], key: Array, numbers: Array
) -> Array:
    def total(number: Array) -> Array:
        return jnp.stack(terms(jax.random.fold_in(key, number)), -1).sum(0)

    return jax.vmap(total)(numbers)
