from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpop import InputError, sim
from jaxpop.stats import fstats
from tests.twins import sim as twin

KEYS = jax.random.split(jax.random.key(3), 400)
P = np.array([0.6, 0.3, 0.1])
DIVERSITY = 1 - (P**2).sum()


@jax.jit
def components(generations, selfing=0.0, recombination=0.5):
    def one(key):
        samples = sim.drift(
            key,
            P,
            loci=20,
            populations=3,
            size=100,
            generations=generations,
            individuals=(15, 20, 125),
            selfing=selfing,
            recombination=recombination,
        )
        return fstats.locus_components(samples.counts).sum()

    return jax.vmap(one)(KEYS)


@pytest.mark.parametrize(
    ("generations", "recombination"), [(0, 0.5), (1, 0.5), (30, 0.5), (30, 0.05)]
)
def test_theta_grows_as_theory_says(generations, recombination):
    a, b, c = components(generations, 0.0, recombination)
    assert twin.near(a - (1 - (1 - 1 / 200) ** generations) * (a + b + c), 0)
    assert twin.near(b, 0)
    assert twin.near(a + b + c, 20 * DIVERSITY)


def test_selfing_gives_the_equilibrium_f():
    t = 0.4
    _, b, c = components(15, 1 - t, 0.5)
    inbreeding, coancestry = twin.identity_by_descent(3, 100, 15, selfing=1 - t)
    exact = (inbreeding[0] - coancestry[0, 0]) / (1 - coancestry[0, 0])
    assert exact == pytest.approx((1 - t) / (1 + t), abs=0.005)  # a finite population falls short
    assert twin.near(b - exact * (b + c), 0)


@pytest.mark.parametrize("rates", [(0.0, 0.0, 0.0), (0.3, 0.05, 0.2)])
def test_demes_and_migration_match_the_recursion_for_identity(rates):
    options = dict(zip(["selfing", "migration", "deme_migration"], rates, strict=True))
    genes = np.asarray(nested(options), float)  # (replicates, loci, demes, 2 individuals, 2 genes)
    inbreeding, coancestry = twin.identity_by_descent(3, 6, 9, demes=2, apart=3, **options)
    first, second = genes[..., 0, :].mean(-1), genes[..., 1, :].mean(-1)
    assert twin.near(genes.prod(-1).mean((1, 3)), inbreeding)
    assert twin.near((first[..., None] * second[..., None, :]).mean(1), coancestry)


@jax.jit
def nested(options):
    design = {"populations": 3, "demes": 2, "size": 6, "individuals": 2, "loci": 70}
    draw = partial(sim.drift, freqs=[0.5, 0.5], generations=9, deme_generations=3, **design)
    genotypes = jax.vmap(partial(draw, **options))(KEYS).genotypes
    return 2 * genotypes.reshape(len(KEYS), 70, 6, 2, 2) - 1


def test_recombination_follows_haldane_across_words():
    # One founder selfs. With many alleles, most of its loci show which strand a gamete copied.
    between = np.array([0.1, 0.0, 0.3, 0.02, 0.5, 0.1, 0.2, 0.05, 0.1])
    design = {"loci": 10, "populations": 1, "size": 1, "generations": 1, "individuals": 20_000}
    draw = jax.jit(partial(sim.drift, freqs=np.full(200, 1 / 200), recombination=between, **design))
    gametes = np.asarray(draw(KEYS[0]).genotypes).reshape(10, -1)
    strand = np.where(gametes == gametes[:, :1], 1, -1)
    assert (np.abs(strand.mean(1)) < 0.02).all()
    for i, j in zip(*np.triu_indices(10, 1), strict=True):
        agreement = strand[i] * strand[j]
        assert twin.near(agreement * np.sign(agreement.mean()), np.prod(1 - 2 * between[i:j]))


def test_pooled_samples_show_the_wahlund_effect():
    design = {"loci": 10, "populations": 4, "size": 10, "generations": 8, "individuals": 30}
    samples = jax.jit(jax.vmap(partial(sim.drift, freqs=P, pool=2, **design)))(KEYS)
    assert samples.pops[0].tolist() == [0] * 60 + [1] * 60
    counts = jax.device_get(samples.counts)
    assert twin.near(counts.heterozygotes.mean((1, 2)) / 60, 0.95**8 * DIVERSITY)
    # Half of all pairs of genes are from different populations.
    unlike = 1 - ((counts.alleles / 120) ** 2).sum(-1)
    assert twin.near(unlike.mean((1, 2)), DIVERSITY * (0.5 + 0.5 * 0.95**8 * 59 / 60))


@pytest.mark.parametrize("migration", [0.0, 0.1])
def test_drifting_frequencies_have_their_covariance(migration):
    draw = jax.jit(partial(sim.drift_freqs, loci=5000, populations=3))
    p = np.asarray(draw(KEYS[0], P, size=20, generations=12, migration=migration))
    moves = (1 - 1.5 * migration) * np.eye(3) + migration / 2
    theta = np.zeros((3, 3))
    for _ in range(12):
        theta = moves @ (theta + np.diag(1 - np.diag(theta)) / 40) @ moves
    assert twin.near(p.mean(1), P)
    assert twin.near((p - P) @ (p - P).mT / DIVERSITY, theta)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0}, "size is 0"),
        ({"generations": -1}, "generations is -1"),
        ({"generations": 1.5}, "generations is 1.5"),
        ({"recombination": 0.6}, "recombination is 0.6"),
        ({"recombination": [0.1] * 3}, "recombination has the shape"),
        ({"selfing": 1.5}, "selfing is 1.5"),
        ({"individuals": [3, 4, 5]}, "3 sizes for 2 samples"),
        ({"populations": 1, "migration": 0.1}, "populations is 1"),
        ({"demes": 2, "deme_generations": 5}, "deme_generations is 5"),
        ({"pool": 3}, "pool is 3"),
    ],
)
def test_impossible_parameters_are_refused_by_name(options, message):
    design = {"loci": 3, "populations": 2, "size": 5, "generations": 4, "individuals": 3}
    with pytest.raises(InputError, match=message):
        sim.drift(KEYS[0], P, **{**design, **options})


def test_impossible_traced_parameters_give_no_data():
    assert not jnp.any(jnp.stack(components(3, 1.5, 0.5)))
