"""Drifting populations. Segments share one pedigree, and each is linked to the one before."""

from collections.abc import Iterator, Sequence
from itertools import count

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpop.analysis.runtime import Runtime, computing
from jaxpop.analysis.simulate.source import (
    MOST_INDIVIDUALS,
    Markers,
    SimulatedSource,
    members,
    pedigree_key,
    sample_sizes,
    segment_keys,
)
from jaxpop.data.dataset import Dataset
from jaxpop.errors import require_range
from jaxpop.sim import _checks, _drift, _random

_MOST_MEIOSES = 1 << 30


def drift_dataset(
    markers: Markers,
    *,
    populations: int,
    size: int,
    generations: int,
    individuals: Sequence[int],
    recombination: float = 0.5,
    selfing: float = 0.0,
    migration: float = 0.0,
    demes: int = 1,
    deme_generations: int | None = None,
    deme_migration: float = 0.0,
    pool: int = 1,
    seed: int = 0,
    runtime: Runtime,
) -> Dataset:
    """The options are those of `jaxpop.sim.drift`."""
    for name, value in {"populations": populations, "demes": demes}.items():
        require_range(name, value, 1)
    sizes = sample_sizes(individuals, populations * demes)
    design = _drift.Design.checked(populations, demes, size, sizes, pool)
    alive = design.all_demes * design.born
    require_range("the number of individuals in a generation", alive, 1, MOST_INDIVIDUALS)
    require_range("recombination", recombination, 0, 0.5)
    length = markers.segment_length(alive)
    carried = recombination < 0.5 and length < markers.loci
    if carried:
        meioses = 2 * alive * generations
        require_range(
            "with linkage, the number of gametes in the pedigree", meioses, 0, _MOST_MEIOSES
        )
    with computing(runtime):
        pedigree = _random.seed_of(pedigree_key(seed))
        freqs = _checks.locus_frequencies(markers.with_null(markers.freqs), length)
        history = _drift.History.checked(
            design, generations, deme_generations, selfing, migration, deme_migration
        )

    def segments() -> Iterator[Array]:
        strands = jnp.zeros((generations + 1, 2, alive), bool) if carried else None
        for segment in count():
            genotypes, scoring = segment_keys(seed, segment)
            chances = np.full(length, recombination)
            chances[0] = recombination if segment else 0.5
            drawn, strands = _drift.run(
                pedigree, _random.seed_of(genotypes), freqs, chances, design, history, strands
            )
            yield markers.observe(scoring, drawn)

    columns = _labels(populations, demes, pool)
    source = SimulatedSource(
        members(_origins(populations, demes), sizes), markers, segments, runtime
    )
    labels = {name: np.repeat(column, sizes).tolist() for name, column in columns.items()}
    return Dataset(source, origin="simulation").with_labels(labels)


def _origins(populations: int, demes: int) -> list[str]:
    pairs = np.ndindex(populations, demes)
    return [f"pop{pop + 1}" + (f"_deme{deme + 1}" if demes > 1 else "") for pop, deme in pairs]


def _labels(populations: int, demes: int, pool: int) -> dict[str, list[str]]:
    """For each deme, its label at each level, outermost first."""
    every = range(populations * demes)
    if pool > 1:
        return {"pop": [f"pool{deme // pool + 1}" for deme in every]}
    labels = {"pop": [f"pop{deme // demes + 1}" for deme in every]}
    return labels if demes == 1 else {**labels, "deme": _origins(populations, demes)}
