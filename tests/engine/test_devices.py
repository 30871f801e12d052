"""What can be checked of other devices without one."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import jaxpop
from tests.genotypes import random_genotypes

ROOT = Path(__file__).parents[2]


def mixed_data():
    genotypes, pops = random_genotypes(0, n_loci=20)
    genotypes[-1, :, 1] = -2
    labels = {"region": pops // 2, "site": pops}
    return jaxpop.Dataset.from_arrays(genotypes, labels, chrom=[1] * 20, pos=np.arange(1, 21))


def results(data):
    yield jaxpop.analyze(data)
    yield jaxpop.fstats(
        data.group_by("site"), distances=True, window=8, bootstrap=16, permutations=16
    )


def test_kernels_lower_for_cuda(lowered_for_cuda):
    """The fixture lowers the kernels of every other test too."""
    jaxpop.fstats(mixed_data(), estimator="M")
    jaxpop.info(jaxpop.Dataset.from_arrays(np.zeros((1, 900)), np.arange(900) // 30))
    platforms = {mark.suffix[1:]: mark.read_text() for mark in lowered_for_cuda.iterdir()}
    assert {"count_chosen_words", "_sum_tiles"} <= set(platforms)
    assert set(platforms.values()) == {"cuda"}


SHARDED = """
import sys, jax
from tests.engine.test_devices import mixed_data, results

put, spread = jax.device_put, []
jax.device_put = lambda tree, where: spread.append(where.num_devices) or put(tree, where)
for number, result in enumerate(results(mixed_data())):
    result.write(f"{sys.argv[1]}/{number}", "parquet")
assert set(spread) == {4}
"""


def test_four_devices_give_the_result_of_one(tmp_path):
    settings = {"JAX_NUM_CPU_DEVICES": "4", "JAX_COMPILATION_CACHE_DIR": str(ROOT / ".jax_cache")}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
    command = [sys.executable, "-c", SHARDED, tmp_path]
    subprocess.run(command, check=True, cwd=ROOT, env=os.environ | settings)
    for number, result in enumerate(results(mixed_data())):
        for name, table in result.tables.items():
            sharded = pl.read_parquet(tmp_path / f"{number}/{name}.parquet")
            assert_frame_equal(sharded, table.collect(), rel_tol=1e-9, abs_tol=1e-12)
