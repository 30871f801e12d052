from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpop import InputError, sim
from tests.twins import sim as twin

KEY = jax.random.key(1)
P = np.array([0.5, 0.3, 0.0, 0.2])
F_IJ = np.array([[0, 0.4, 0, -0.2], [0.4, 0, 0, 0.1], [0, 0, 0, 0], [-0.2, 0.1, 0, 0]])
MODELS = [({"f": f}, np.full((4, 4), f)) for f in (-0.25, 0.3, 1.0)] + [({"f_ij": F_IJ}, F_IJ)]


@jax.jit
def draws(model):
    table = sim.genotype_freqs(P, **model)
    return (
        table,
        sim.sample_tables(KEY, table, individuals=jnp.full(2000, 40)),
        sim.inbred_counts(KEY, P, individuals=jnp.full(2000, 40), **model),
        sim.inbred(KEY, jnp.tile(P, (200, 1)), individuals=300, **model),
    )


@pytest.mark.parametrize(("model", "f_ij"), MODELS)
def test_tables_counts_and_genotypes_follow_the_model(model, f_ij):
    expected = twin.genotype_freqs(P, f_ij)
    table, tables, counts, genotypes = jax.device_get(draws(model))
    np.testing.assert_allclose(table, expected, atol=1e-7)
    assert twin.fits(tables.sum(0), expected)
    assert twin.near((tables - 40 * expected) ** 2, 40 * expected * (1 - expected))
    assert (counts.n == 40).all()
    assert twin.near(counts.alleles, 80 * P)
    assert twin.near(counts.homozygotes, 40 * np.diag(expected))
    assert twin.fits(twin.tally(genotypes, 4), expected)


def test_genotype_frequencies_are_differentiable():
    slope = jax.grad(lambda f: sim.genotype_freqs(P, f=f)[1, 0])(0.1)
    assert slope == pytest.approx(-2 * 0.5 * 0.3)


@pytest.mark.parametrize(
    ("sibs", "additive", "dominance"), [("full", 0.5, 0.25), ("half", 0.25, 0)]
)
def test_sibs_have_their_correlations(sibs, additive, dominance):
    freqs = np.tile([0.7, 0.3], (40_000, 1))
    draw = jax.jit(partial(sim.sibships, family_sizes=[2, 1, 3], sibs=sibs))
    genes = (np.asarray(draw(KEY, freqs)) - 0.3) / np.sqrt(0.21)
    family = np.array([0, 0, 1, 2, 2, 2])
    for score, correlation in [(genes.sum(-1) / np.sqrt(2), additive), (genes.prod(-1), dominance)]:
        expected = np.where(np.eye(6), 1, (family[:, None] == family) * correlation)
        assert twin.near(score[:, :, None] * score[:, None], expected)


def test_null_alleles_errors_and_missing_calls():
    # Visible 0.4 and 0.4, null 0.2: the true calls are 0.32 each, and 0.04 are blank.
    scoring = {"alleles": 2, "error_rate": 0.1, "missing_rate": 0.25}
    freqs = sim.with_null_allele([0.5, 0.5], 0.2)
    np.testing.assert_allclose(
        sim.observed_freqs(sim.genotype_freqs(freqs), **scoring),
        [[0.24, 0], [0.24, 0.24]],
        atol=1e-7,
    )

    @jax.jit
    def both(key):
        freqs = sim.with_null_allele([0.7, 0.2, 0.1], 0.3)
        options = {**scoring, "alleles": 3}
        table = sim.observed_freqs(sim.genotype_freqs(freqs, f=0.2), **options)
        calls = sim.observe(key, sim.inbred(KEY, freqs, individuals=50_000, f=0.2), **options)
        return table, calls, sim.sample_tables(key, table, individuals=50_000)

    table, calls, drawn = jax.device_get(both(jax.random.key(2)))
    assert table.sum() == pytest.approx(0.75 * (1 - 0.09 - 0.2 * 0.21))
    assert ((calls[:, 0] < 0) == (calls[:, 1] < 0)).all()
    for found in (twin.tally(calls, 3), drawn):
        assert twin.fits([*found.flat, 50_000 - found.sum()], [*table.flat, 1 - table.sum()])


def test_an_error_always_changes_a_call_and_never_makes_one():
    true = np.tile([[2, 0], [-1, -1]], (5000, 1, 1))
    calls = np.asarray(jax.jit(partial(sim.observe, alleles=3, error_rate=1.0))(KEY, true))
    assert twin.fits(twin.tally(calls[:, 0], 3), [[0.2, 0, 0], [0.2, 0.2, 0], [0, 0.2, 0.2]])
    assert (calls[:, 1] == -1).all()


@pytest.mark.parametrize(
    ("freqs", "options", "message"),
    [
        ([0.5, 0.4], {}, "freqs sum to 0.9"),
        ([1.2, -0.2], {}, "a frequency in freqs is -0.2"),
        ([0.8, 0.2], {"f": -0.3}, "f is -0.3.* from -0.25 to 1"),
        ([0.8, 0.2], {"f": 1.1}, "f is 1.1"),
        ([0.8, 0.2], {"f": float("nan")}, "f is nan"),
        ([0.8, 0.2], {"f_ij": [[0, 0], [-0.3, 0]]}, "genotype 2/2 negative"),
        ([0.8, 0.2], {"f_ij": [[0, 0.3], [0, 0]]}, "f_ij is not symmetric"),
        ([0.8, 0.2], {"f_ij": [[0, 0], [0.1, 0]], "f": 0.1}, "both f and f_ij"),
        ([0.8, 0.2], {"individuals": -1}, "individuals is -1"),
        ([0.8, 0.2], {"individuals": 2.5}, "individuals is 2.5"),
    ],
)
@pytest.mark.parametrize("simulator", [sim.inbred, sim.inbred_counts])
def test_impossible_parameters_are_refused_by_name(simulator, freqs, options, message):
    with pytest.raises(InputError, match=message):
        simulator(KEY, freqs, **{"individuals": 5, **options})


def test_impossible_traced_parameters_give_no_data():
    _, tables, counts, genotypes = draws({"f": -0.5})
    assert not tables.any()
    assert not counts.alleles.any()
    assert (genotypes == -1).all()
