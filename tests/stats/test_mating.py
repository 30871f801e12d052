"""The mixed-mating likelihood and its posteriors, against the dense Kronecker form."""

from functools import cache, partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxpop import InputError
from jaxpop.engine.kernels import compiler_options
from jaxpop.stats import mating
from jaxpop.stats.mating import Parameters, Progeny
from tests.progeny import draw, frequencies, hide
from tests.twins import mating as twin

pytestmark = pytest.mark.usefixtures("x64")

EXACT = ("mothers", "labels")


def quick(function, **options):
    return jax.jit(partial(function, **options), compiler_options=compiler_options("quick"))


@cache
def everything(method):
    """The log-likelihood, its gradient and the posterior. Cases of one shape share a program."""

    def compute(parameters, progeny):
        of_parameters = partial(mating.log_likelihood, progeny=progeny, method=method)
        value, gradient = jax.value_and_grad(of_parameters)(parameters)
        return value, gradient, mating.posterior(parameters, progeny, method=method)

    return quick(compute)


def case(t=0.6, f=0.3, error=0.0, unscored=1.0, missing=0.0, recessive=-1, endosperm=False):
    """Six families of four, at three loci with three alleles."""
    pollen, ovule = frequencies(1, 3, 3), frequencies(2, 3, 3)
    seeds = draw(3, ovule, 6, 4, t, maternal_f=f, pollen=pollen, error_rate=error)
    progeny = Progeny(
        hide(4, seeds.offspring, missing),
        hide(5, seeds.mothers, unscored),
        weights=np.ones(6),
        recessive=np.broadcast_to(recessive, 3),
        endosperm=np.broadcast_to(endosperm, 3),
        n_alleles=np.full(3, 3),
    )
    return Parameters(t, pollen, ovule, f, error), progeny


def for_twin(progeny):
    return progeny.offspring, progeny.mothers, progeny.recessive, progeny.endosperm


MIXED = {"recessive": (-1, 0, 2), "endosperm": (True, False, True), "missing": 0.15}
CASES = {
    "unknown mothers": {},
    "known mothers": {"unscored": 0},
    "partly known mothers": {"unscored": 0.5, "missing": 0.2},
    "errors": {"unscored": 0.5, "error": 0.1},
    "dominance": {"recessive": 1, "unscored": 0.5},
    "endosperm": {"endosperm": True},
    "all at once": {**MIXED, "unscored": 0.5, "error": 0.05},
    "selfing": {"t": 0.0, "f": 0.9},
    "outcrossing": {"t": 1.0, "f": 0.0},
}


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("name", CASES)
def test_exact_sums_equal_the_dense_form(name, method):
    parameters, progeny = case(**CASES[name])
    value, _, posterior = everything(method)(parameters, progeny)
    # Histories of more than 20 generations of selfing are rounded to F = 1.
    assert value == pytest.approx(twin.log_likelihood(parameters, *for_twin(progeny)), abs=1e-5)
    outcrossed, mothers = twin.posterior(parameters, *for_twin(progeny))
    assert_allclose(posterior.outcrossed, outcrossed, atol=1e-6)
    assert_allclose(posterior.mothers, mothers, atol=1e-6)


@pytest.mark.parametrize(("loci", "k"), [(5, 2), (1, 8)])
def test_other_numbers_of_loci_and_alleles_equal_the_dense_form(loci, k):
    parameters = Parameters(0.3, frequencies(1, loci, k), frequencies(2, loci, k), 0.5, 0.02)
    offspring = draw(0, parameters.ovule, 3, 12, 0.3).offspring
    value = quick(mating.log_likelihood)(parameters, Progeny(offspring))
    assert value == pytest.approx(twin.log_likelihood(parameters, offspring), abs=1e-8)


@pytest.mark.parametrize("size", [2, 4], ids=["by offspring", "by counts"])
def test_the_single_locus_likelihood_adds_up_the_loci(size):
    parameters, progeny = case(**CASES["all at once"])
    progeny = progeny._replace(offspring=progeny.offspring[:, :size])
    expected = sum(
        twin.log_likelihood(
            parameters._replace(pollen=parameters.pollen[[i]], ovule=parameters.ovule[[i]]),
            progeny.offspring[:, :, [i]],
            progeny.mothers[:, [i]],
            progeny.recessive[[i]],
            progeny.endosperm[[i]],
        )
        for i in range(3)
    )
    value = quick(mating.log_likelihood, method="single")(parameters, progeny)
    assert value == pytest.approx(expected, abs=1e-8)


