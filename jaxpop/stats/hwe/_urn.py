"""Independent genotype tables from Levene's distribution.

The genes lie in a row, sorted by allele. The first gene left is paired with a random other one,
until none is left. Only the cumulative counts are kept, in the narrowest integers that hold them,
with the draws along the last axis: a pairing is then a few vector instructions for 32 tables.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats import prng
from jaxpop.stats._checks import require_whole

State = TypeVar("State")


def fold_rows(
    visit: Callable[[State, Array, Array], State],
    state: State,
    key: Array | list[prng.Seed],
    alleles: Array,
    draws: int,
    max_n: int,
) -> State:
    """Draw tables for (k,) allele counts, and call `visit(state, i, row)` for each allele present.

    `row` (k, draws) holds the number of A_iA_j individuals for j >= i, and 0 for j < i. The last
    allele takes no random numbers, so ascending counts are quickest. The first two `prng.forks` of
    a key's seed may stand in for it.
    """
    dtype = next(t for t in (jnp.uint8, jnp.uint16, jnp.uint32) if 2 * max_n < jnp.iinfo(t).max)
    k, nobody = len(alleles), dtype(jnp.iinfo(dtype).max)
    seeds = key if isinstance(key, list) else prng.forks(prng.seed_of(key), 2)
    stream = prng.streams_of_forks(seeds, draws)  # Threefry would cost a tenth more
    genes_before = jnp.cumulative_sum(alleles, include_initial=True).astype(jnp.uint32)

    def deal(i: Array, carry: tuple[Array, State]) -> tuple[Array, State]:
        before, state = carry

        def choose(step: Array, urn: Array) -> Array:
            """The partner's place, in the tables that have a gene of allele i left."""
            bits = stream(genes_before[i] + step.astype(jnp.uint32))
            return jnp.where(urn[i + 1] > 0, 1 + below(bits, urn[-1] - 1), nobody)

        # The partner is carried through the loop, or XLA would draw it again for every allele.
        def pair(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            urn, partner = carry
            first = (urn[i + 1] > 0).astype(dtype)  # a step that reads a row is not done in place
            urn = urn - jnp.minimum(urn, first) - (urn > partner).astype(dtype)
            return urn, choose(step + 1, urn)

        zero = jnp.int32(0)
        steps = jnp.where(i < k - 1, before[i + 1].max(), 0).astype(jnp.int32)
        after, _ = lax.fori_loop(zero, steps, pair, (before, choose(zero, before)))
        taken = before - jnp.where(i < k - 1, after, 0)
        pairs = jnp.where(jnp.arange(k)[:, None] == i, taken[-1] >> 1, 0)
        return after, visit(state, i, taken[1:] - taken[:-1] - pairs)

    urn = jnp.broadcast_to(genes_before.astype(dtype)[:, None], (k + 1, draws))
    absent = (genes_before[1:] == 0).sum().astype(jnp.uint32)
    return lax.fori_loop(absent, jnp.uint32(k), deal, (urn, state))[1]


def sum_rows(terms: Array) -> Array:
    """XLA fuses a short chain of additions into one vector loop, and a reduction it does not."""
    return sum(terms[1:], terms[0]) if len(terms) <= 32 else terms.sum(0)


def draw_tables(key: Array, alleles: Array, draws: int, *, max_n: int = 32_767) -> Array:
    """(..., draws, k, k) lower-triangular tables with the given (..., k) allele counts.

    `max_n` is a static bound on the number of individuals; up to 127 is quickest. A sample that
    exceeds it, or has an odd number of genes, gets tables of -1.

        each table has the chance exp(log_probability(table))

    Shapes: alleles (..., k) give (..., draws, k, k).
    Source: Levene's distribution, in Rousset and Raymond (1995), eq. 4.
    """
    require_whole("the allele counts", alleles)
    k = alleles.shape[-1]

    def of_sample(key: Array, copies: Array) -> Array:
        def record(rows: Array, i: Array, row: Array) -> Array:
            return rows.at[i].set(row.astype(jnp.int32))

        rows = fold_rows(record, jnp.zeros((k, k, draws), jnp.int32), key, copies, draws, max_n)
        genes = copies.sum()
        return jnp.where((genes <= 2 * max_n) & (genes % 2 == 0), rows.T, -1)

    flat = alleles.reshape(-1, k)
    tables = jax.vmap(of_sample)(jax.random.split(key, len(flat)), flat)
    return tables.reshape(*alleles.shape[:-1], draws, k, k)


def below(bits: Array, limit: Array) -> Array:
    """floor(bits x limit / 2^32), in 32-bit arithmetic."""
    high, low, wide = bits >> 16, bits & 0xFFFF, limit.astype(jnp.uint32)
    product = high * (wide & 0xFFFF) + (low * (wide & 0xFFFF) >> 16)
    if limit.dtype != jnp.uint32:
        return (product >> 16).astype(limit.dtype)
    cross = low * (wide >> 16) + (product & 0xFFFF)
    return high * (wide >> 16) + (product >> 16) + (cross >> 16)
