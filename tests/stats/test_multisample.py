"""The pure multisample test, against exact fractions."""

import jax
import numpy as np
import pytest

from jaxpop import sim
from jaxpop.stats import hwe
from jaxpop.stats.counts import table_counts
from tests.twins import hwe as twin

TESTS = ("deficit", "excess", "n_het_deficit", "n_het_excess")
TABLES = np.array(
    [
        [[2, 0, 0], [1, 2, 0], [1, 1, 1]],
        [[3, 0, 0], [3, 1, 0], [0, 0, 0]],
        [[1, 0, 0], [0, 0, 0], [4, 0, 2]],
        [[0, 0, 0], [0, 9, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [0, 0, 0]],
    ]
)


@pytest.mark.parametrize("mid_p", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_p_is_that_of_the_exact_sum_and_nan_where_there_is_no_test(mid_p):
    def test(key, tables):
        options = {"tests": TESTS, "draws": 40_000, "max_n": 127, "mid_p": mid_p}
        return hwe.multisample_test(key, table_counts(tables), **options)

    sets = np.stack([TABLES, TABLES[[3, 3, 4, 4, 4]], 20 * TABLES])
    found = jax.jit(jax.vmap(test))(jax.random.split(jax.random.key(0), 3), sets)
    for name, (p, se) in jax.device_get(found).items():
        exact = twin.multisample_p_value(list(map(twin.as_dict, TABLES[:3])), name, mid_p)
        assert abs(p[0] - float(exact)) < 4 * se[0] < 0.011
        assert np.isnan(p[1:]).all()


@pytest.mark.slow
def test_its_size_is_the_level():
    def p(key):
        sampling, testing = jax.random.split(key)
        counts = sim.inbred_counts(sampling, np.tile([0.5, 0.3, 0.2], (8, 1)), individuals=30)
        return hwe.multisample_test(testing, counts, draws=199, max_n=127)["deficit"].p

    found = jax.jit(jax.vmap(p))(jax.random.split(jax.random.key(0), 4000))
    assert (found <= 0.0501).mean() == pytest.approx(0.05, abs=3 * (0.05 * 0.95 / 4000) ** 0.5)
