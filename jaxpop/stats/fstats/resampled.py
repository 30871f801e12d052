"""A `Quantity` under the jackknives, the bootstrap and permutations.

Sample number i takes the key `fold_in(key, i)`, so samples can be made in any batches. Permutations
give (samples, comparisons, terms) sums over the loci given, which add to those of other loci.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats import prng, urns
from jaxpop.stats._numerics import sum_together
from jaxpop.stats.counts import Counts, count_genotypes
from jaxpop.stats.fstats.terms import N_POLYMORPHIC, Levels, Quantity
from jaxpop.stats.influence import with_counts
from jaxpop.stats.packed import count_carriers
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


def relabelled(quantity: Quantity, carriers: Array, homozygotes: Array, masks: Array) -> Array:
    """Individuals are permuted among populations. Each is a bit of some words.

    The first two are (loci, alleles, words). `masks`, (permutations, populations - 1, words), hold
    the members of all populations but the last.
    """
    every = count_carriers(carriers, homozygotes)
    some = count_carriers(*(x[:, None] & masks[:, None, :, None] for x in (carriers, homozygotes)))

    def with_last(whole: Array, parts: Array) -> Array:
        return jnp.concatenate([parts, (whole - parts.sum(2, dtype=parts.dtype))[:, :, None]], 2)

    return _over_loci(quantity(jax.tree.map(with_last, every, some)))


def repaired(
    static: tuple[Quantity, bool],
    key: Array,
    numbers: Array,
    counts: Counts,
    tags: Array,
    log_factorials: Array,
) -> Array:
    """`reshuffled` for two alleles, within populations or over all, from the counts alone."""
    quantity, over_all = static
    n, copies = (x.astype(jnp.int32).T[:, None] for x in (counts.n, counts.alleles[..., 1]))
    by_locus = prng.fork(prng.seed_of(key), tags)
    seeds = prng.fork(by_locus, jnp.broadcast_to(numbers[:, None], (len(numbers), len(tags))))
    uniforms = jnp.moveaxis(
        prng.uniform((seeds[0][..., None], seeds[1][..., None]), (2 * len(n) + 1,)), -1, 0
    )

    def deal(left: tuple[Array, ...], pop: tuple[Array, Array]) -> tuple[Any, tuple[Array, Array]]:
        (total, own, mixed), (size, (first, second)) = left, pop
        alike = urns.hypergeometric(first, log_factorials, total, own, size)
        unlike = urns.hypergeometric(second, log_factorials, total - own, mixed, size - alike)
        return (total - size, own - alike, mixed - unlike), (alike, unlike)

    if over_all:
        total, copies = n.sum(0, dtype=n.dtype), copies.sum(0, dtype=n.dtype)
        own = urns.homozygotes(uniforms[-1], log_factorials, total, copies)
        pairs = uniforms[:-3].reshape(len(n) - 1, 2, *own.shape)
        (_, *last), dealt = lax.scan(deal, (total, own, copies - 2 * own), (n[:-1], pairs))
        own, mixed = (jnp.concatenate([x, y[None]]) for x, y in zip(dealt, last, strict=True))
    else:
        own = urns.homozygotes(uniforms[: len(n)], log_factorials, n, copies)
        mixed = copies - 2 * own
    alike = jnp.stack([n - own - mixed, own], -1).transpose(1, 2, 0, 3)
    return _over_loci(quantity(Counts(2 * alike + mixed.transpose(1, 2, 0)[..., None], alike)))


def _over_loci(terms: tuple[Array, ...]) -> Array:
    """Of (permutations, loci, comparisons) terms."""
    return jnp.stack(sum_together(*terms, axis=1), -1)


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
