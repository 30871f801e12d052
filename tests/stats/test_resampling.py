from collections import Counter
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import chisquare

from jaxpop.stats import resampling
from jaxpop.stats.resampling import adjusted_p, permutation_p
from tests.twins import fstats as twin

pytestmark = pytest.mark.usefixtures("x64")


def ratio(sums):
    return sums[0] / sums[1]


def many(function, *arguments, times=6000):
    keys = jax.random.split(jax.random.key(0), times)
    return np.asarray(jax.jit(jax.vmap(lambda key: function(key, *arguments)))(keys))


def test_equal_units_give_the_papers_jackknife_and_empty_ones_do_not_count():
    terms = np.random.default_rng(0).random((9, 2))
    found = resampling.jackknife_sums(ratio, jnp.pad(terms, ((0, 3), (0, 0))), jnp.arange(12) < 9)
    expected = twin.jackknife(lambda units: ratio(sum(units)), list(terms))
    assert_allclose([found.se, found.corrected], expected, rtol=1e-12)
    assert found.n_units == 9


def test_unequal_blocks_give_an_unbiased_variance_of_a_mean():
    sizes = np.array([1, 2, 5, 10, 30])

    def variance(key):
        sums = jax.random.normal(key, sizes.shape) * sizes**0.5
        return resampling.jackknife_sums(ratio, jnp.stack([sums, sizes], -1), sizes).se ** 2

    variances = many(variance, times=20_000)
    assert abs(variances.mean() - 1 / sizes.sum()) < 3 * variances.std() / len(variances) ** 0.5


def test_one_unit_has_no_error():
    found = resampling.jackknife_sums(ratio, jnp.array([[0.1, 0.3], [0, 0]]), jnp.array([1, 0]))
    assert np.isnan(found.se)


def test_the_bootstrap_draws_only_the_units_present_and_each_alike():
    present = np.array([0, 1, 1, 0, 1, 0], bool)
    weights = many(resampling.bootstrap_weights, present)
    assert (weights.sum(1) == 3).all()
    assert not weights[:, ~present].any()
    assert chisquare(weights.sum(0)[present]).pvalue > 0.001


def test_labels_are_permuted_uniformly_within_strata():
    labels, strata = jnp.arange(5), np.array([1, 0, 1, 0, 1])
    draws = many(resampling.permute_labels, labels, strata)
    assert (strata[draws] == strata).all()
    seen = Counter(map(tuple, draws))
    assert len(seen) == 12
    assert chisquare(list(seen.values())).pvalue > 0.001


@pytest.mark.parametrize("run", [lambda f, p: f(p), lambda f, p: jax.jit(jax.vmap(f))(p)])
def test_adjusted_p_values_follow_their_definitions(x64, run):
    p = np.random.default_rng(0).random((3, 9)).round(2) ** 3
    p[:, 2], p[:, 5] = np.nan, p[:, 6]
    holm, bh = (run(partial(adjusted_p, method=method), p) for method in ("holm", "bh"))
    assert np.isnan(holm[:, 2]).all() and np.isnan(bh[:, 2]).all()
    for tested, by_holm, by_bh in zip(*(np.delete(x, 2, 1) for x in (p, holm, bh)), strict=True):
        steps = [max(q * (tested >= q).sum() for q in tested if q <= own) for own in tested]
        assert_allclose(by_holm, np.minimum(steps, 1))
        assert_allclose(by_bh, stats.false_discovery_control(tested))


def test_a_permutation_p_counts_ties_and_the_observed_arrangement():
    permuted = np.array([[0.1, 0.2, 0.3], [0.3, np.nan, 0.1], [0.2 - 1e-12, 0.0, 0.2]])
    found = jax.jit(permutation_p)(np.array([0.2, 0.5, np.nan]), permuted)
    assert_allclose(found, [3 / 4, 1 / 3, np.nan])
