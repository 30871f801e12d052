"""The general fitter, and the null-allele model that is built on it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from jaxpop.stats import inbreeding
from jaxpop.stats.counts import table_counts
from jaxpop.stats.fit import Interval, Simplex, Status, fit
from tests.twins import inbreeding as twin

pytestmark = pytest.mark.usefixtures("x64")


def test_it_agrees_with_the_special_solver():
    tables = twin.awkward_tables(6, 200)
    tables[0] = 0
    tables[0, 0, 0], tables[0, 1, 1] = 4, 3
    counts = table_counts(tables)

    def general(counts):
        start = {"f": Interval(0.3, 0, 1), "p": Simplex(counts.alleles)}
        return fit(lambda x: inbreeding.log_likelihood(x["f"], x["p"], counts), start)

    found, special = jax.jit(jax.vmap(general))(counts), jax.jit(inbreeding.ml_fit)(counts)
    inside = (special.f > 1e-3) & (special.f < 1)
    assert (found.status[inside] == Status.CONVERGED).all() and inside.sum() > 50
    assert_allclose(found.params["p"][inside], special.freqs[inside], atol=1e-8)
    assert_allclose(found.se["f"][inside], special.se[inside], rtol=1e-5)
    outside = (special.f < -1e-3) | (special.f == 1)
    assert (found.status[outside] == Status.AT_BOUND).all() and outside.sum() > 50
    assert np.isnan(found.se["f"][outside]).all()
    either = inside | outside
    assert_allclose(found.params["f"][either], np.maximum(special.f[either], 0), atol=1e-8)
    assert (found.params["p"][counts.alleles == 0] == 0).all()


def test_covariance_and_every_status():
    y, seen = np.array([1.0, 2.5, 4.0, 3.5, 9.0]), np.array([30, 50, 20])

    @jax.jit
    def normal_and_multinomial(start=0.0, low=-np.inf, high=np.inf, ridge=0.0, max_steps=1000):
        def log_likelihood(params):
            (mean, extra), variance, shares = params
            normal = -((y - mean - ridge * extra) ** 2 / variance + jnp.log(variance)).sum() / 2
            return normal + (seen * jnp.log(shares)).sum() - (1 - ridge) * extra**2

        params = (Interval(start, low, high), 0.5), Interval(1.0, 0, np.inf), Simplex(np.ones(3))
        return fit(log_likelihood, params, max_steps=max_steps)

    def run(**changes):
        usual = {"start": 0.0, "low": -np.inf, "high": np.inf, "ridge": 0.0, "max_steps": 1000}
        return normal_and_multinomial(**usual | changes)

    found, shares = run(), seen / 100
    assert found.status == Status.CONVERGED and found.converged
    assert_allclose([found.params[0][0], found.params[1]], [y.mean(), y.var()], rtol=1e-10)
    assert_allclose(
        [found.se[0][0], found.se[1]], [y.std() / 5**0.5, y.var() * 0.4**0.5], rtol=1e-5
    )
    assert_allclose(
        found.covariance[3:, 3:], (np.diag(shares) - np.outer(shares, shares)) / 100, 1e-5
    )
    from_a_bound = run(start=9.0, low=-1.0, high=9.0)
    assert from_a_bound.status == Status.CONVERGED
    assert from_a_bound.se[0][0] == pytest.approx(float(found.se[0][0]), rel=1e-5)
    capped = run(high=3.0)
    assert capped.status == Status.AT_BOUND and np.isnan(capped.se[0][0])
    assert_allclose([capped.params[0][0], capped.params[1]], [3, np.mean((y - 3) ** 2)])
    fixed = run(low=2.0, high=2.0)
    assert fixed.status == Status.CONVERGED and (fixed.params[0][0], fixed.se[0][0]) == (2, 0)
    assert run(ridge=1.0).status == Status.NOT_IDENTIFIED
    assert run(max_steps=2).status == Status.NOT_CONVERGED and np.isnan(run(max_steps=2).se[1])
    assert run(start=np.nan).status == run(low=1.0, high=0.0).status == Status.NOT_FINITE


def test_it_follows_a_curved_valley_and_backs_away_from_undeclared_limits():
    def log_likelihood(params):
        (x, y), rate = params
        return 3 * jnp.log(rate) - 3000 * rate - 100 * (y - x**2) ** 2 - (1 - x) ** 2

    starts = np.array([[-1.2, 1], [30, -40], [0, 0]]), np.array([0.5, 1e-7, 20])
    found = jax.jit(jax.vmap(lambda start: fit(log_likelihood, start)))(starts)
    assert (found.status == Status.CONVERGED).all()
    assert_allclose(found.params[0], 1, rtol=1e-8)
    assert_allclose([found.params[1], found.se[1] * 3**0.5], 1e-3, rtol=1e-5)
    assert_allclose(found.log_likelihood, 3 * np.log(1e-3) - 3, rtol=1e-12)


def test_it_lowers_for_cuda():
    def shares(seen):
        return fit(lambda p: (seen * jnp.log(p)).sum(), Simplex(jnp.ones(3))).se

    assert jax.export.export(jax.jit(shares), platforms=["cuda"])(np.ones(3)).platforms == ("cuda",)


def with_null_alleles(rng, f, nulls, failure, n, visible=(0.5, 0.3, 0.2)):
    tables = []
    for null in nulls:
        true = twin.draw_tables(rng, f, [*(1 - null) * np.array(visible), null], n, 1)[0]
        tables.append(rng.binomial(true[:-1, :-1] + np.diag(true[-1, :-1]), 1 - failure))
    return np.array(tables), n - np.sum(tables, axis=(1, 2))


null_fit = jax.jit(
    lambda tables, blanks, f, rate, suspects: inbreeding.null_allele_fit(
        table_counts(tables), blanks, f=f, failure_rate=rate, suspects=suspects
    )
)
NULLS = [0.1, 0.2, 0.3]
TABLES, BLANKS = with_null_alleles(np.random.default_rng(1), 0.2, NULLS, 0.05, 5000)
PADDED = np.concatenate([TABLES, 0 * TABLES[:1]]), np.append(BLANKS, 5000)


def test_null_allele_fit_matches_the_literal_model():
    found = null_fit(*PADDED, np.nan, 0.05, np.full(4, True))

    def loss(x):
        loci = zip(x[1:4], x[4:].reshape(3, 2), TABLES, BLANKS, strict=True)
        return -sum(
            twin.null_allele_log_likelihood(x[0], null, 0.05, np.append(p, 1 - p.sum()), *data)
            for null, p, *data in loci
        )

    start = [0.2, *NULLS, *[0.5, 0.3] * 3]
    bounds = [(x - 0.09, x + 0.09) for x in start]
    best = optimize.minimize(
        loss, start, method="L-BFGS-B", jac="3-point", bounds=bounds, tol=1e-15
    )
    assert_allclose([found.f, *found.null_freqs[:3]], best.x[:4], atol=1e-5)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    steps = 1e-4 * np.eye(len(start))
    hessian = [
        [sum(s * t * loss(best.x + s * a + t * b) for s in (-1, 1) for t in (-1, 1)) for a in steps]
        for b in steps
    ]
    se = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-8)))
    assert_allclose([found.se, *found.null_se[:3]], se[:4], rtol=1e-3)
    assert np.isnan(found.null_freqs[3]) and abs(found.f - 0.2) < 3 * found.se


def test_an_unknown_failure_rate_leaves_a_flat_ridge():
    everywhere = np.full(4, True)
    ridge = [null_fit(*PADDED, np.nan, rate, everywhere) for rate in (0.045, 0.05, 0.07)]
    assert (np.diff([found.f for found in ridge]) > 0.02).all()
    assert np.ptp([found.log_likelihood for found in ridge]) < 1e-6
    assert np.isnan(null_fit(*PADDED, np.nan, np.nan, everywhere).f)
    end = null_fit(*PADDED, np.nan, np.nan, np.arange(4) > 0)
    assert end.log_likelihood == pytest.approx(float(ridge[0].log_likelihood), abs=1e-6)
    held = float(end.f), float(end.failure_rate)
    gains = [
        twin.null_allele_profile(*held, *locus) - twin.null_allele_profile(*held, *locus, (0, 0))
        for locus in zip(TABLES, BLANKS, strict=True)
    ]
    assert_allclose(end.evidence[:3], gains, atol=1e-5)
