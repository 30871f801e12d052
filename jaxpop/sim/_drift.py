"""Wright-Fisher drift in replicate monoecious populations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpop.errors import InputError
from jaxpop.sim import _checks, _haplotypes
from jaxpop.sim._inbred import called
from jaxpop.stats import prng
from jaxpop.stats._numerics import proportion
from jaxpop.stats.counts import Counts, count_genotypes

_count = jax.jit(count_genotypes, static_argnames=("n_pops", "n_alleles"))


class Samples(NamedTuple):
    """Individuals sampled from several populations."""

    genotypes: Array
    """(loci, individuals, 2) int16 allele indices, one population after another."""
    pops: Array
    """(individuals,) the index of each one's population."""
    counts: Counts
    """(loci, populations, k)."""


def drift(
    key: Array,
    freqs: ArrayLike,
    *,
    loci: int,
    populations: int,
    size: int,
    generations: ArrayLike,
    individuals: int | Sequence[int],
    recombination: ArrayLike = 0.5,
    selfing: ArrayLike = 0.0,
    migration: ArrayLike = 0.0,
    demes: int = 1,
    deme_generations: ArrayLike | None = None,
    deme_migration: ArrayLike = 0.0,
    pool: int = 1,
) -> Samples:
    """Follow every individual of `populations` of `size`, and sample the last generation.

    The founders, generation 0, are drawn from `freqs`, (k,) or (loci, k), in Hardy-Weinberg and
    linkage equilibrium. With random mating and no migration, theta is 1 - (1 - 1/2N)^generations.

    - `individuals`: the sample from each deme, or a size for each. It may exceed `size`.
    - `recombination`: between adjacent loci; one value or (loci - 1,). Weir and Cockerham's
      linkage lambda is 1 - 2 recombination.
    - `selfing`: the chance of self-fertilisation. Other fathers are any plant of the deme.
    - `migration`: the chance that an individual was born in another population, any alike.
    - `demes`: each population splits into this many, each of `size`, which drift apart for the
      last `deme_generations` (by default half). Samples are then demes, in order of population.
    - `deme_migration`: the chance that an individual was born in another deme of its population.
    - `pool`: each run of this many samples is given as one, which shows the Wahlund effect.

        each gamete is a mosaic of its parent's two, switching with the chance `recombination`

    Shapes: genotypes (loci, individuals, 2), pops (individuals,) and counts (loci, samples, k).
    Source: the simulations of Weir and Cockerham (1984).
    """
    design = Design.checked(populations, demes, size, individuals, pool)
    history = History.checked(
        design, generations, deme_generations, selfing, migration, deme_migration
    )
    freqs = _checks.locus_frequencies(freqs, loci)
    possible = _checks.within("recombination", recombination, 0, 0.5)
    between = _checks.one_or_each("recombination", recombination, (loci - 1,))
    pedigree, meioses = prng.forks(prng.seed_of(key), 2)
    genotypes, _ = run(
        pedigree,
        meioses,
        jnp.where(possible, freqs, jnp.nan),
        jnp.append(0.5, between),
        design,
        history,
    )
    pops = jnp.asarray(design.sampled_demes // pool)
    counts = _count(genotypes, pops, design.all_demes // pool, freqs.shape[-1])
    return Samples(genotypes, pops, counts)


def drift_freqs(
    key: Array,
    freqs: ArrayLike,
    *,
    loci: int,
    populations: int,
    size: ArrayLike,
    generations: ArrayLike,
    migration: ArrayLike = 0.0,
) -> Array:
    """(loci, populations, k) frequencies of the gametes that form generation `generations`.

    Only allele counts are followed, so the time does not grow with `size`, which can be traced and
    can be (populations,). Loci are independent and mating is at random. `migration` is the share of
    gametes that come from elsewhere: one value, or (populations,).
    Pass the result to `inbred_counts` or `inbred` for samples.

        p' ~ Multinomial(2N, p) / 2N, then p' + migration (the others' mean - p')

    Shapes: freqs (k,) or (loci, k) give (loci, populations, k).
    Source: the Wright-Fisher model, with island migration.
    """
    freqs = _checks.locus_frequencies(freqs, loci)
    populations = _checks.axis_length("populations", populations)
    possible = _checks.whole("size", size, 1) & _checks.within("migration", migration)
    possible &= _checks.whole("generations", generations)
    _needs_several("migration", migration, "populations", populations)
    start = jnp.repeat(jnp.where(possible, freqs, jnp.nan)[:, None], populations, axis=1)
    rate = jnp.asarray(migration, start.dtype)
    if rate.ndim == 1:  # broadcasting would lay it along the alleles
        rate = jnp.broadcast_to(rate, (populations,))[:, None]
    return _drift_freqs(key, start, 2 * jnp.asarray(size), jnp.asarray(generations, int), rate)


@jax.jit
def _drift_freqs(key: Array, start: Array, genes: Array, generations: Array, rate: Array) -> Array:
    trials = jnp.broadcast_to(genes, start.shape[:-1]).astype(start.dtype)

    def breed(generation: Array, p: Array) -> Array:
        counts = jax.random.multinomial(
            jax.random.fold_in(key, generation), trials, p, dtype=p.dtype
        )
        p = proportion(counts, trials[..., None])
        elsewhere = (p.sum(1, keepdims=True) - p) / max(p.shape[1] - 1, 1)
        return p + rate * (elsewhere - p)

    return jnp.where(start >= 0, lax.fori_loop(0, generations, breed, start), jnp.nan)


@dataclass(frozen=True)
class Design:
    """The numbers that set the shapes of a simulation."""

    populations: int
    demes: int
    size: int
    sample_sizes: tuple[int, ...]

    @classmethod
    def checked(
        cls, populations: int, demes: int, size: int, individuals: int | Sequence[int], pool: int
    ) -> "Design":
        total = _checks.axis_length("populations", populations) * _checks.axis_length(
            "demes", demes
        )
        given = [individuals] * total if np.ndim(individuals) == 0 else individuals
        sizes = tuple(_checks.axis_length("individuals", n) for n in given)  # type: ignore
        if len(sizes) != total:
            raise InputError(
                f"individuals has {len(sizes)} sizes for {total} samples",
                "Give one size, or one for each sample",
            )
        if total % _checks.axis_length("pool", pool):
            raise InputError(f"pool is {pool}", f"Give a divisor of the {total} samples")
        return cls(populations, demes, _checks.axis_length("size", size), sizes)

    @property
    def all_demes(self) -> int:
        return self.populations * self.demes

    @property
    def born(self) -> int:
        """Offspring made in each deme. The first `size` breed, and the first few are sampled."""
        return max(self.size, *self.sample_sizes)

    @property
    def sampled_demes(self) -> np.ndarray:
        return np.repeat(np.arange(self.all_demes, dtype=np.int32), self.sample_sizes)


class History(NamedTuple):
    """The parameters that can be traced."""

    generations: Array
    split: Array
    """The generation that founds the demes."""
    selfing: Array
    migration: Array
    deme_migration: Array
    possible: Array

    @classmethod
    def checked(
        cls,
        design: Design,
        generations: ArrayLike,
        deme_generations: ArrayLike | None,
        selfing: ArrayLike,
        migration: ArrayLike,
        deme_migration: ArrayLike,
    ) -> "History":
        possible = _checks.whole("generations", generations)
        rates = {"selfing": selfing, "migration": migration, "deme_migration": deme_migration}
        for name, rate in rates.items():
            possible &= _checks.within(name, rate)
        _needs_several("migration", migration, "populations", design.populations)
        _needs_several("deme_migration", deme_migration, "demes", design.demes)
        total = jnp.asarray(generations, jnp.int32)
        apart = total // 2
        if deme_generations is not None:
            _needs_several("deme_generations", deme_generations, "demes", design.demes)
            possible &= _checks.whole("deme_generations", deme_generations)
            if _checks.known(generations) is not None:
                _checks.within(
                    "deme_generations", deme_generations, 0, np.asarray(generations).item()
                )
            apart = jnp.asarray(deme_generations, jnp.int32)
        possible &= apart <= total
        return cls(total, total - apart, *map(jnp.asarray, rates.values()), possible)  # type: ignore


@partial(jax.jit, static_argnames="design")
def run(
    pedigree: prng.Seed,
    meioses: prng.Seed,
    freqs: Array,
    recombination: Array,
    design: Design,
    history: History,
    strands: Array | None = None,
) -> tuple[Array, Array | None]:
    """The sampled genotypes at a run of loci; `recombination` is with the locus before each.

    Runs of one genome share `pedigree`. To link them, hand on `strands`: (generations, 2,
    offspring) booleans for which of its parent's strands each gamete was copying at the last locus.
    """
    packing = _haplotypes.Packing(*freqs.shape)
    gametes = (2, design.all_demes * design.born)

    def breed(done: Array, state: tuple[Array, Array | None]) -> tuple[Array, Array | None]:
        words, strands = state
        parents = _parents(prng.fork(pedigree, done), design, history, done >= history.split)
        switched = packing.switches(prng.fork(meioses, done + 1), recombination, gametes)
        if strands is not None:
            switched = jnp.where(strands[done], ~switched, switched)
            strands = strands.at[done].set(packing.at_last_locus(switched) != 0)
        first, second = (
            words[:, strand].at[:, parents].get(mode="promise_in_bounds") for strand in (0, 1)
        )
        return (first & ~switched) | (second & switched), strands

    founders = prng.categorical(prng.fork(meioses, 0), freqs[:, None, None], (len(freqs), *gametes))
    words, strands = lax.fori_loop(
        jnp.int32(0), history.generations, breed, (packing.pack(founders), strands)
    )
    place = np.concatenate([np.arange(n) for n in design.sample_sizes])
    sampled = packing.unpack(words[..., design.sampled_demes * design.born + place])
    return called(sampled.mT, history.possible & (freqs.sum(-1) > 0)), strands


def _parents(seed: prng.Seed, design: Design, history: History, split: Array) -> Array:
    """(2, offspring): the mother and father of each. Until the split, only first demes breed."""
    shape = (design.all_demes * design.born,)
    mothers, fathers, selfed, *moves = prng.forks(seed, 5)
    home = lax.iota(jnp.int32, shape[0]) // design.born

    def birthplace(seed: prng.Seed, here: Array, places: int, rate: Array) -> Array:
        if places == 1:
            return here
        whether, whence = prng.forks(seed, 2)
        other = (here + 1 + prng.below(whence, places - 1, shape)) % places
        return jnp.where(prng.bernoulli(whether, rate, shape), other, here)

    population = birthplace(moves[0], home // design.demes, design.populations, history.migration)
    deme = birthplace(moves[1], home % design.demes, design.demes, history.deme_migration)
    mother = prng.below(mothers, design.size, shape)
    father = prng.below(fathers, design.size, shape)
    father = jnp.where(prng.bernoulli(selfed, history.selfing, shape), mother, father)
    return (population * design.demes + deme * split) * design.born + jnp.stack([mother, father])


def _needs_several(option: str, value: ArrayLike, units: str, count: int) -> None:
    if count == 1 and (given := _checks.known(value)) is not None and given.any():
        raise InputError(f"{option} is given, but {units} is 1", f"Give two or more {units}")
