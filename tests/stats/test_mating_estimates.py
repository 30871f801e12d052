"""Fits, information and tests of the mixed-mating model, against twins and the paper's tables."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxpop.stats import mating
from jaxpop.stats._lbfgs import maximise
from jaxpop.stats.mating import Parameters, Progeny
from tests.progeny import draw, frequencies
from tests.stats.test_mating import quick
from tests.tables import read_tsv
from tests.twins import mating as twin

pytestmark = pytest.mark.usefixtures("x64")


def diallelic(p):
    return np.stack([p, 1 - np.asarray(p)], -1)


def at_equilibrium(t, p):
    return Parameters(t, diallelic(p), diallelic(p), (1 - t) / (1 + t), 0.0)


def test_the_fit_and_its_information_are_those_of_the_dense_likelihood():
    offspring = draw(2, diallelic([0.4, 0.6]), 15, 5, 0.5, maternal_f=0.4).offspring

    def dense(x):
        return twin.log_likelihood((x[0], diallelic(x[1:3]), diallelic(x[3:5]), x[5], 0), offspring)

    fit = quick(mating.fit, n_alleles=2)(Progeny(offspring))
    t, pollen, ovule, f, _ = fit.parameters
    found = np.array([t, *pollen[:, 0], *ovule[:, 0], f])
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(dense(found), abs=1e-8)
    step = 1e-4 * np.eye(6)
    assert_allclose(optimize.approx_fprime(found, dense), 0, atol=2e-3)
    hessian = [
        [
            dense(found + a + b)
            - dense(found + a - b)
            - dense(found - a + b)
            + dense(found - a - b)
            for b in step[: i + 1]
        ]
        for i, a in enumerate(step)
    ]
    information = quick(mating.observed_information)(fit.parameters, Progeny(offspring))
    lower = -np.concatenate(hessian) / 4e-8
    assert_allclose(information[np.tril_indices(6)], lower, rtol=1e-4, atol=1e-4)
    assert np.linalg.eigvalsh(information).min() > 0


def test_a_climb_that_runs_out_of_steps_has_not_converged():
    def banana(x):
        return -((1 - x[0]) ** 2) - 10 * (x[1] - x[0] ** 2) ** 2

    run = quick(
        lambda n: maximise(
            lambda x: (banana(x)[None], jax.grad(banana)(x)),
            1,
            np.zeros(2),
            1e-14,
            n,
            unit_curvature=True,
        )
    )
    assert not run(4).converged
    assert run(200).converged
    assert_allclose(run(200).point, 1, atol=1e-5)


@pytest.mark.parametrize(("offset", "is_close"), [(0.004, True), (0.1, False)])
def test_a_search_ends_soon_where_an_approximate_gradient_points_downhill(offset, is_close):
    """The values are so large that a short enough step loses less than their rounding."""
    found = quick(
        lambda start: maximise(
            lambda x: (-1e7 * offset - (x**2 + offset * x) / 2, offset - x),
            1,
            start,
            1e-9,
            500,
            unit_curvature=True,
        )
    )(np.zeros(1))
    assert found.evaluations < 30
    assert found.converged == is_close
    assert abs(found.point[0]) < 1e-6


@pytest.mark.parametrize(
    "algorithm", ["two_step", pytest.param("likeliest", marks=pytest.mark.slow)]
)
def test_the_two_steps_reach_the_fixed_point_of_the_papers_iteration(algorithm):
    offspring = draw(1, diallelic([0.4, 0.6]), 20, 6, 0.5).offspring
    options = {"maternal_f": "equilibrium", "algorithm": algorithm, "method": "mothers"}
    fit = quick(mating.fit, n_alleles=2, **options)(Progeny(offspring))
    t, pollen, ovule = twin.two_step(offspring, algorithm == "likeliest", steps=400)
    assert fit.converged
    assert fit.parameters.t == pytest.approx(t, abs=1e-5)
    assert_allclose(fit.parameters.pollen[:, 0], pollen, atol=1e-5)
    assert_allclose(fit.parameters.ovule[:, 0], ovule, atol=1e-5)


@pytest.mark.parametrize("loci", [3, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 5))])
def test_table_1_is_reproduced(paper_tables, loci):
    rows = read_tsv(paper_tables / "ritland-jain-1981-table1.tsv").filter(loci=loci)
    parameters = at_equilibrium(rows["t"].to_numpy(), np.outer(rows["p"], np.ones(loci)))
    recessive = np.where(rows["dominance"].to_numpy()[:, None], 1, np.full(loci, -1))
    printed, full = (
        quick(mating.expected_information, independent_loci=flag)(parameters, recessive=recessive)
        for flag in (True, False)
    )
    assert len(rows) == 6
    assert_allclose(1 / np.array(printed)[:, 0, 0], rows["calc_pred"], atol=1e-3)
    assert_allclose(np.linalg.inv(full)[:, 0, 0], rows["calc_full_inverse"], atol=1e-3)


@pytest.mark.slow
def test_table_2_is_reproduced(paper_tables):
    """The paper has 50 or more samples of 100 plants, so its error is that of 5,000 plants."""
    table = read_tsv(paper_tables / "ritland-jain-1981-table2.tsv")
    families, posterior = 2000, jax.jit(partial(mating.posterior, method="mothers"))
    # The paper draws each locus of a mother on its own, and her offspring from all of them.
    mothers = draw(0, diallelic([0.5]), 5 * families, 1, 0.5).mothers.reshape(families, 5, 2)
    rng = np.random.default_rng(1)
    ovule, own = np.where(rng.random((2, 10, families, 5)) < 0.5, *np.moveaxis(mothers, -1, 0))
    sperm = np.where(rng.random((10, families, 1)) < 0.5, rng.integers(2, size=own.shape), own)
    offspring = np.stack([ovule, sperm], -1).swapaxes(0, 1)
    for (size, dominance, loci), rows in table.group_by("family_size", "dominance", "loci"):
        used = (np.arange(10)[:, None] < size) & (np.arange(5) < loci)
        seen = Progeny(
            np.where(used[..., None], offspring, -1), recessive=np.full(5, -1 + 2 * dominance)
        )
        shares = np.asarray(posterior(at_equilibrium(0.5, np.full(5, 0.5)), seen).mothers)[:, :loci]
        truth = mothers.sum(-1)[:, :loci]
        scores = {
            "clegg": np.take_along_axis(shares, truth[..., None], -1)[..., 0].mean(1),
            "brown_allard": (shares.argmax(-1) == truth).mean(1),
        }
        for row in rows.iter_rows(named=True):
            ours = scores[row["method"]]
            error = ours.std() * (1 / families + size / 5000) ** 0.5
            assert ours.mean() == pytest.approx(row["calc_at_true_parameters"], abs=3.5 * error)
            if not dominance:  # there, estimating the parameters costs the paper 0.015
                assert ours.mean() == pytest.approx(row["prob_true_mother"], abs=3.5 * error)


@pytest.mark.slow
def test_simulated_information_tends_to_the_exact_sum_and_to_the_papers_limits():
    simulate = partial(mating.simulated_information, jax.random.key(0), size=10, mothers_known=True)
    few = at_equilibrium(0.5, np.array([0.3, 0.6]))
    simulated = jax.jit(partial(simulate, families=20_000, of=("t", "pollen")))(few)
    assert_allclose(simulated, mating.expected_information(few), atol=0.03)

    many, recessive = at_equilibrium(0.5, np.full(40, 0.5)), np.where(np.arange(40) == 1, 1, -1)
    information = jax.jit(partial(simulate, families=2000, of=("t", "pollen")))(
        many, recessive=recessive
    )
    # t(1 - t); pq/(t(1 - m_2/2)); and under dominance pq/(t(m_3 + m_2 p/(1 + p))).
    assert_allclose(np.diag(np.linalg.inv(information))[:3], [0.25, 0.6, 1.125], rtol=0.05)


def test_shaw_kahler_allard_counts_discernible_outcrosses():
    mothers = np.array([[[0, 0], [0, 1]], [[1, 1], [0, 0]]])
    offspring = np.array(
        [
            [[[0, 1], [0, 0]], [[0, 0], [1, 1]], [[0, 0], [0, 1]]],
            [[[1, 1], [0, 1]], [[1, 1], [-1, -1]], [[1, 1], [0, 0]]],
        ]
    )
    expected = 3 * (1 - 0.3) + 2 * (1 - 0.7 * 0.6) + (1 - 0.7)
    t = quick(mating.shaw_kahler_allard)(diallelic([0.3, 0.6]), Progeny(offspring, mothers))
    assert t == pytest.approx(2 / expected)


@pytest.mark.parametrize(("loci", "df"), [(2, 37), pytest.param(1, 2, marks=pytest.mark.slow)])
def test_chi_square_equals_the_sum_over_the_dense_table(loci, df):
    parameters = at_equilibrium(0.5, np.full(loci, 0.45))
    seeds = draw(0, parameters.pollen, 150, 4, 0.5)
    mother, child = (
        x.sum(-1) @ 3 ** np.arange(loci)[::-1] for x in (seeds.mothers, seeds.offspring)
    )
    observed = np.zeros((3**loci, 3**loci))
    np.add.at(observed, (child, mother[:, None]), 1)
    selfed, crossed = (twin.kronecker([x] * loci) for x in twin.one_locus([0.45, 0.55]))
    expected = (selfed + crossed) / 2 * observed.sum(0)
    statistic = ((observed - expected)[expected > 0] ** 2 / expected[expected > 0]).sum()
    test = quick(mating.chi_square)(parameters, Progeny(seeds.offspring, seeds.mothers))
    assert_allclose(test[:3], [statistic, df, stats.chi2.sf(statistic, df)], rtol=1e-9)


@pytest.mark.slow
def test_a_free_f_removes_the_bias_of_forcing_equilibrium():
    seeds = draw(0, frequencies(0, 3, 2), 8000, 5, 0.5, maternal_f=0.05 / 1.95)
    free, forced = (
        jax.jit(partial(mating.fit, n_alleles=2, maternal_f=rule))(Progeny(seeds.offspring))
        for rule in ("free", "equilibrium")
    )
    assert free.parameters.t == pytest.approx(seeds.outcrossed.mean(), abs=0.015)
    assert forced.parameters.t > 0.56
