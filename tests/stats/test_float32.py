"""Every pure function in JAX's default precision, against itself in 64 bits."""

import inspect
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxpop.stats import counts, diversity, fstats, hwe, inbreeding, mating
from tests.progeny import draw, frequencies
from tests.pure_calls import CALLS, make_data

# The error allowed, as a share of the largest value in an array. docs/extending.md has these.
USUAL = 1e-4
OF_FITS = {"fit.fit": 5e-3, "mating.fit": 5e-3, "inbreeding.null_allele_fit": 5e-2}
OF_OTHER_DRAWS = {"sim.drift_freqs": 0.05, "mating.simulated_information": 0.05}
QUICK = {inbreeding.log_likelihood, inbreeding.ml, mating.log_likelihood, hwe.u_score}


def cases():
    for module, calls in CALLS.items():
        for name, call in calls.items():
            function, label = getattr(module, name), f"{module.__name__.split('.')[-1]}.{name}"
            quick = module in (counts, diversity) or function in QUICK or name == "f_statistics"
            tolerance = (OF_FITS | OF_OTHER_DRAWS).get(label, USUAL)
            marks = () if quick else pytest.mark.slow
            yield pytest.param(partial(call, function), tolerance, id=label, marks=marks)


def in_both(function, *arguments):
    compiled = jax.jit(function)
    single = jax.device_get(compiled(*arguments))
    with jax.enable_x64(True):
        return single, jax.device_get(compiled(*arguments))


def test_no_public_function_is_left_out():
    for module, calls in CALLS.items():
        assert set(calls) == {n for n in module.__all__ if not inspect.isclass(getattr(module, n))}


@pytest.mark.parametrize(("call", "tolerance"), list(cases()))
def test_single_precision_agrees_with_double(call, tolerance):
    for single, double in zip(*map(jax.tree.leaves, in_both(call, make_data())), strict=True):
        assert single.dtype.itemsize <= 4 and np.isfinite(double).any()
        assert double.dtype.kind != "f" or double.dtype == np.float64
        largest = np.abs(double[np.isfinite(double)]).max()
        assert_allclose(1.0 * single, 1.0 * double, rtol=0, atol=tolerance * largest)


@pytest.mark.slow
@pytest.mark.parametrize("individuals", [10**4, 10**6])
def test_the_limits_that_the_manual_gives_for_large_samples(individuals):
    p = np.array([0.1, 0.2, 0.3, 0.4])
    pairs = np.random.default_rng(0).multinomial(individuals, np.outer(p, p).ravel(), (10, 5))
    ordered = pairs.reshape(10, 5, 4, 4)

    def statistics(tables):
        counted = counts.table_counts(tables)
        theta = fstats.f_statistics(fstats.locus_components(counted).sum()).F_ST
        of_logs = (
            hwe.g_statistic(tables),
            hwe.log_probability(tables),
            inbreeding.likelihood_ratio_test(counted).statistic,
            inbreeding.homogeneity_test(tables).statistic,
        )
        return (theta, inbreeding.weir_cockerham(counted), inbreeding.ml(counted)), of_logs

    single, double = in_both(statistics, np.tril(ordered) + np.triu(ordered, 1).mT)
    for tolerance, ours, exact in zip((1e-6, 1e-5 * individuals), single, double, strict=True):
        for one, other in zip(ours, exact, strict=True):
            assert_allclose(one, other, rtol=0, atol=tolerance)


@pytest.mark.slow
def test_a_large_mating_fit_does_not_stop_where_the_log_likelihood_runs_out_of_digits():
    seeds = draw(0, frequencies(0, 200, 2), 100, 20, 0.6, error_rate=0.01)
    fit = partial(mating.fit, n_alleles=2, error_rate=0.01)
    single, double = in_both(fit, mating.Progeny(seeds.offspring))
    assert single.converged and single.parameters.t == pytest.approx(double.parameters.t, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("method", ["mothers", "labels", "belief"])
def test_impossible_mothers_leave_the_information_finite(method, known):
    seeds = draw(0, freqs := frequencies(0, 3, 2), 30, 4, 0.6)
    progeny = mating.Progeny(seeds.offspring, seeds.mothers if known else None)
    information = partial(mating.observed_information, method=method)
    single, double = in_both(information, mating.Parameters(0.6, freqs, freqs, 0.2), progeny)
    assert_allclose(single, double, atol=5e-3 * double.max())
