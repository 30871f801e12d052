"""Makes simulated_snails.gen: six ponds of partly selfing snails, with a null allele at ms7."""

from itertools import pairwise
from pathlib import Path

import jax
import numpy as np

import jaxpop
from jaxpop import sim

LOCI, PONDS, ALLELES = 10, ["Alder", "Birch", "Cedar", "Dock", "Elm", "Fern"], 7

drift_key, scoring_key = jax.random.split(jax.random.key(1))
freqs = np.random.default_rng(1).dirichlet(np.full(ALLELES, 2.0), LOCI)
null = np.where(np.arange(LOCI) == 6, 0.25, 0.0)
snails = sim.drift(
    drift_key,
    sim.with_null_allele(freqs, null),
    loci=LOCI,
    populations=len(PONDS),
    size=120,
    generations=20,
    individuals=[30, 24, 36, 28, 20, 32],
    selfing=0.15,
)
calls = np.asarray(sim.observe(scoring_key, snails.genotypes, alleles=ALLELES, missing_rate=0.02))
ponds = [PONDS[pond] for pond in snails.pops]
pairs = pairwise([*ponds, None])  # Genepop names a population after its last sample
data = jaxpop.Dataset.from_arrays(
    np.where(calls < 0, -1, 120 + 2 * calls),
    ponds,
    samples=[pond if pond != after else f"snail{n}" for n, (pond, after) in enumerate(pairs, 1)],
    loci=[f"ms{number}" for number in range(1, LOCI + 1)],
)
path = Path(__file__).with_name("simulated_snails.gen")
jaxpop.write(data, path)
_, body = path.read_text().split("\n", 1)
path.write_text(f"Simulated snails (not real data), made by make_snails.py\n{body}")
