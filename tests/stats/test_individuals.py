"""The pure functions of individuals, linkage and selfing, against their literal twins."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxpop.stats import individuals, linkage, marks, selfing
from jaxpop.stats.counts import Counts
from tests import populations as sim
from tests.twins import individuals as twin

pytestmark = pytest.mark.usefixtures("x64")


def sample(k, loci=8, n=14, selfing=0.4, missing=0.15):
    rng = np.random.default_rng(k)
    return sim.hide(rng, sim.draw(rng, rng.dirichlet([8] * k, loci), n, selfing), missing)


def counts_of(genes, pops, k):
    is_allele, member = genes[..., None] == np.arange(k), np.eye(pops.max() + 1, dtype=int)[pops]
    own = is_allele.sum(-2), is_allele.all(-2)
    return Counts(*(np.einsum("lia,ip->lpa", x, member) for x in own))


def selfing_sums(genes, k):
    pops = np.zeros(genes.shape[1], int)
    return jax.jit(selfing.selfing_sums)(genes, counts_of(genes, pops, k), pops)


@pytest.mark.parametrize("k", [2, 4])
def test_g2_is_the_papers(k):
    assert_allclose(jax.jit(selfing.g2)(sample(k)), twin.g2(sample(k)), rtol=1e-10)
    complete = sample(k, missing=0)
    assert_allclose(selfing.linear_g2(selfing_sums(complete, k))[0], twin.g2(complete), rtol=1e-10)


def test_selfing_rates_invert_their_expectations():
    s = np.array([0, 0.1, 0.5, 0.9])
    assert_allclose(selfing.selfing_from_g2(s / ((4 - s) * (1 - s))), s, atol=1e-12)
    assert_allclose(selfing.selfing_from_f(s / (2 - s)), s, atol=1e-12)


def test_the_likeliest_selfing_rate_is_the_literal_models():
    genes = sample(4, loci=12, n=30)
    found = jax.jit(selfing.selfing_ml)(selfing_sums(genes, 4).by_generation)
    best = optimize.minimize_scalar(
        lambda s: -twin.selfing_log_likelihood(s, genes), bounds=(0, 0.9), options={"xatol": 1e-6}
    )
    assert_allclose(found.s, best.x, atol=1e-4)
    drops = [-best.fun - twin.selfing_log_likelihood(float(s), genes) for s in found[2:]]
    assert_allclose(drops, stats.chi2.ppf(0.95, 1) / 2, atol=2e-3)


@pytest.mark.parametrize("k", [2, 4])
def test_inflation_is_that_of_the_centred_matrices(k):
    genes = sample(k)
    genes[1], n = genes[0], genes.shape[1]
    copies = counts_of(genes, np.zeros(n, int), k).alleles[:, 0]
    padded = np.pad(genes, [(0, 0), (0, 3), (0, 0)], constant_values=-1)
    sums = jax.jit(linkage.linkage_sums)(padded, copies / copies.sum(-1, keepdims=True), n)
    assert_allclose(linkage.inflation(sums, n), twin.inflation(genes), rtol=1e-10)


@pytest.mark.parametrize("array", [np.asarray, jax.numpy.asarray])
def test_the_corrected_p_shrinks_the_deviate_however_small_p_is(array):
    z = np.array([1.0, -2, -9, -60])
    for inflation, divisor in [(4.0, 2), (0.8, 1)]:
        found = linkage.corrected_log_p(array(stats.norm.logcdf(z)), array(inflation))
        assert_allclose(found, stats.norm.logcdf(z / divisor), rtol=1e-6)


@pytest.mark.parametrize("k", [2, 4])
def test_principal_components_are_those_of_the_centred_allele_counts(k):
    genes = sample(k, loci=30, missing=0)
    copies = (genes[..., None] == np.arange(k)).sum(-2).swapaxes(0, 1).reshape(genes.shape[1], -1)
    vectors, values, _ = np.linalg.svd((copies - copies.mean(0)) / np.sqrt(2 * len(genes)))
    scores, shares = individuals.principal_components(
        jax.tree.map(np.float64, individuals.pair_sums(genes, k))
    )
    assert_allclose(abs(scores), abs(vectors[:, :2] * values[:2]), atol=1e-10)
    assert_allclose(shares, values[:2] ** 2 / (values @ values))


def test_an_individual_has_no_part_in_its_own_populations_affinity():
    genes, pops = sample(3, missing=0), np.arange(14) % 2
    copies = (genes[..., None] == np.arange(3)).sum(-2)
    matches = np.einsum("lia,lja->ij", copies, copies) / 4
    found = jax.jit(marks.affinities)(
        copies, genes[..., 0] >= 0, counts_of(genes, pops, 3), pops
    ).scores
    for i, pop in np.ndindex(found.shape):
        others = np.flatnonzero((pops == pop) & (np.arange(14) != i))
        among = matches[np.ix_(others, others)][~np.eye(len(others), dtype=bool)]
        assert_allclose(found[i, pop], 2 * matches[i, others].mean() - among.mean())


@pytest.mark.parametrize("loci", [4095, 4096])
def test_sums_of_pairs_are_exact_where_two_share_a_product(loci):
    genes = sample(2, loci=loci, n=5)
    genes[:, :2] = [0, 1]
    called, mixed = (genes >= 0).all(-1) * 1, (genes[..., 0] != genes[..., 1]) * 1
    copies = (genes[..., None] == np.arange(2)).sum(-2)
    expected = called.T @ called, np.einsum("lia,lja->ij", copies, copies) / 4, mixed.T @ called
    np.testing.assert_array_equal(individuals.pair_sums(genes, 2), expected)


@pytest.mark.parametrize("missing", [0, 0.03, 1])
def test_sums_of_pairs_are_the_same_by_bits(missing):
    genes = sample(2, loci=320, missing=missing)
    dosages = np.where(genes[..., 0] < 0, 3, genes.sum(-1)).astype(np.uint8)
    found = individuals.pair_sums_by_bits(dosages)
    np.testing.assert_array_equal(found, individuals.pair_sums(genes, 2))


def test_selfing_sums_are_the_same_among_many_populations():
    genes, pops = sample(3, n=505), np.arange(505) // 5
    many, few = (
        selfing.selfing_sums(genes[:, :n], counts_of(genes[:, :n], pops[:n], 3), pops[:n])
        for n in (505, 20)
    )
    for one, other in zip(many, few, strict=True):
        assert_allclose(one[:20], other, rtol=1e-12)
