"""What the tables of individuals are made from, and how calls give it."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxpop.analysis.individuals.causes import LocusMarks, locus_marks
from jaxpop.analysis.individuals.pairs import Pairs
from jaxpop.analysis.individuals.selfing import Population, populations_of
from jaxpop.data.counting import Batch, CountedBlock
from jaxpop.data.dataset import Dataset
from jaxpop.engine.batching import CELLS_PER_BATCH
from jaxpop.engine.devices import device_size
from jaxpop.engine.kernels import Kernel, long_run
from jaxpop.engine.runtime import side_by_side
from jaxpop.stats import individuals as stats
from jaxpop.stats import marks
from jaxpop.stats.selfing import selfing_sums

_CELLS_IN_CACHE = 1 << 19
_LOCI_AT_LEAST = 16  # or adding up the batches would cost the most


class Sums(NamedTuple):
    """Over loci. The last two are of each population, and then of all samples."""

    affinities: marks.Affinities
    expected: Any
    matching: Any
    identity: Any

    @classmethod
    def of(cls, copies: Any, called: Any, counts: Any, pops: Any) -> "Sums":
        with_all = jax.tree.map(
            lambda own: jnp.concatenate([own, own.sum(-2, keepdims=True)], -2), counts
        )
        return cls(
            marks.affinities(copies, called, counts, pops),
            marks.expected_heterozygotes(called, counts, pops),
            tuple(terms.sum(0) for terms in stats.matching_terms(with_all)),
            (marks.log_identity(with_all).sum(0), (with_all.n > 0).sum(0)),
        )


class Found(NamedTuple):
    typed: Any
    """Each individual's calls, haploid ones too."""
    own: stats.Heterozygosity
    apparent: stats.Heterozygosity
    """As far as it shows in single calls."""
    sums: Sums
    pairs: Pairs
    populations: list[Population]
    of_loci: list[LocusMarks]


@partial(Kernel, light=True)
def _sums(batch: Batch, pops: Any) -> tuple[Any, ...]:
    genes, counts, _ = batch
    copies = stats.allele_copies(genes, counts.alleles.shape[-1])
    return (
        (genes[..., 0] >= 0).sum(0),
        stats.heterozygosity_sums(genes),
        selfing_sums(genes, counts, pops),
        Sums.of(copies, stats.call_states(genes)[0], counts, pops),
    )


def of_calls(loci: CountedBlock, data: Dataset, threads: int | None) -> Found:
    def by_individual() -> tuple[Any, ...]:
        cells = max(device_size(_CELLS_IN_CACHE, "cache"), _LOCI_AT_LEAST * 2 * len(loci.pops))
        with long_run(len(loci.loci) * len(loci.pops) > CELLS_PER_BATCH):
            typed, own, selfing, sums = loci.sum(_sums, cells)
        populations = populations_of(loci, data.populations, selfing, own.loci)
        return typed, own, sums, populations, locus_marks(loci, data, populations)

    steps: list[Any] = [by_individual, partial(Pairs.of, loci, data)]
    (typed, own, sums, populations, of_loci), pairs = side_by_side(steps, threads)
    return Found(typed, own, own, sums, pairs, populations, of_loci)
