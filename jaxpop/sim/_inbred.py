"""Samples from one large population: inbred individuals, or families of sibs."""

from collections.abc import Sequence
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpop.errors import InputError, require_choice
from jaxpop.sim import _checks
from jaxpop.stats import prng
from jaxpop.stats._numerics import as_float
from jaxpop.stats.counts import Counts, table_counts


def genotype_freqs(freqs: ArrayLike, *, f: ArrayLike = 0.0, f_ij: ArrayLike | None = None) -> Array:
    """(..., k, k) genotype frequencies, as lower triangles, from (..., k) allele frequencies.

    Heterozygotes have the frequency 2 p_i p_j (1 - f), and `f` broadcasts against (...). Or give
    `f_ij`, (..., k, k), of which only the part below the diagonal is read: the homozygotes then
    follow from the allele frequencies (Rousset and Raymond 1995, eq. 1).

        P_ij = 2 p_i p_j (1 - f_ij)
        P_ii = p_i - sum_(j != i) P_ij / 2

    Shapes: freqs (..., k), with f (...) or f_ij (..., k, k), give (..., k, k).
    Source: Rousset and Raymond (1995), eq. 1.
    """
    pairs = _ordered_pairs(freqs, f, f_ij)
    return jnp.tril(pairs) + jnp.tril(pairs, -1)


def sample_tables(key: Array, genotype_freqs: ArrayLike, *, individuals: ArrayLike) -> Array:
    """(..., k, k) genotype tables, drawn from lower triangles of genotype frequencies.

    If the frequencies sum to less than 1, the rest is the chance of a missing call.
    `individuals` broadcasts against (...), and can be traced.

        N_ij ~ Multinomial(individuals, P_ij)

    Shapes: genotype_freqs (..., k, k) and individuals (...) give (..., k, k).
    Source: multinomial sampling.
    """
    _checks.genotype_frequencies(genotype_freqs)
    trials = jnp.asarray(individuals) * _checks.whole("individuals", individuals)
    return _sample_tables(key, as_float(genotype_freqs), trials)


@jax.jit
def _sample_tables(key: Array, table: Array, trials: Array) -> Array:
    rows, columns = np.tril_indices(table.shape[-1])
    cells = table[..., rows, columns]
    total = cells.sum(-1, keepdims=True)
    possible = (cells >= 0).all(-1, keepdims=True) & (total <= 1 + 10 * _checks.SUM_SLACK)
    uncalled = jnp.where(total < 1 - _checks.SUM_SLACK, 1 - total, 0)
    weights = jnp.concatenate([cells, jnp.where(possible, uncalled, jnp.nan)], -1)
    drawn = prng.multinomial(prng.seed_of(key), trials, weights)
    cell_at = np.zeros(table.shape[-2:], int)
    cell_at[rows, columns] = range(len(rows))
    return jnp.tril(drawn[..., cell_at])


def inbred_counts(
    key: Array,
    freqs: ArrayLike,
    *,
    individuals: ArrayLike,
    f: ArrayLike = 0.0,
    f_ij: ArrayLike | None = None,
) -> Counts:
    """(..., k) counts of samples from `genotype_freqs`, with no genotype drawn.

        table_counts(sample_tables(genotype_freqs))

    Shapes: freqs (..., k), with f and individuals (...), give (..., k).
    Source: Rousset and Raymond (1995), eq. 1.
    """
    table = genotype_freqs(freqs, f=f, f_ij=f_ij)
    return table_counts(sample_tables(key, table, individuals=individuals))


def inbred(
    key: Array,
    freqs: ArrayLike,
    *,
    individuals: int,
    f: ArrayLike = 0.0,
    f_ij: ArrayLike | None = None,
) -> Array:
    """(..., individuals, 2) int16 genotypes, drawn independently from `genotype_freqs`.

        each individual is A_iA_j with the chance P_ij of genotype_freqs

    Shapes: freqs (..., k) and f (...) give (..., individuals, 2).
    Source: Rousset and Raymond (1995), eq. 1.
    """
    pairs = _ordered_pairs(freqs, f, f_ij)
    shape = (*pairs.shape[:-2], _checks.axis_length("individuals", individuals))
    one, other = prng.forks(prng.seed_of(key), 2)
    first = prng.categorical(one, pairs.sum(-1)[..., None, :], shape)
    second = prng.categorical(other, pairs, shape, row=first)
    return called(jnp.stack([first, second], -1), pairs.sum((-1, -2)) > 0)