def test_t_may_differ_by_maternal_genotype_or_by_group():
    parameters, progeny = case(unscored=0.5)
    rates = np.linspace(0.1, 0.9, 6)
    of_each_mother = np.kron(np.ones(6), np.kron(rates, np.ones(6)))
    expected = twin.log_likelihood(parameters._replace(t=of_each_mother), *for_twin(progeny))
    value = quick(mating.log_likelihood, t_loci=(1,))(parameters._replace(t=rates), progeny)
    assert value == pytest.approx(expected, abs=1e-8)

    groups = np.array([0, 1, 1, 0, 1, 1])
    expected = sum(
        twin.log_likelihood(parameters._replace(t=rates[g]), seeds[None], mother[None])
        for g, seeds, mother in zip(groups, progeny.offspring, progeny.mothers, strict=True)
    )
    grouped = parameters._replace(t=rates[:2]), progeny._replace(groups=groups)
    assert quick(mating.log_likelihood)(*grouped) == pytest.approx(expected, abs=1e-8)


def test_bulked_seed_has_the_likelihood_of_the_table_of_mothers_by_offspring():
    parameters, progeny = case(unscored=0)
    of_mothers = twin.log_likelihood(parameters, progeny.offspring[:, :0], progeny.mothers)
    expected = twin.log_likelihood(parameters, *for_twin(progeny)) - of_mothers
    value = quick(mating.log_likelihood, bulked=True)(parameters, progeny)
    assert value == pytest.approx(expected, abs=1e-8)


def test_the_likeliest_mother_is_the_mode_of_the_dense_posterior():
    parameters, progeny = case()
    best = twin.joint(parameters, *for_twin(progeny))[0].argmax(1)
    found = quick(mating.likeliest_mothers, method="mothers")(parameters, progeny)
    assert_array_equal(mating.genotype_index(found).T, np.unravel_index(best, (6, 6, 6)))


def slope(function, parameters, direction, step=1e-5):
    ahead, behind = (
        function(jax.tree.map(lambda x, d, s=s: x + s * d, parameters, direction))
        for s in (step, -step)
    )
    return (ahead - behind) / (2 * step)


@pytest.mark.parametrize("method", [*EXACT, "belief"])
@pytest.mark.parametrize("name", Parameters._fields)
def test_gradients_equal_finite_differences(name, method):
    parameters, progeny = case(**CASES["all at once"])
    change = frequencies(7, 3, 3) - 1 / 3 if name in ("pollen", "ovule") else 1.0
    direction = Parameters(0, 0, 0, 0, 0)._replace(**{name: change})

    def value(parameters):
        if method == "belief":
            return float(everything(method)(parameters, progeny)[0])
        return twin.log_likelihood(parameters, *for_twin(progeny))

    gradient = getattr(everything(method)(parameters, progeny)[1], name)
    assert np.sum(gradient * change) == pytest.approx(slope(value, parameters, direction), rel=1e-4)


@pytest.mark.parametrize("method", [*EXACT, "belief"])
def test_padding_changes_no_value_and_gradients_stay_finite_at_the_bounds(method):
    freqs = frequencies(1, 3, 2)
    seeds = draw(0, freqs, 4, 3, 0.5).offspring
    padded = np.pad(seeds, [(0, 2), (0, 1), (0, 0), (0, 0)], constant_values=-1)
    padded[4] = padded[0]
    progeny = case()[1]._replace(
        offspring=padded, weights=np.array([1.0, 1, 1, 1, 0, 1]), n_alleles=np.full(3, 2)
    )
    wide = np.pad(freqs, [(0, 0), (0, 1)])
    value, _, _ = everything(method)(Parameters(0.5, wide, wide, 0.2, 0.03), progeny)
    expected = twin.log_likelihood((0.5, freqs, freqs, 0.2, 0.03), seeds)
    assert value == pytest.approx(expected, abs=0.05 if method == "belief" else 1e-8)
    for t, f in [(0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0)]:
        results = everything(method)(Parameters(t, wide, wide, f, 0.0), progeny)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))


