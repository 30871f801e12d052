"""Makes simulated_stand.csv and its densities: plants that outcross more where they are crowded.

The logit of t is -1 + 0.5 x density.
"""

from pathlib import Path

import jax
import numpy as np
import polars as pl

from jaxpop import sim

FAMILIES, SEEDS, LOCI = 40, 8, 4

density = np.random.default_rng(1).uniform(0.2, 6, FAMILIES).round(1)
plants = sim.progeny(
    jax.random.key(1),
    [0.5, 0.3, 0.2],
    loci=LOCI,
    families=FAMILIES,
    family_size=SEEDS,
    t=jax.nn.sigmoid(-1 + 0.5 * density),
    maternal_f=0.25,
)
mothers = [f"plant{number}" for number in range(1, FAMILIES + 1)]
rows = []
for mother, own, seeds in zip(mothers, plants.mothers, plants.offspring, strict=True):
    for number, calls in enumerate([own, *seeds]):
        names = [f"{mother}_{number}", mother] if number else [mother, None]
        rows.append(names + [f"{a}/{b}" for a, b in np.sort(120 + 2 * calls)])
titles = ["id", "mother", *(f"ms{number}" for number in range(1, LOCI + 1))]
folder = Path(__file__).parent
pl.DataFrame(rows, titles, orient="row").write_csv(folder / "simulated_stand.csv")
densities = pl.DataFrame({"mother": mothers, "density": density}).sort("density", "mother")
densities.write_csv(folder / "simulated_stand_density.csv")
