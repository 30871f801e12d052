import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import jaxpop
from jaxpop import InputError, Runtime, sim
from jaxpop.stats import inbreeding


def normal(key, mu=0.0, n=4):
    return mu + jax.random.normal(key, (n,))


def z_test(x):
    se = len(x) ** -0.5
    return {"estimate": x.mean(), "se": se, "p": 2 * jax.scipy.stats.norm.sf(abs(x.mean()) / se)}


ESTIMATORS = {"z": z_test, "positive": lambda x: jnp.where(x[0] > 0, x[0], jnp.nan)}


def normal_study(**options):
    return jaxpop.study(normal, ESTIMATORS, {"mu": [0, 1.0]}, truth="mu", seed=3, **options)


@pytest.fixture(scope="module")
def result():
    return normal_study(replicates=5000, keep_replicates=True)


def test_figures_and_their_errors_match_normal_theory(result):
    power = stats.norm.sf(1.959964 - 2) + stats.norm.cdf(-1.959964 - 2)
    for row, rejection in zip(result.table[::2].rows(named=True), [0.05, power], strict=True):
        theory = {
            "bias": (0, 0.25),
            "variance": (0.25, 2 * 0.25**2),
            "mse": (0.25, 2 * 0.25**2),
            "coverage": (0.95, 0.95 * 0.05),
            "rejection": (rejection, rejection * (1 - rejection)),
        }
        for name, (value, variance) in theory.items():
            error = np.sqrt(variance / 5000)
            assert row[name] == pytest.approx(value, abs=4 * error)
            assert row[f"{name}_se"] == pytest.approx(error, rel=0.1)


def test_the_table_summarises_the_defined_replicates(result):
    row = result.table.row(3, named=True)
    x = result.replicates.filter(mu=1, estimator="positive")["estimate"].drop_nulls().to_numpy()
    assert (row["defined"], row["note"]) == (len(x), f"no estimate in {5000 - len(x)} replicates")
    assert row["mean"] == pytest.approx(x.mean(), rel=1e-12)
    assert row["variance"] == pytest.approx(x.var(ddof=1), rel=1e-12)
    assert row["mse_se"] == pytest.approx(stats.sem((x - 1) ** 2), rel=1e-12)
    assert row["coverage"] is row["rejection"] is None
    assert "coverage" in repr(result)


def test_a_replicate_can_be_run_alone(result, x64):
    alone = normal(jax.random.key(3 * 2**32 + 77), 1.0).mean().item()
    row = result.replicates.filter(mu=1, estimator="z", replicate=77)
    assert row["estimate"].item() == pytest.approx(alone, rel=1e-12)


@pytest.mark.parametrize("options", [{"batch_size": 100}, {"runtime": Runtime(threads=1)}])
def test_batches_and_threads_change_nothing(result, options):
    assert_frame_equal(normal_study(replicates=5000, **options).table, result.table, rel_tol=1e-10)


def test_batches_shrink_to_the_memory_budget(result):
    shares = []
    runtime = Runtime(threads=2, progress=lambda step, done: shares.append(done))
    small = normal_study(replicates=5000, memory_mb=0.03, runtime=runtime)
    assert_frame_equal(small.table, result.table, rel_tol=1e-10)
    assert len(shares) > 2 * 5000 / 128
    assert shares[1:] == sorted(shares[1:])
    assert shares[-1] == 1


def test_estimators_that_call_lapack_do_not_deadlock_on_threads(users_environment):
    script = """
import jax, jaxpop
matrices = lambda key: jax.random.normal(key, (10, 3, 3)) + 9 * jax.numpy.eye(3)
solved = {"identity": lambda a: jax.numpy.linalg.solve(a, a).sum()}
result = jaxpop.study(matrices, solved, replicates=400_000, runtime=jaxpop.Runtime(threads=16))
print(result.table["mean"][0])
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, timeout=200, env=users_environment)
    assert float(done.stdout) == pytest.approx(30)


def test_a_long_chain_of_seeds_compiles(users_environment):
    script = """
import jax, jaxpop, numpy
from jaxpop.stats.counts import count_genotypes
def counts(key):
    genotypes = jaxpop.sim.sibships(key, numpy.array([0.6, 0.4]), family_sizes=(1,) * 960)
    return count_genotypes(genotypes, numpy.zeros(960, int), 1, 2)
result = jaxpop.study(counts, {"p": lambda c: c.alleles[0, 0] / 1920}, replicates=4096)
print(result.table["mean"][0])
design = {"loci": 5, "families": 60, "family_size": 10, "t": 0.6}
jax.jit(lambda key: jaxpop.sim.progeny(key, numpy.full(3, 1 / 3), **design))(jax.random.key(0))
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, timeout=200, env=users_environment)
    assert done.returncode == 0
    assert float(done.stdout) == pytest.approx(0.6, abs=0.001)


