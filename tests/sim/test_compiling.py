"""Every simulator under a plain `jit` and `vmap`, compiled as a user's run is.

The tests' own compiler flags hide a compilation that never ends, so this takes a subprocess.
"""

import subprocess
import sys
from pathlib import Path

import pytest

from jaxpop import sim

SCRIPT = """
import sys
from functools import partial
import jax, numpy as np
from jaxpop import sim
from tests.pure_calls import CALLS, make_data

jax.config.update("jax_enable_x64", sys.argv[1] == "64")
data, keys = make_data(), jax.random.split(jax.random.key(0), 3)
for name in sys.argv[2:]:
    simulate = partial(CALLS[sim][name], getattr(sim, name))
    alone = jax.jit(simulate)(data._replace(key=keys[1]))
    many = lambda key, f, data: simulate(data._replace(key=key, f=f))
    batch = jax.jit(jax.vmap(many, (0, 0, None)))(keys, np.array([0, data.f, 0.2]), data)
    for one, rows in zip(*map(jax.tree.leaves, (alone, batch)), strict=True):
        np.testing.assert_allclose(rows[1], one, rtol=1e-4, atol=1e-6, err_msg=name)
    print(name, flush=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("bits", [32, 64])
def test_every_simulator_compiles_with_no_flag_set(bits, users_environment):
    names = [name for name in sim.__all__ if name.islower()]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, str(bits), *names],
        capture_output=True,
        text=True,
        timeout=600,
        env=users_environment,
        cwd=Path(__file__).parents[2],
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == names