def test_belief_propagation_is_exact_with_known_mothers_or_one_offspring_of_an_outbred_one():
    parameters, known = case(unscored=0)
    _, unknown = case(**MIXED)
    alone = np.where(np.arange(4)[:, None, None] == 0, unknown.offspring, -1)
    for f, progeny in [(0.3, known), (0.0, unknown._replace(offspring=alone))]:
        parameters = parameters._replace(maternal_f=f)
        value, _, posterior = everything("belief")(parameters, progeny)
        exact, _, truth = everything("labels")(parameters, progeny)
        assert value == pytest.approx(float(exact), abs=1e-6)
        assert_allclose(posterior.outcrossed, truth.outcrossed, atol=1e-6)


def best_t(parameters, progeny, method):
    """By EM, which is the iteration that mean field and plain Gibbs sampling lead astray."""

    def step(_, t):
        return mating.posterior(parameters._replace(t=t), progeny, method=method).outcrossed.mean()

    return jax.lax.fori_loop(0, 40, step, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loci", "k", "size"), [(20, 2, 2), (300, 2, 2), (10, 2, 5), (4, 4, 3), (3, 8, 4)]
)
def test_belief_propagation_gives_the_exact_t_in_small_families(loci, k, size):
    """Mean field is out by 0.15 to 0.8 here. Families of two are always summed exactly."""
    freqs, estimate = frequencies(0, loci, k), jax.jit(best_t, static_argnums=2)
    for t in (0.2, 0.8):
        offspring = draw(1, freqs, 200 if loci < 100 else 30, size, t).offspring
        parameters = Parameters(t, freqs, freqs, (1 - t) / (1 + t), 0.0)
        for recessive in (np.full(loci, -1), np.zeros(loci, int)):
            progeny = Progeny(offspring, recessive=recessive)
            exact, belief = (float(estimate(parameters, progeny, m)) for m in ("labels", "belief"))
            assert belief == pytest.approx(exact, abs=0.01 if size == 2 else 0.005)


@pytest.mark.parametrize("name", CASES)
def test_belief_propagation_is_near_the_dense_form_with_three_alleles(name):
    parameters, progeny = case(**CASES[name])
    value, _, posterior = everything("belief")(parameters, progeny)
    outcrossed, mothers = twin.posterior(parameters, *for_twin(progeny))
    assert value == pytest.approx(twin.log_likelihood(parameters, *for_twin(progeny)), rel=0.002)
    assert np.abs(posterior.outcrossed - outcrossed).mean() < 0.01
    assert np.abs(posterior.mothers - mothers).mean() < 0.01


def test_thousands_of_loci_do_not_underflow_in_either_precision():
    freqs = frequencies(0, 3000, 2)
    seeds = draw(0, freqs, 2, 3, 0.5, error_rate=0.01)

    def compute(method):
        parameters = Parameters(0.5, freqs, freqs, 0.3, 0.01)
        return quick(mating.log_likelihood, method=method)(parameters, Progeny(seeds.offspring))

    exact = float(compute("labels"))
    assert -20_000 < exact < -5_000
    with jax.enable_x64(False):
        single = compute("belief")
    assert single.dtype == np.float32
    assert float(single) == pytest.approx(exact, rel=1e-5)


def test_leading_axes_of_parameters_and_data_broadcast():
    freqs, rates = frequencies(0, 2, 2), np.array([0.2, 0.5, 0.9])
    data = draw(0, freqs, 8, 3, 0.5).offspring.reshape(2, 4, 3, 2, 2)
    values = quick(mating.log_likelihood)(Parameters(rates[:, None], freqs, freqs), Progeny(data))
    expected = [[twin.log_likelihood((t, freqs, freqs, 0, 0), one) for one in data] for t in rates]
    assert_allclose(values, expected, atol=1e-8)


def test_impossible_requests_are_refused():
    freqs = frequencies(0, 40, 2)
    arguments = Parameters(0.5, freqs, freqs), Progeny(np.zeros((2, 40, 40, 2), int))
    for options, message in [
        ({"method": "mothers"}, "too large"),
        ({"method": "labels"}, "too large"),
        ({"method": "beleif"}, "Did you mean 'belief'"),
    ]:
        with pytest.raises(InputError, match=message):
            jax.eval_shape(partial(mating.log_likelihood, **options), *arguments)
    with pytest.raises(InputError, match="simulated_information"):
        mating.expected_information(arguments[0])
    with pytest.raises(InputError, match="likeliest_mothers"):
        mating.chi_square(*arguments)
    with pytest.raises(InputError, match="estimates only one t"):
        mating.fit(arguments[1], 2, algorithm="two_step")
