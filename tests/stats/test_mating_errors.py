"""Standard errors of the pure fit, and the information where alleles are padded."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxpop.stats import mating
from jaxpop.stats.mating import Parameters, Progeny
from tests.progeny import draw, frequencies
from tests.stats.test_mating import quick
from tests.twins import mating as twin

pytestmark = pytest.mark.usefixtures("x64")

FREQS = np.array([[0.4, 0.6], [0.7, 0.3]])


def diallelic(p):
    return np.stack([p, 1 - p], -1)


def errors_by_differences(log_likelihood, at):
    def bend(a, b):
        return sum(s * u * log_likelihood(at + s * a + u * b) for s in (1, -1) for u in (1, -1))

    steps = 1e-4 * np.eye(len(at))
    hessian = np.array([[bend(a, b) for a in steps] for b in steps]) / 4e-8
    return np.sqrt(np.diag(np.linalg.inv(-hessian)))


def test_errors_are_those_of_the_dense_likelihood_whatever_the_padding():
    offspring = draw(2, FREQS, 15, 5, 0.5, maternal_f=0.4).offspring

    def dense(x):
        return twin.log_likelihood((x[0], diallelic(x[1:3]), diallelic(x[3:5]), x[5], 0), offspring)

    def free(t, pollen, ovule, f, _):
        return np.array([t, *pollen[:, 0], *ovule[:, 0], f])

    fit = quick(mating.fit, n_alleles=3, se=True)(Progeny(offspring))
    parameters, _, converged, _ = fit
    assert converged and isinstance(fit, mating.Fit)
    assert_allclose(free(*fit.se), errors_by_differences(dense, free(*parameters)), rtol=1e-3)
    assert fit.se.error_rate == 0 and not fit.se.pollen[:, 2].any()
    assert pickle.loads(pickle.dumps(fit))._replace(steps=0).se.t == fit.se.t
    with pytest.raises(AttributeError, match="se=True"):
        _ = mating.Fit(*fit).se


@pytest.mark.slow
def test_errors_follow_the_constraints_of_the_fit():
    offspring = draw(2, FREQS, 15, 5, 0.5).offspring

    def dense(x):
        freqs = diallelic(x[1:])
        return twin.log_likelihood((x[0], freqs, freqs, (1 - x[0]) / (1 + x[0]), 0), offspring)

    options = {"pollen": "shared", "maternal_f": "equilibrium", "se": True}
    fit = quick(mating.fit, n_alleles=2, **options)(Progeny(offspring))
    t, freqs, *_ = fit.parameters
    expected = errors_by_differences(dense, np.array([t, *freqs[:, 0]]))
    assert_allclose([fit.se.t, *fit.se.ovule[:, 0]], expected, rtol=1e-3)
    assert_allclose(fit.se.maternal_f, 2 / (1 + t) ** 2 * expected[0], rtol=1e-3)


@pytest.mark.slow
def test_errors_cover_the_truth_in_each_group_and_are_nan_at_a_bound():
    truth, groups = np.array([0.3, 0.7, 0.0]), np.arange(90) % 3
    sets = [
        draw(n, frequencies(0, 4, 2), 90, 10, truth[groups], maternal_f=0.3) for n in range(400)
    ]
    progeny = Progeny(*(np.stack([one[i] for one in sets]) for i in (0, 1)), groups=groups)
    fit = jax.jit(lambda x: mating.fit(x, 2, n_groups=3, se=True))(progeny)
    covered = (abs(fit.parameters.t - truth) < 1.96 * fit.se.t).mean(0)
    assert_allclose(covered[:2], 0.95, atol=3 * (0.95 * 0.05 / 400) ** 0.5)
    assert np.isnan(fit.se.t[:, 2]).all()


def simulated(at):
    return mating.simulated_information(
        jax.random.key(0), at, size=3, families=50, of=["t", "pollen"]
    )


def observed(at):
    offspring = draw(2, FREQS, 15, 3, 0.5).offspring
    progeny = Progeny(offspring, n_alleles=np.array([2, 2]))
    return mating.observed_information(at, progeny, of=["t", "pollen"])


@pytest.mark.parametrize(
    "information",
    [
        mating.expected_information,
        *(pytest.param(f, marks=pytest.mark.slow) for f in (observed, simulated)),
    ],
)
def test_padded_alleles_change_nothing_in_the_inverse(information):
    plain, padded = (
        np.linalg.inv(quick(information)(Parameters(0.5, freqs, freqs, 0.3, 0.02)))
        for freqs in (FREQS, np.pad(FREQS, [(0, 0), (0, 1)]))
    )
    expected = np.eye(5)
    expected[np.ix_([0, 1, 3], [0, 1, 3])] = plain
    assert_allclose(padded, expected, rtol=1e-8, atol=1e-12)
