"""The estimators of f and their likelihoods, against literal twins."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy
from scipy.stats import chi2

from jaxpop.stats import inbreeding
from jaxpop.stats.counts import Counts, table_counts
from jaxpop.stats.inbreeding.over_loci import _profile_terms
from tests.twins import inbreeding as twin

pytestmark = pytest.mark.usefixtures("x64")

OF_COUNTS = ["weir_cockerham", "robertson_hill", "heterozygosity", "homozygosity", "ml_fixed_p"]
_terms = jax.jit(_profile_terms)
DROP = chi2.ppf(0.95, 1) / 2
EDGES = {
    "no heterozygotes": {(0, 0): 5, (1, 1): 3, (2, 2): 1},
    "no homozygotes": {(1, 0): 6},
    "no homozygotes, three alleles": {(1, 0): 5, (2, 0): 5},
    "all alleles at the bound": {(1, 0): 3, (2, 0): 3, (2, 1): 3},
    "singleton": {(0, 0): 9, (1, 0): 1},
    "strong excess": {(0, 0): 1, (1, 0): 98, (1, 1): 1},
}


def as_table(cells):
    table = np.zeros((5, 5), np.int32)
    for cell, count in cells.items():
        table[cell] = count
    return table


TABLES = np.concatenate([list(map(as_table, EDGES.values())), twin.awkward_tables(1, 58)])


@jax.jit
def every_f(tables):
    found = {name: getattr(inbreeding, name)(table_counts(tables)) for name in [*OF_COUNTS, "ml"]}
    return found | {"chi_square": inbreeding.chi_square(tables)}


ml_fit = jax.jit(lambda tables: inbreeding.ml_fit(table_counts(tables)))
ml_estimate = jax.jit(lambda tables: inbreeding.estimate(table_counts(tables)))
profile = jax.jit(lambda f, tables: inbreeding.profile_log_likelihood(f, table_counts(tables)))


def like_tables(*tables):
    """The shape of TABLES, so that nothing is compiled again."""
    padded = np.zeros_like(TABLES)
    for row, table in zip(padded, tables, strict=False):
        row[: len(table), : len(table)] = table
    return padded


@pytest.mark.parametrize("name", [*OF_COUNTS, "chi_square"])
def test_estimator_matches_its_twin(name):
    expected = [getattr(twin, name)(table) for table in TABLES]
    assert_allclose(every_f(TABLES)[name], expected, atol=1e-10)


def test_allele_labels_and_place_in_the_batch_change_nothing():
    order = [3, 0, 4, 2, 1]
    shuffled = every_f(TABLES[::-1][:, order][:, :, order])
    for name, f in every_f(TABLES).items():
        assert_allclose(shuffled[name][::-1], f, atol=1e-11)


def test_empty_and_monomorphic_samples_are_nan():
    tables = like_tables(*([[n]] for n in (0, 1, 49, 98)))
    assert all(np.isnan(f).all() for f in every_f(tables).values())
    found = ml_estimate(tables)
    assert np.isnan(found[:4]).all() and not found.at_bound.any()


def test_curie_cohen_figure_8():
    found = every_f(like_tables([[4, 0, 0], [24, 3, 0], [8, 30, 31]]))
    names = ["heterozygosity", "homozygosity", "chi_square", "ml_fixed_p"]
    assert_allclose([found[name][0] for name in names], [0, -0.04, 0.35100, -0.04274], atol=5e-6)


def test_multisample_root():
    found = jax.jit(inbreeding.multisample_ml_fixed_p)(table_counts(TABLES.reshape(16, 4, 5, 5)))
    assert_allclose(found, [twin.ml_fixed_p(*x) for x in TABLES.reshape(16, 4, 5, 5)], atol=1e-10)


def test_ml_at_the_edges():
    found = ml_estimate(TABLES)
    assert_allclose(found.f[:6], [1, -1, 1 - 2**0.5, -0.5, -1 / 19, -0.96], atol=1e-11)
    assert found.at_bound[:6].tolist() == [True] * 5 + [False]
    assert (np.isnan(found.se) == found.at_bound).all()
    assert found.ci_high[0] == 1 and found.ci_low[1] == -1 and found.ci_low[3] == -0.5


def test_ml_is_feasible_and_no_optimiser_beats_it():
    fit = jax.tree.map(np.asarray, ml_fit(TABLES))
    for row, table in enumerate(TABLES):
        f, p, value = fit.f[row], fit.freqs[row], fit.log_likelihood[row]
        assert twin.probabilities(f, p).min() > -1e-12 and p.sum() == pytest.approx(1)
        assert value == pytest.approx(twin.log_likelihood(f, p, table), abs=1e-9)
        if row in (2, 6, 7, 8):
            best_f, best_value = twin.shared_ml(table)
            assert value > best_value - 1e-9 and f == pytest.approx(best_f, abs=1e-5)
    for f in np.linspace(-1, 1, 201):
        assert (profile(np.full(len(TABLES), f), TABLES) <= fit.log_likelihood + 1e-6).all()


def test_two_alleles_closed_form_is_the_general_solution():
    tables = np.array([t for t in twin.all_tables(9, 2) if twin.copies(t).all()])
    closed, general = ml_fit(tables), ml_fit(like_tables(*tables))
    for name in ("f", "se", "log_likelihood", "at_bound"):
        assert_allclose(getattr(closed, name), getattr(general, name)[: len(tables)], atol=1e-10)


def test_robertson_and_hills_iteration_reaches_the_same_maximum():
    tables = twin.draw_tables(np.random.default_rng(2), 0.25, [0.45, 0.3, 0.2, 0.05], 60, 12)
    assert (np.diagonal(tables, axis1=1, axis2=2) == 0).any()
    fit = ml_fit(like_tables(*tables))
    for row, table in enumerate(tables):
        f, p = twin.robertson_hill_iteration(table, steps=300)
        assert_allclose([fit.f[row], *fit.freqs[row, :4]], [f, *p], atol=1e-9)
    first = twin.robertson_hill_iteration(tables[0], steps=1)[0]
    assert first == pytest.approx(twin.homozygosity(tables[0]))


def test_interval_ends_where_the_profile_has_dropped():
    found, best = ml_estimate(TABLES), ml_fit(TABLES).log_likelihood
    least = -1 / (table_counts(TABLES).k - 1)
    for limit, bound in [(found.ci_low, least), (found.ci_high, 1)]:
        drop, inside = best - profile(limit, TABLES), abs(limit - bound) > 1e-12
        assert_allclose(drop[inside], DROP, atol=1e-6)
        assert (drop[~inside] <= DROP).all()
        for row in range(4, 10):
            assert best[row] - twin.profile(float(limit[row]), TABLES[row]) == pytest.approx(
                float(drop[row]), abs=1e-5
            )
    assert ((found.ci_low <= found.f) & (found.f <= found.ci_high)).all()


def test_observed_information_is_that_of_the_dense_hessian():
    table = np.array([[10, 0, 0], [8, 7, 0], [5, 6, 4]])
    fit = ml_fit(like_tables(table))

    def free(x):
        return inbreeding.log_likelihood(
            x[0], jnp.append(x[1:], 1 - x[1:].sum()), table_counts(table)
        )

    hessian = jax.jit(jax.hessian(free))(np.array([fit.f[0], *fit.freqs[0, :2]]))
    assert fit.se[0] ** 2 == pytest.approx(np.linalg.inv(-hessian)[0, 0], rel=1e-10)


def test_expected_information_gives_the_known_variances():
    information = jax.jit(inbreeding.expected_information)
    freqs = np.array([[0.5, 0.5, 0, 0], [0.7, 0.2, 0.1, 0], [0.9, 0.05, 0.049, 0.001]])
    assert_allclose(1 / information(0.0, freqs, 80), 1 / (80 * np.array([1, 2, 3])), rtol=1e-10)
    p = np.array([0.5, 0.25, 0.1])
    two = np.column_stack([p, 0 * p, 1 - p, 0 * p])
    for f in (-0.1, 0.0, 0.2, 0.9):
        assert_allclose(80 / information(f, two, 80), twin.two_allele_variance(f, p), rtol=1e-10)


def test_gradients_match_finite_differences_and_ignore_padding():
    table = np.array([[10, 0, 0], [8, 0, 0], [5, 6, 4]])
    counts, point = table_counts(like_tables(table)[:2]), np.array([0.15, 0.5, 0.2, 0.3, 0, 0])
    gradient = jax.jit(jax.grad(lambda x: inbreeding.log_likelihood(x[0], x[1:], counts).sum()))
    steps = 1e-6 * np.eye(4)

    def literal(x):
        own = x[1:] * (x[0] + (1 - x[0]) * x[1:])
        mixed = np.tril(twin.probabilities(x[0], x[1:]), -1)
        return xlogy(table, mixed + np.diag(own)).sum()

    differences = [(literal(point[:4] + step) - literal(point[:4] - step)) / 2e-6 for step in steps]
    assert_allclose(gradient(point), [*differences, 0, 0], rtol=1e-7)


def test_profile_and_ml_are_differentiable():
    counts = jax.tree.map(lambda x: x.astype(float), table_counts(like_tables(*TABLES[4:40])))

    @jax.jit
    def derivatives(f):
        slope = jax.grad(lambda f: inbreeding.profile_log_likelihood(f, counts).sum())
        return jax.jvp(slope, (f,), (jnp.ones_like(f),))

    for f in (-0.0713, 0.3, 0.5, 0.9):
        at = np.full(len(TABLES), f)
        slope, curvature = derivatives(at)
        values = [profile(at + step, like_tables(*TABLES[4:40])) for step in (-1e-6, 1e-6)]
        assert_allclose(slope, (values[1] - values[0]) / 2e-6, rtol=1e-5, atol=1e-6)
        slopes = [derivatives(at + step)[0] for step in (-1e-6, 1e-6)]
        assert_allclose(curvature, (slopes[1] - slopes[0]) / 2e-6, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "function", [inbreeding.ml, partial(inbreeding.profile_log_likelihood, 0.3)]
)
def test_gradients_pass_to_the_counts(function):
    copies = np.array([33.0, 28, 19, 0])
    value_and_gradient = jax.jit(jax.value_and_grad(lambda x: function(Counts(copies, x))))
    homozygotes, step = np.array([10.0, 7, 4, 0]), np.array([0, 1e-5, 0, 0])
    below, above = (value_and_gradient(homozygotes + sign * step)[0] for sign in (-1, 1))
    gradient = value_and_gradient(homozygotes)[1]
    assert np.isfinite(gradient).all() and gradient[1] == pytest.approx((above - below) / 2e-5)


def test_impossible_parameters_have_no_likelihood():
    counts, p = table_counts(np.array([[8, 0], [2, 0]])), np.array([0.9, 0.1])
    values = jax.jit(inbreeding.log_likelihood)(np.array([-1 / 9, -0.12, 1, 1.1]), p, counts)
    assert np.isfinite(values[0]) and (values[1:] == -np.inf).all()


def test_general_model_holds_the_plain_one():
    table, p = np.array([[10, 0, 0], [8, 7, 0], [5, 6, 4]]), np.array([0.5, 0.3, 0.2])
    general = jax.jit(inbreeding.general_log_likelihood)
    assert general(np.full((3, 3), 0.2), p, table) == pytest.approx(
        twin.log_likelihood(0.2, p, table)
    )
    p, shares = twin.copies(table) / 80, table / 40
    best = general(1 - shares / (2 * np.outer(p, p)), p, table)
    assert best == pytest.approx(xlogy(table, shares).sum())


def test_shared_ml_is_the_peak_of_the_summed_profiles():
    loci = TABLES.reshape(4, 16, 5, 5)
    found = jax.jit(inbreeding.shared_ml)(table_counts(loci))

    def total(f):
        return profile(np.tile(f, 4), TABLES).reshape(4, 16).sum(0)

    assert (found.f < 0).any() and (found.f > 0).any()
    best = total(found.f)
    assert (np.maximum(total(found.f - 1e-6), total(found.f + 1e-6)) < best).all()
    assert all((total(np.full(16, f)) <= best + 1e-9).all() for f in np.linspace(-0.5, 1, 151))
    assert_allclose(best - np.array([total(found.ci_low), total(found.ci_high)]), DROP, atol=1e-7)
    assert_allclose(found.likelihood_ratio, 2 * (best - total(np.zeros(16))), atol=1e-9)
    curvature = (total(found.f + 1e-5) - 2 * best + total(found.f - 1e-5)) / 1e-10
    assert_allclose(found.se, (-curvature) ** -0.5, rtol=1e-3)


@pytest.mark.parametrize("f", [-0.999, -0.53, -0.21, -0.013, -1e-4, 0, 1e-9, 0.07, 0.6, 1 - 1e-6])
def test_two_alleles_add_to_a_shared_fit_what_autodiff_finds_beside_an_absent_third(f):
    sizes = [0, 1, 2, 5, 40, 3000]
    first, mixed, second = (axis.ravel() for axis in np.meshgrid(sizes, sizes, sizes))
    homozygotes = np.stack([first, second], -1)
    two = Counts(2 * homozygotes + mixed[:, None], homozygotes)
    three = Counts(*(np.pad(array, [(0, 0), (0, 1)]) for array in two))
    found, expected = (_terms(counts, np.full(len(first), f, float)) for counts in (two, three))
    for name, one, other in zip(found._fields, found, expected, strict=True):
        assert_allclose(one, other, rtol=1e-7, atol=1e-8, err_msg=name)


def test_combining_loci_weights_by_alleles_and_jackknifes():
    tables = TABLES[6:18]
    found = jax.jit(inbreeding.combine_loci)(table_counts(np.concatenate([tables, 0 * tables])))
    f = np.array([twin.robertson_hill(table) for table in tables])
    weights = np.array([len(twin.present(table)) - 1 for table in tables])
    left_out = [np.average(np.delete(f, i), weights=np.delete(weights, i)) for i in range(12)]
    assert found.n_loci == 12 and found.f == pytest.approx(np.average(f, weights=weights))
    assert found.se_between_loci == pytest.approx(np.sqrt(11 * np.var(left_out)))


def test_pooling_turns_heterozygotes_of_rare_alleles_into_homozygotes():
    table = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [0, 2, 16, 0], [0, 1, 0, 1]])
    expected = np.array([[0, 0, 0, 0], [0, 2, 0, 0], [0, 2, 16, 0], [0, 0, 0, 0]])
    pool = jax.jit(inbreeding.pool_rare_alleles)
    assert (pool(table, 0.1) == expected).all()
    assert (pool(table, 0.075) == table).all()
    at_the_limit = np.arange(1, 500)[:, None, None] * as_table({(1, 0): 1, (1, 1): 8, (2, 1): 1})
    assert (pool(at_the_limit, 0.05) == at_the_limit).all()


@pytest.mark.parametrize("estimator", ["ml", "weir_cockerham", "robertson_hill", "ml_fixed_p"])
def test_intervals_cover(estimator):
    tables = twin.draw_tables(np.random.default_rng(3), 0.2, [0.4, 0.3, 0.2, 0.1], 100, 4000)
    found = jax.jit(partial(inbreeding.estimate, estimator=estimator))(table_counts(tables))
    assert 0.93 < np.mean((found.ci_low <= 0.2) & (found.ci_high >= 0.2)) < 0.97
    assert np.sqrt(np.nanmean(found.se**2)) == pytest.approx(float(np.std(found.f)), rel=0.05)


def test_the_interval_of_ml_fixed_p_holds_without_rare_homozygotes():
    tables = twin.draw_tables(np.random.default_rng(3), 0.0, [0.99, 0.01, 0, 0], 5000, 4000)
    found = jax.jit(partial(inbreeding.estimate, estimator="ml_fixed_p"))(table_counts(tables))
    assert np.mean(found.f == -1) > 0.5
    assert np.mean((found.ci_low <= 0) & (found.ci_high >= 0)) > 0.93


def test_single_precision_stays_single():
    with jax.enable_x64(False):
        found = ml_estimate(TABLES)
    assert found.f.dtype == found.ci_low.dtype == np.float32
    double = ml_estimate(TABLES)
    for name in ("f", "ci_low", "ci_high"):
        assert_allclose(getattr(found, name), getattr(double, name), atol=2e-3)


def test_kernels_lower_for_cuda():
    def everything(tables):
        counts = table_counts(tables)
        return (
            [inbreeding.estimate(counts, estimator=name) for name in ("ml", "robertson_hill")],
            inbreeding.shared_ml(counts),
            inbreeding.ml_fixed_p(counts),
            inbreeding.residual_test(inbreeding.pool_rare_alleles(tables, 0.1)).p,
            inbreeding.null_allele_fit(counts, counts.k),
        )

    flat = jax.jit(lambda tables: jax.tree.leaves(everything(tables)))
    assert jax.export.export(flat, platforms=["cuda"])(TABLES).platforms == ("cuda",)


@pytest.mark.slow
def test_ml_on_very_many_awkward_samples():
    tables = twin.awkward_tables(5, 20_000, width=8)
    fit, found = ml_fit(tables), ml_estimate(tables)
    assert np.isfinite([found.f, found.ci_low, found.ci_high]).all()
    assert (np.isnan(found.se) == found.at_bound).all()
    grid = np.linspace(-0.14, 0.98, 57)
    values = np.array([profile(np.full(len(tables), f), tables) for f in grid])
    assert (values <= fit.log_likelihood + 1e-8).all()
    # A concave profile at every locus leaves the shared f one maximum.
    assert (np.diff(values, 2, axis=0) < 1e-8).all()
