"""Inbred individuals or sibships, from one population or from several that differ by theta."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxpop import sim
from jaxpop.analysis.runtime import Runtime, computing
from jaxpop.analysis.simulate.source import (
    Markers,
    SimulatedSource,
    members,
    pedigree_key,
    sample_sizes,
    segment_keys,
)
from jaxpop.data.dataset import Dataset
from jaxpop.data.kernels import Kernel
from jaxpop.errors import InputError, require_range


def inbred_dataset(
    markers: Markers,
    *,
    individuals: Sequence[int],
    populations: int = 1,
    f: float = 0.0,
    f_ij: NDArray[np.float64] | None = None,
    theta: float = 0.0,
    rare: bool = False,
    sibs: Literal["full", "half"] | None = None,
    family_size: int = 2,
    seed: int = 0,
    runtime: Runtime,
) -> Dataset:
    """With `rare`, each locus has its own two frequencies, from the neutral spectrum."""
    sizes = sample_sizes(individuals, populations)
    require_range("theta", theta, 0, 1)
    require_range("family_size", family_size, 1)
    _refuse_conflicts(markers, f, f_ij, bool(theta or rare), sibs)
    with computing(runtime):
        pedigree_key(seed)
        sim.genotype_freqs(markers.with_null(markers.freqs), f=f, f_ij=f_ij)
    pops = np.repeat(np.arange(populations, dtype=np.int32), sizes)
    place = np.concatenate([np.arange(size) for size in sizes])
    length = markers.segment_length(populations * max(*sizes, 2 * len(markers.freqs) ** 2))
    plain = f_ij is None and not (sibs or markers.null_freq or markers.error_rate)
    as_dosages = plain and len(markers.freqs) == 2

    def draw(key: Array) -> Array:
        spreading, sampling = jax.random.split(key)
        freqs = jnp.broadcast_to(
            jnp.array(markers.freqs), (length, populations, len(markers.freqs))
        )
        if theta or rare:
            ancestral = None if rare else np.array(markers.freqs)
            freqs = sim.balding_nichols(
                spreading, loci=length, populations=populations, theta=theta, freqs=ancestral
            )
        if as_dosages:
            return sim.dosages(sampling, freqs, pops, f=f, missing_rate=markers.missing_rate)
        if sibs:
            families = [min(family_size, max(sizes))] * -(-max(sizes) // family_size)
            drawn = sim.sibships(
                sampling, markers.with_null(freqs), family_sizes=families, sibs=sibs
            )
        else:
            drawn = sim.inbred(
                sampling, markers.with_null(freqs), individuals=max(sizes), f=f, f_ij=f_ij
            )
        return drawn[:, pops, place]

    kernel = Kernel(draw)

    def segments() -> Iterator[Array]:
        for segment in count():
            genotypes, scoring = segment_keys(seed, segment)
            yield kernel(genotypes) if as_dosages else markers.observe(scoring, kernel(genotypes))

    names = [f"pop{number + 1}" for number in range(populations)]
    source = SimulatedSource(members(names, sizes), markers, segments, runtime)
    return Dataset(source, origin="simulation").with_labels(np.repeat(names, sizes).tolist())


def _refuse_conflicts(
    markers: Markers, f: float, f_ij: object, freqs_vary: bool, sibs: str | None
) -> None:
    if sibs and (f or f_ij is not None):
        raise InputError("sibs have unrelated parents, so their f is 0", "Leave out --f and --f-ij")
    if freqs_vary and (f < 0 or f_ij is not None):
        raise InputError(
            "where frequencies vary, some genotype's would be negative under f_ij or a negative f",
            "Give --f from 0 to 1, or leave out --theta and --freqs rare",
        )
    if markers.null_freq and f_ij is not None:
        raise InputError("f_ij has no values for the null allele", "Give --f, or no --null-freq")
