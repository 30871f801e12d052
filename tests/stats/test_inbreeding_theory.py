"""The sampling theory of f, against enumeration, the delta method and the papers' figures."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy
from scipy.stats import chi2

from jaxpop.stats import fstats, inbreeding
from jaxpop.stats.counts import table_counts
from tests.tables import read_tsv
from tests.twins import inbreeding as twin

pytestmark = pytest.mark.usefixtures("x64")

P = np.array([0.4, 0.3, 0.2, 0.1])
N = 5
TABLES = np.array(list(twin.all_tables(N, 4)))
CHANCES = np.array([twin.multinomial_chance(table, 0, P) for table in TABLES])
COPIES = TABLES.sum(1) + TABLES.sum(2)


def jit(function, **options):
    return jax.jit(partial(function, **options))


def literal_deviations(kind):
    """Eqs 1 and 3."""
    pairs = COPIES[:, :, None] * COPIES[:, None]
    if kind == "D":
        same, different = TABLES - pairs / (4 * N), TABLES - pairs / (2 * N)
    else:
        same = (2 * (2 * N - 1) * TABLES - (pairs - COPIES[:, None])) / (4 * (N - 1))
        different = ((2 * N - 1) * TABLES - pairs) / (2 * (N - 1))
    return np.tril(different, -1) + same * np.eye(4)


def assert_moments(found, values, chances):
    mean = np.average(values, axis=0, weights=chances)
    covariance = np.einsum("t,tij,tlm->ijlm", chances / chances.sum(), values - mean, values - mean)
    assert_allclose(found.mean, mean, atol=1e-12)
    assert_allclose(found.covariance, covariance, atol=1e-12)


@pytest.mark.parametrize("kind", ["D", "T"])
def test_deviations_and_their_moments_match_enumeration(kind):
    values = literal_deviations(kind)
    assert_allclose(jit(inbreeding.deviations, kind=kind)(TABLES), values, atol=1e-12)
    assert_moments(jit(inbreeding.unconditional_moments, kind=kind)(P, N), values, CHANCES)
    conditional = jit(inbreeding.conditional_moments, kind=kind)
    for copies in np.array([[3, 3, 2, 2], [5, 4, 1, 0]]):
        alike = (copies == COPIES).all(1)
        assert_moments(conditional(copies), values[alike], CHANCES[alike])


def test_large_sample_moments_are_table_1():
    moments = jax.jit(lambda p, f: inbreeding.large_sample_moments(p, 1, f=f))
    covariance, (a, b, c, d) = moments(P, 0.0).covariance, P
    table_1 = {
        (0, 0, 0, 0): a**2 * (1 - a) ** 2,
        (0, 0, 1, 1): a**2 * b**2,
        (0, 0, 1, 0): -2 * a**2 * (1 - a) * b,
        (0, 0, 2, 1): 2 * a**2 * b * c,
        (1, 0, 1, 0): 2 * a * b * (a * b + (1 - a) * (1 - b)),
        (1, 0, 2, 0): 2 * a * (2 * a - 1) * b * c,
        (1, 0, 3, 2): 4 * a * b * c * d,
    }
    assert_allclose([covariance[cell] for cell in table_1], list(table_1.values()))
    inbred = moments(np.array([0.3, 0.7, 0, 0]), 0.4)
    assert inbred.variance[0, 0] == pytest.approx(0.21 * ((1 - 0.4**2) * 0.21 + 0.4 * 0.4**2))
    assert inbred.mean[0, 0] == pytest.approx(0.4 * 0.21)


def test_f_per_genotype_averages_to_eq_13_from_either_side():
    table = np.array([[10, 0, 0], [8, 7, 0], [5, 6, 4]])
    f, p = np.asarray(jax.jit(inbreeding.genotype_f)(table)), twin.copies(table) / 80
    rows, columns = np.tril_indices(3, -1)
    assert (1 - p) @ np.diag(f) / 2 == pytest.approx(twin.robertson_hill(table))
    assert (p[rows] + p[columns]) @ f[rows, columns] / 2 == pytest.approx(
        twin.robertson_hill(table)
    )


def test_exact_null_variance_matches_enumeration():
    counts = table_counts(TABLES)
    f, variance = jax.jit(lambda c: (inbreeding.robertson_hill(c), inbreeding.null_variance(c)))(
        counts
    )
    group = np.unique(COPIES, axis=0, return_inverse=True)[1].ravel()  # NumPy 2.0.0 adds an axis
    mean, square = (
        np.bincount(group, CHANCES * x) / np.bincount(group, CHANCES) for x in (f, f**2)
    )
    assert np.nanmax(abs(mean)) < 1e-12
    assert_allclose(variance, square[group], atol=1e-12)


def test_corrected_eq_15():
    found = jax.jit(inbreeding.approximate_null_variance)(np.array([0.5, 0.5]), 50)
    assert 50 * found == pytest.approx(1.030)


@pytest.mark.parametrize("estimator", ["heterozygosity", "homozygosity", "ml_fixed_p", "ml"])
def test_variance_is_that_of_the_delta_method(estimator):
    @jax.jit
    def both(f):
        chances = inbreeding.genotype_probabilities(f, P)
        slopes = jax.grad(lambda table: getattr(inbreeding, estimator)(table_counts(table)))(
            chances
        )
        delta = (chances * slopes**2).sum() - (chances * slopes).sum() ** 2
        two = inbreeding.variance(f, jnp.array([0.2, 0, 0.8]), 1, estimator=estimator)
        return inbreeding.variance(f, P, 1, estimator=estimator), delta, two

    for f in (-0.1, 0.0, 0.2, 0.8):
        found, delta, two = both(f)
        assert found == pytest.approx(float(delta), rel=1e-8)
        assert two == pytest.approx(twin.two_allele_variance(f, 0.2), rel=1e-8)


def test_crossovers():
    freqs = np.array([[0.2, 0.3, 0.5], [0.475, 0.475, 0.05], [1 / 3] * 3, [0.9, 0.1, 0], [1, 0, 0]])
    expected = [0.20703, 0.07704, np.nan, np.nan, np.nan]
    assert_allclose(jax.jit(inbreeding.crossover)(freqs), expected, atol=5e-6)


def test_robertson_and_hill_table_2(paper_tables):
    table = read_tsv(paper_tables / "robertson-hill-1984-table2.tsv")
    sizes = np.array([[*map(int, text.split(",")), 0][:2] for text in table["family_sizes"]])
    assert_allclose(inbreeding.sib_inflation(sizes), table["variance_factor"], atol=1e-6)
    for level in (5, 1):
        rate = jit(inbreeding.sib_rejection_rate, alpha=level / 100)(sizes)
        assert_allclose(100 * rate, table[f"calc_pct_at_{level}"], atol=0.005)


def test_sample_sizes():
    k = np.array([2, 4, 6, 8])
    assert np.round(jax.jit(inbreeding.sample_size)(0.05, k)).tolist() == [4203, 1401, 841, 600]
    overall = jit(inbreeding.sample_size, test="chi_square")(0.05, k)
    assert np.round(overall).tolist() == [4203, 2323, 1887, 1691]


def test_family_bias_is_eq_5_for_unrelated_individuals():
    assert_allclose(inbreeding.family_bias(P, 30, 30, 30), -P * (1 - P) / 2)


def test_subdivision_and_distance():
    assert_allclose(inbreeding.subdivision_moments(0.125, 5, 2), [0.1, 0.005])
    first, second = np.array([P, P[::-1], 0 * P]), np.array([P[::-1], [0.5, 0.5, 0, 0], P])
    mixed = (first[:, :, None] * first[:, None] + second[:, :, None] * second[:, None])[:2] / 2
    f = np.mean([twin.homozygosity(table) for table in mixed])
    sums = (terms.sum() for terms in fstats.distance_terms(first, second))
    assert_allclose(fstats.robertson_hill_distance(*sums), [4 * f, 4 * f * np.sqrt(2 / 6)])


def test_tests_match_their_definitions_and_keep_their_level():
    @jax.jit
    def run(tables):
        counts = table_counts(tables)
        return inbreeding.ml_fit(counts), [
            inbreeding.robertson_hill_test(counts),
            inbreeding.likelihood_ratio_test(counts),
            inbreeding.homogeneity_test(tables),
            inbreeding.residual_test(tables),
        ]

    def rejections(test):
        return np.mean(chi2.sf(*test) < 0.05)

    rng = np.random.default_rng(4)
    _, tests = run(twin.draw_tables(rng, 0, P, 1000, 4000))
    assert all(0.04 < rejections(test) < 0.06 for test in tests)
    tables = twin.draw_tables(rng, 0.3, P, 1000, 4000)
    fit, tests = run(tables)
    assert [rejections(test) for test in tests] == pytest.approx([1, 1, 0.05, 0.05], abs=0.012)
    table, f, p = tables[0], float(fit.f[0]), np.asarray(fit.freqs[0])
    best = twin.log_likelihood(f, p, table)
    expected = [
        2 * (best - twin.log_likelihood(0, twin.copies(table) / 2000, table)),
        2 * (xlogy(table, table / 1000).sum() - best),
        twin.pearson(table, f, p),
    ]
    assert_allclose([test.statistic[0] for test in tests[1:]], expected)
    assert [test.df[0] for test in tests] == [1, 1, 5, 5]
