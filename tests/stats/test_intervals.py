import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxpop.stats import intervals

ENDS = np.array([[0.0], [np.pi / 2]])


@pytest.mark.parametrize(("hits", "trials"), [(0, 20), (1, 5), (12, 40), (399, 400), (9, 9)])
def test_limits_from_refits_and_from_a_table_are_the_binomial_likelihoods(hits, trials):
    def fall(rate):
        return np.subtract(*(stats.binom.logpmf(hits, trials, p) for p in (hits / trials, rate)))

    def limit(end):
        gap = lambda rate: min(fall(rate), 1e3) - intervals.SIGNIFICANT_GAIN  # noqa: E731
        return end if gap(end) < 0 else optimize.brentq(gap, end, hits / trials)

    fits = []

    def refit(angles, wanted):
        fits.extend(angles[wanted])
        return np.minimum(fall(intervals.rate_at(angles[wanted])), 1e3)

    centre, guess = intervals.angle(np.array([hits / trials])), intervals.Z_95 / 2 / trials**0.5
    found, _ = intervals.refitted_limits(refit, centre, ENDS, guess)
    assert_allclose(intervals.rate_at(found[:, 0]), [limit(0), limit(1)], atol=5e-4)
    assert len(fits) <= 14
    curve = -np.minimum(fall(intervals.rate_at(np.linspace(0, np.pi / 2, 101))), 1e3)
    found = np.ravel(intervals.tabulated_rate(curve[None]))
    assert_allclose(found, [hits / trials, limit(0), limit(1)], atol=2e-3)


def test_a_flat_profile_reaches_both_ends_in_a_few_refits():
    tried = []
    flat = lambda angles, wanted: tried.append(1) or 1e-6 * angles[wanted] ** 2  # noqa: E731
    found, roots = intervals.refitted_limits(flat, np.array([0.3]), ENDS, 0.1)
    assert found.tolist() == ENDS.tolist() and roots.max() < intervals.FLAT and len(tried) <= 3


def test_students_quantile():
    for freedom in (np.array([1, 7, 399]), np.array([400, 10**6])):
        assert_allclose(intervals.student_95(freedom), stats.t.ppf(0.975, freedom), rtol=1e-9)
