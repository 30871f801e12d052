"""The U and N_Het tests over independent samples, by Monte Carlo, with shapes fixed in advance."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpop.errors import InputError, require_choice
from jaxpop.stats._checks import require_counts, require_whole
from jaxpop.stats._numerics import divide
from jaxpop.stats.counts import Counts
from jaxpop.stats.hwe._monte_carlo import ONE_SIDED, MonteCarloP, share_as_extreme
from jaxpop.stats.hwe._urn import fold_rows

_Sums = tuple[Array, Array]
"""(2, draws), for U and for homozygotes: the lead over the observed samples, and the sum of the
sizes of its terms."""


def multisample_test(
    key: Array,
    counts: Counts,
    *,
    tests: Sequence[str] = ("deficit", "excess"),
    draws: int = 10_000,
    max_n: int = 4_095,
    mid_p: bool = False,
) -> dict[str, MonteCarloP]:
    """Each test's P over independent samples, such as loci or populations, and its standard error.

    Tests are `deficit` and `excess`, by U, and `n_het_deficit` and `n_het_excess`. Empty and
    monomorphic samples add nothing, and P is NaN if there are no others. The options are those of
    `monte_carlo_test`. For (loci, populations, k) counts this tests each locus over populations;
    swap or merge those axes for the other tests.

        U = sum_s N_s (2 sum_i N_sii / N_si - 1)
        P = (1 + draws with a U at least as extreme) / (1 + draws)

    Shapes: counts (..., samples, k) give (...).
    Source: Rousset and Raymond (1995), eq. 12. Each sample is drawn from Levene's distribution.
    """
    for test in tests:
        require_choice("multisample test", test, ONE_SIDED)
    require_counts(*counts)
    for array in counts:
        require_whole("the counts", array)
    alleles, homozygotes = jnp.broadcast_arrays(*(jnp.asarray(x, jnp.int32) for x in counts))
    if alleles.ndim < 2:
        raise InputError(f"the counts have the shape {alleles.shape}", "Give (..., samples, k)")
    flat = Counts(*(x.reshape(-1, *x.shape[-2:]) for x in (alleles, homozygotes)))
    one = partial(_test_one, tests=tests, draws=draws, max_n=max_n, tie=0.5 if mid_p else 1.0)
    results = jax.vmap(one)(jax.random.split(key, len(flat.alleles)), flat)
    return jax.tree.map(lambda leaf: leaf.reshape(alleles.shape[:-2]), results)


def _test_one(
    key: Array, counts: Counts, *, tests: Sequence[str], draws: int, max_n: int, tie: float
) -> dict[str, MonteCarloP]:
    def add_sample(sums: _Sums, numbered: tuple[Array, Counts]) -> tuple[_Sums, None]:
        number, sample = numbered
        order = jnp.argsort(sample.alleles)
        alleles, seen = sample.alleles[order], sample.homozygotes[order]
        weights = jnp.stack([divide(alleles.sum().astype(float), alleles), jnp.ones(len(order))])

        def add_row(sums: _Sums, i: Array, row: Array) -> _Sums:
            terms = weights[:, i, None] * (row[i].astype(float) - seen[i])
            return sums[0] + terms, sums[1] + jnp.abs(terms)

        return fold_rows(
            add_row, sums, jax.random.fold_in(key, number), alleles, draws, max_n
        ), None

    zeros = jnp.zeros((2, draws))
    (lead, scale), _ = lax.scan(add_sample, (zeros, zeros), (jnp.arange(len(counts.n)), counts))
    drawable = (counts.n <= max_n) & (counts.alleles.sum(-1) % 2 == 0)
    defined = drawable.all() & (counts.k > 1).any()

    def estimate(test: str) -> MonteCarloP:
        row, side = int("n_het" in test), 1 if test.endswith("deficit") else -1
        return share_as_extreme(side * lead[row], scale[row], tie, defined)

    return {test: estimate(test) for test in tests}
