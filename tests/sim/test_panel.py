from functools import partial

import jax
import numpy as np
import pytest

from jaxpop import InputError, sim
from tests.twins import sim as twin

KEY = jax.random.key(5)


def test_populations_have_the_wanted_theta():
    p, theta = np.array([0.7, 0.28, 0.0, 0.02]), np.array([0, 0.01, 0.3, 1])
    draw = jax.jit(partial(sim.balding_nichols, loci=20_000, populations=4))
    freqs = np.asarray(draw(KEY, theta=theta, freqs=p), float)
    assert twin.near(freqs[:, 1:], p)
    assert twin.near((freqs - p) ** 2, theta[:, None] * p * (1 - p))
    assert set(freqs[:, 3].flat) == {0, 1}


def test_default_alleles_are_mostly_rare():
    rare = sim.balding_nichols(KEY, loci=20_000, populations=1, theta=0.0)[:, 0, 1]
    assert twin.near(rare < 0.05, np.log(0.05 / 0.002) / np.log(0.5 / 0.002))


@pytest.mark.parametrize("populations", [3, 10])
def test_dosages_follow_each_samples_population(populations):
    p = np.linspace(0, 1, populations)
    freqs = np.tile(np.column_stack([1 - p, p]), (200, 1, 1))
    pops = np.arange(600) % populations
    dosages = np.asarray(jax.jit(sim.dosages)(KEY, freqs, pops, f=0.2, missing_rate=0.1))
    for pop in range(populations):
        table = twin.genotype_freqs(freqs[0, pop], np.full((2, 2), 0.2))
        found = np.bincount(dosages[:, pops == pop].ravel() + 1, minlength=4)
        assert twin.fits(found, [0.1, *(0.9 * table[np.tril_indices(2)])])


def test_impossible_parameters_are_refused_by_name():
    with pytest.raises(InputError, match="theta is 2"):
        sim.balding_nichols(KEY, loci=2, populations=2, theta=2)
    with pytest.raises(InputError, match="an index in pops is 1"):
        sim.dosages(KEY, [[0.5, 0.5]], [0, 1])


def test_every_simulator_lowers_for_cuda():
    def everything(key):
        freqs = sim.balding_nichols(key, loci=3, populations=2, theta=0.1)
        design = {"loci": 3, "populations": 2, "size": 4, "generations": 2}
        return (
            sim.dosages(key, freqs, np.array([0, 1])),
            sim.observe(key, sim.inbred(key, freqs, individuals=3), alleles=2),
            sim.inbred_counts(key, sim.drift_freqs(key, freqs[0, 0], **design), individuals=3),
            sim.sibships(key, freqs, family_sizes=[2, 3]),
            tuple(sim.drift(key, freqs[0, 0], individuals=3, **design)),
            sim.progeny(key, freqs[0, 0], loci=3, families=2, family_size=2, t=0.5),
        )

    flat = jax.jit(jax.vmap(lambda key: jax.tree.leaves(everything(key))))
    exported = jax.export.export(flat, platforms=["cuda"])(jax.random.split(KEY))
    assert "callback" not in exported.mlir_module()
