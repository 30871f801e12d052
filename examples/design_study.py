"""How many families and loci give t a standard error of 0.05? One vmapped, jitted function."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxpop import sim
from jaxpop.stats import mating

jax.config.update("jax_enable_x64", True)
FAMILIES, LOCI, REPLICATES = np.array([20, 30, 40]), np.array([1, 2, 3]), 100


def replicate(key, families, loci):
    """Shapes cannot be traced, so simulate the largest design and set the rest missing."""
    most = {"families": FAMILIES.max(), "loci": LOCI.max()}
    plants = sim.progeny(key, [0.5, 0.5], family_size=10, t=0.7, **most)
    scored = (jnp.arange(FAMILIES.max()) < families)[:, None] & (jnp.arange(LOCI.max()) < loci)
    offspring = jnp.where(scored[:, None, :, None], plants.offspring, -1)
    mothers = jnp.where(scored[..., None], plants.mothers, -1)
    progeny = mating.Progeny(offspring, mothers, candidates=mothers[:, :, None])  # known mothers
    return mating.fit(progeny, 2).parameters.t


@jax.jit
def standard_errors(keys, families, loci):
    over_keys = jax.vmap(replicate, (0, None, None))
    return jax.vmap(over_keys, (None, 0, 0))(keys, families, loci).std(-1, ddof=1)


grid = np.meshgrid(FAMILIES, LOCI)
keys = jax.random.split(jax.random.key(0), REPLICATES)
se = np.reshape(standard_errors(keys, *map(np.ravel, grid)), grid[0].shape)
for loci, row in zip(LOCI, se, strict=True):
    enough = FAMILIES[row <= 0.05]
    print(f"{loci} loci: se {row.round(3)}; families of 10 needed:", min(enough, default="more"))
