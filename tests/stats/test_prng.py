import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpop.stats import prng
from tests.twins.sim import fits, near

SEED = prng.seed_of(jax.random.key(0))


def pairs_are_uniform(first, second):
    """Both the high and the low four bits of two sets of words, jointly."""
    return all(
        fits(np.bincount(np.ravel((first >> s & 15) * 16 + (second >> s & 15))), [1 / 256] * 256)
        for s in (0, 28)
    )


def test_neighbouring_counters_forks_and_keys_are_independent():
    def streams(number):
        seed = prng.seed_of(jax.random.key(number))
        return jnp.stack([prng.bits(s, (256,)) for s in (seed, *prng.forks(seed, 2))])

    words = np.asarray(jax.jit(jax.vmap(streams))(jnp.arange(1024))).astype(np.int64)
    assert pairs_are_uniform(words[::2], words[1::2])
    assert pairs_are_uniform(words[..., ::2], words[..., 1::2])
    assert pairs_are_uniform(words[..., :128], words[..., 128:])
    assert pairs_are_uniform(words[:, 0], words[:, 1])
    assert pairs_are_uniform(words[:, 1], words[:, 2])


def test_old_and_new_keys_agree_and_batches_of_keys_are_refused():
    assert prng.seed_of(jax.random.PRNGKey(0)) == SEED
    with pytest.raises(TypeError, match="vmap"):
        prng.seed_of(jax.random.split(jax.random.key(0)))


@pytest.mark.parametrize(("trials", "chance"), [(1, 0.3), (32, 0.9), (33, 1 / 3), (500, 0.004)])
def test_multinomial_has_binomial_margins(trials, chance):
    weights = jnp.array([(1 - chance) / 2, chance, 0, (1 - chance) / 2])
    drawn = np.asarray(prng.multinomial(SEED, jnp.full(50_000, trials), weights))
    assert (drawn.sum(1) == trials).all()
    assert not drawn[:, 2].any()
    edges = np.unique(stats.binom.ppf(np.linspace(0.001, 0.999, 30), trials, chance))
    edges = edges[edges < trials]
    chances = np.diff([0, *stats.binom.cdf(edges, trials, chance), 1])
    assert fits(np.bincount(np.searchsorted(edges, drawn[:, 1])), chances)


def test_each_multinomial_has_its_own_number_of_trials():
    drawn = prng.multinomial(SEED, jnp.array([90, 5, 0]), jnp.array([0.0, 1.0]))
    assert drawn.tolist() == [[0, 90], [0, 5], [0, 0]]


@pytest.mark.parametrize("classes", [1, 3, 21])
def test_categorical_follows_its_weights_and_skips_empty_classes(classes):
    weights = np.arange(1.0, classes + 1) * (np.arange(classes) % 2 == 0)
    weights = np.append(weights, 0)
    drawn = jax.jit(prng.categorical, static_argnums=2)(SEED, weights, (50_000,))
    assert fits(np.bincount(drawn, minlength=len(weights)), weights / weights.sum())


@pytest.mark.parametrize("shape", [0.01, 0.7, 30.0])
def test_log_gamma_has_the_gamma_distribution(shape):
    logs = np.asarray(jax.jit(prng.log_gamma)(SEED, jnp.full(50_000, shape)), float)
    assert stats.kstest(logs, stats.loggamma(shape).cdf).pvalue > 1e-4
    assert near(np.exp(logs), shape)


def test_the_host_forks_seeds_as_a_kernel_does():
    data = np.random.default_rng(0).integers(0, 2**32, (50, 2), np.uint32)
    keys = jax.random.wrap_key_data(data, impl="threefry2x32")
    expected = jax.vmap(lambda key: prng.forks(prng.seed_of(key), 3))(keys)
    np.testing.assert_array_equal(prng.forks_on_host(data, 3), expected, strict=True)
