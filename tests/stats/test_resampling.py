from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chisquare

from jaxpop.stats import resampling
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
