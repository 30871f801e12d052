"""The samples of a block, a locus in a population each, and their tests.

Samples with the same genotype counts share their tests.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxpop.data.counting import CountedBlock, Group, two_alleles
from jaxpop.engine.batching import CELLS_PER_BATCH, cut
from jaxpop.engine.memo import Memo
from jaxpop.exact.biallelic import Biallelic, log_p_values
from jaxpop.exact.levene import Floats, Ints
from jaxpop.exact.multiallelic import p_values
from jaxpop.exact.scores import Sample
from jaxpop.exact.settings import ASYMPTOTIC, METHODS, Settings


class Outcomes(NamedTuple):
    """(samples, tests). Without a test, the numbers are NaN and the method is -1."""

    log_p: Floats
    error: Floats
    method: NDArray[np.int8]


@dataclass(frozen=True)
class Samples:
    """By locus, then population."""

    n_pops: int
    biallelic: Biallelic
    """Every sample, with those of more alleles as monomorphic."""
    multiallelic: list[Sample]
    """The distinct ones."""
    places: Ints
    """The places of the samples of more than two alleles."""
    kinds: Ints
    """Which of `multiallelic` each of those is."""

    @classmethod
    def of(cls, block: CountedBlock) -> "Samples":
        n, minor, homozygotes, has_more = block.gather(_as_biallelic)
        numbers: dict[bytes, tuple[int, Sample]] = {}
        kinds = [
            numbers.setdefault(sample.table.tobytes(), (len(numbers), sample))[0]
            for sample in _marked_samples(block, has_more)
        ]
        if kinds:
            minor[has_more] = homozygotes[has_more] = 0
        return cls(
            n_pops=n.shape[1],
            biallelic=Biallelic(n.ravel(), minor.ravel(), homozygotes.ravel()),
            multiallelic=[sample for _, sample in numbers.values()],
            places=np.flatnonzero(has_more),
            kinds=np.array(kinds, np.int64),
        )

    @cached_property
    def sizes(self) -> Ints:
        """(4, samples): individuals, alleles, heterozygotes and the commonest's copies."""
        n, minor, homozygotes = self.biallelic
        simple = n, np.sign(n) + np.sign(minor), minor - 2 * homozygotes, 2 * n - minor
        of_kinds = [
            (one.table.sum(), len(one.table), one.table.sum() - one.table.trace(), one.alleles[-1])
            for one in self.multiallelic
        ]
        sizes = np.array(simple)
        sizes[:, self.places] = np.array(of_kinds, int).reshape(-1, 4)[self.kinds].T
        return sizes

    def test(self, settings: Settings, memo: Memo) -> Outcomes:
        """`memo` holds the log P of biallelic samples under these settings."""
        outcomes = _test_biallelic(self.biallelic, settings, memo)
        of_kinds = _test_multiallelic(self.multiallelic, settings)
        for every, distinct in zip(
            jax.tree.leaves(outcomes), jax.tree.leaves(of_kinds), strict=True
        ):
            every[self.places] = distinct[self.kinds]
        return outcomes


def _as_biallelic(group: Group) -> tuple[NDArray[Any], ...]:
    """Each sample's `Biallelic` fields, and whether it has too many alleles for them."""
    alleles, homozygotes = map(np.asarray, group.counts)
    if group.width == 2:
        return *two_alleles(group.counts), np.zeros(alleles.shape[:2], bool)
    genes = alleles.sum(-1)
    rarer = homozygotes.sum(-1) - homozygotes.max(-1)
    return genes // 2, genes - alleles.max(-1), rarer, np.count_nonzero(alleles, axis=-1) > 2


def _marked_samples(block: CountedBlock, marked: NDArray[np.bool_]) -> Iterator[Sample]:
    if not marked.any():
        return
    pops, loci = block.pops, np.flatnonzero(marked.any(1))
    members = np.split(np.argsort(pops, kind="stable"), np.cumsum(np.bincount(pops))[:-1])
    for rows in cut(loci, max(1, CELLS_PER_BATCH // len(block.pop_index))):
        for locus, calls in zip(rows.tolist(), block.genes(rows), strict=True):
            yield from (Sample.of(calls[members[pop]]) for pop in np.flatnonzero(marked[locus]))


def _test_biallelic(samples: Biallelic, settings: Settings, memo: Memo) -> Outcomes:
    log_p = memo.recall(samples, lambda places: log_p_values(samples.take(places), settings))
    exact = np.array(settings.tests) != ASYMPTOTIC
    method = np.where(exact, *map(METHODS.index, ("recurrence", "asymptotic"))).astype(np.int8)
    methods = np.frombuffer(method.tobytes() * len(log_p), np.int8).reshape(log_p.shape)
    error = log_p - log_p  # 0 where there is a test
    error[:, ~exact] = np.nan
    return Outcomes(log_p, error, methods | -np.isnan(log_p).view(np.int8))


def _test_multiallelic(samples: list[Sample], settings: Settings) -> Outcomes:
    shape = len(samples), len(settings.tests)
    outcomes = Outcomes(np.empty(shape), np.empty(shape), np.empty(shape, np.int8))
    for row, found in enumerate(p_values(samples, settings)):
        for column, test in enumerate(settings.tests):
            log_p, error, method = found[test]
            outcomes.log_p[row, column], outcomes.error[row, column] = log_p, error
            outcomes.method[row, column] = METHODS.index(method)
    return outcomes