def test_a_large_mean_does_not_swamp_the_variance():
    table = jaxpop.study(normal, {"mean": jnp.mean}, {"mu": [0.0, 1e9]}, replicates=64).table
    assert table["variance"][1] == pytest.approx(table["variance"][0], rel=1e-5)
    assert table["bias"].is_null().all()


def test_traced_parameters_compile_once_and_static_ones_for_each_value():
    traces = []

    def simulate(key, n, freqs):
        traces.append(n)
        return {"estimate": freqs[0] + 1e-9 * jax.random.normal(key), "truth": n}

    grid = {"n": [2, 3], "freqs": [(0.25, 0.75), (0.5, 0.5)]}
    table = jaxpop.study(simulate, {"itself": dict}, grid, static=["n"], replicates=10).table
    assert traces == [2, 3]
    assert table["freqs"].to_list() == ["0.25,0.75", "0.5,0.5"] * 2
    np.testing.assert_allclose(table["bias"], [-1.75, -1.5, -2.75, -2.5], atol=1e-8)


def test_an_impossible_point_is_refused_by_name():
    def simulate(key, f):
        return sim.inbred_counts(key, [0.8, 0.2], individuals=30, f=f)

    estimators = {"f": inbreeding.heterozygosity, "n": lambda counts: counts.n}
    with pytest.raises(InputError, match=r"f is -0\.5"):
        jaxpop.study(simulate, estimators, {"f": [0.1, -0.5]}, replicates=16)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": {}}, "no named estimators"),
        ({"estimators": {"x": lambda x: x}}, r"x returns the shape \(4,\)"),
        ({"estimators": {"x": lambda x: (x[0], x[1])}}, "x returns no estimate"),
        ({"estimators": {"x": lambda x: {"sd": x[0]}}}, "x returns 'sd'"),
        ({"grid": {"mu": 0.5}}, "Give a list"),
        ({"grid": {"mu": []}}, "no points"),
        ({"grid": [{"mu": 1}, {}]}, "differ in their parameters"),
        ({"grid": {"bias": [1]}}, "also a column"),
        ({"truth": "nu"}, "no parameter of the grid 'nu'"),
        ({"static": ["nu"]}, "no parameter of the grid 'nu'"),
        ({"replicates": 1}, "replicates is 1"),
        ({"replicates": 1e4}, "whole number"),
        ({"memory_mb": 1e-6}, "one replicate"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        jaxpop.study(normal, **{"estimators": {"x": jnp.mean}, "grid": {"mu": [0]}, **options})


def test_a_traced_shape_is_explained():
    def simulate(key, individuals):
        return sim.inbred(key, [0.5, 0.5], individuals=individuals)

    with pytest.raises(InputError, match=r"individuals sets the shape.*static"):
        jaxpop.study(simulate, {"mean": jnp.mean}, {"individuals": [5]})


@pytest.mark.slow
def test_dask_gives_the_same_table(result):
    from distributed import Client

    def simulate(key, mu):  # local, so that workers need not import this file
        return mu + jax.random.normal(key, (4,))

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as c:
        options = {"truth": "mu", "seed": 3, "replicates": 5000, "runtime": Runtime(dask=c)}
        spread = jaxpop.study(simulate, {"z": lambda x: x.mean()}, {"mu": [0, 1.0]}, **options)
    np.testing.assert_allclose(spread.table["mse"], result.table["mse"][::2], rtol=1e-10)


def test_several_devices_give_the_same_table(result):
    code = (
        "import jax, jaxpop; assert jax.device_count() == 4; print(jaxpop.study("
        "lambda key: jax.random.normal(key, (4,)), {'z': lambda x: x.mean()}, "
        "replicates=5000, seed=3).table['variance'][0])"
    )
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment)
    assert float(printed) == pytest.approx(result.table["variance"][0], rel=1e-10)


def test_a_key_gives_replicate_r_that_key_with_r_folded_in():
    def draws(**source):
        options = {"replicates": 4, "keep_replicates": True, **source}
        return jaxpop.study(jax.random.uniform, {"x": jnp.sum}, **options).replicates["estimate"]

    key = jax.random.key(7)
    with jax.enable_x64(True):
        expected = [float(jax.random.uniform(jax.random.fold_in(key, r))) for r in range(4)]
    assert draws(key=key).to_list() == draws(seed=jax.random.PRNGKey(7)).to_list() == expected
    for wrong in [{"key": key, "seed": 1}, {"key": jax.random.split(key)}, {"key": 7}]:
        with pytest.raises(InputError, match="key"):
            draws(**wrong)