def sibships(
    key: Array,
    freqs: ArrayLike,
    *,
    family_sizes: Sequence[int],
    sibs: Literal["full", "half"] = "full",
) -> Array:
    """(..., individuals, 2) int16 genotypes of one family after another, at unlinked loci.

    The parents are unrelated, and in Hardy-Weinberg proportions at the (..., k) `freqs`. Half
    sibs share their mother, and each has a father of its own.

        each offspring takes either gene of each parent with the chance 1/2

    Shapes: freqs (..., k) give (..., sum of family_sizes, 2).
    Source: the families of Robertson and Hill (1984), Table 2.
    """
    require_choice("kind of sibs", sibs, ["full", "half"])
    sizes = [_checks.axis_length("a family size", size) for size in family_sizes]
    _checks.axis_length("the number of families", len(sizes))
    family = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    father = family if sibs == "full" else np.arange(len(family), dtype=np.int32)
    freqs = _checks.frequencies(freqs)

    def gametes(seed: prng.Seed, parent: np.ndarray) -> Array:
        founding, segregating = prng.forks(seed, 2)
        loci = freqs.shape[:-1]
        genes = prng.categorical(founding, freqs[..., None, :], (*loci, 2 * parent[-1] + 2))
        passed_on = 2 * parent + prng.below(segregating, 2, (*loci, len(parent)))
        return jnp.take_along_axis(genes, passed_on, -1)

    maternal, paternal = prng.forks(prng.seed_of(key), 2)
    genotypes = jnp.stack([gametes(maternal, family), gametes(paternal, father)], -1)
    return called(genotypes, freqs.sum(-1) > 0)


@jax.jit
def called(genotypes: Array, possible: Array) -> Array:
    """(..., individuals, 2) genotypes as int16, missing where the parameters are impossible."""
    return jnp.where(possible[..., None, None], genotypes, -1).astype(jnp.int16)


def _ordered_pairs(freqs: ArrayLike, f: ArrayLike, f_ij: ArrayLike | None) -> Array:
    """(..., k, k) chances of each maternal and paternal gene; NaN where any would be negative."""
    p = _checks.frequencies(freqs)
    k = p.shape[-1]
    if f_ij is None:
        _checks.inbreeding(freqs, f)
        deficit = jnp.asarray(f, p.dtype)[..., None, None]
    else:
        if _checks.known(f) is None or np.any(f):
            raise InputError("both f and f_ij are given", "Give one")
        deficit = jnp.asarray(f_ij, p.dtype)
        if deficit.shape[-2:] != (k, k):
            raise InputError(f"f_ij has the shape {deficit.shape}", f"Give {k} rows and columns")
        given = _checks.known(f_ij)
        if given is not None and np.triu(given, 1).any() and not np.allclose(given, given.mT):
            raise InputError(
                "f_ij is not symmetric", "Give a symmetric matrix or its lower triangle"
            )
        deficit = jnp.tril(deficit, -1) + jnp.tril(deficit, -1).mT
    pairs = _pair_chances(p, deficit)
    values = None if f_ij is None else _checks.known(pairs)
    if values is not None and (wrong := ~(values >= -_checks.SLACK)).any():
        *_, i, j = np.argwhere(wrong)[-1] + 1
        raise InputError(
            f"f_ij would make the frequency of genotype {j}/{i} negative",
            "Give values of at most 1, and negative ones nearer 0",
        )
    return _possible_chances(pairs)


@jax.jit
def _pair_chances(p: Array, deficit: Array) -> Array:
    diagonal = np.eye(p.shape[-1], dtype=bool)
    unlike = jnp.where(diagonal, 0, p[..., :, None] * p[..., None, :] * (1 - deficit))
    return jnp.where(diagonal, (p - unlike.sum(-1))[..., None], unlike)


@jax.jit
def _possible_chances(pairs: Array) -> Array:
    possible = (pairs >= -_checks.SLACK).all((-1, -2), keepdims=True)
    return jnp.where(possible, jnp.where(pairs < 0, 0, pairs), jnp.nan)
