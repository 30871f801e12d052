"""The appendix, against the exact moments of a population that drifts."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multinomial

from jaxpop.stats import fstats

pytestmark = pytest.mark.usefixtures("x64")
FREQS, SIZE, GENERATIONS = np.array([0.6, 0.3, 0.1]), 4, 3


@pytest.fixture(scope="module")
def drifted():
    """Every possible set of frequencies after drift, and its chance."""
    genes = 2 * SIZE
    states = np.array([s for s in itertools.product(range(genes + 1), repeat=3) if sum(s) == genes])
    step = np.array([multinomial.pmf(states, genes, state / genes) for state in states])
    start = multinomial.pmf(states, genes, FREQS)
    return states / genes, start @ np.linalg.matrix_power(step, GENERATIONS - 1)


def test_covariances_are_those_of_the_delta_method(drifted):
    p, chance = drifted
    measures = fstats.drift_descent_measures(SIZE, GENERATIONS)
    theta = 1 - (1 - 1 / (2 * SIZE)) ** GENERATIONS
    assert_allclose(measures.theta, theta)
    influence = ((p - FREQS) ** 2 - theta * (1 - 2 * FREQS) * (p - FREQS)) / (FREQS * (1 - FREQS))
    expected = np.cov(influence.T, aweights=chance, ddof=0) / 40
    assert_allclose(fstats.theta_covariance(FREQS, measures, 40), expected, rtol=1e-10)


def test_the_weights_minimise_the_variance():
    measures = fstats.drift_descent_measures(50, 25)
    best = np.linalg.solve(fstats.theta_covariance(FREQS, measures, 1), np.ones(3))
    assert_allclose(fstats.optimal_weights(FREQS, measures), best / best.sum(), rtol=1e-9)


@pytest.mark.parametrize(("estimator", "expected"), [("U", 0.0), ("RH", -0.025), ("W", 0.041)])
def test_biases_match_the_recomputed_values(estimator, expected):
    bias = fstats.theta_bias(FREQS, fstats.drift_descent_measures(50, 25), 40, estimator)
    assert 40 * bias == pytest.approx(expected, abs=0.005 if estimator == "U" else 0.0005)


def test_independent_loci_do_not_covary():
    assert fstats.between_locus_covariance(0.25, 0.0625, 10) == 0
    assert fstats.between_locus_covariance(0.25, 0.1625, 10) == pytest.approx(0.01)
