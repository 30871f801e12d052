"""The samples of a block, a locus in a population each, and their tests.

Samples with the same genotype counts are tested once.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.hwe.estimates import distinct_columns, run_in_one_shape
from jaxpop.analysis.hwe.levene import Floats, Ints
from jaxpop.analysis.hwe.multiallelic import exact_p_values
from jaxpop.analysis.hwe.options import ASYMPTOTIC, METHODS, ONE_SIDED, Options
from jaxpop.analysis.hwe.scores import Sample
from jaxpop.data.counting import CountedBlock, Group
from jaxpop.data.kernels import Kernel, device_kind
from jaxpop.stats.counts import Counts, biallelic_tables
from jaxpop.stats.hwe import asymptotic_log_p, biallelic_log_p

_BATCH = {"cpu": (32, 128), "gpu": (1, 1 << 16)}
"""Runs of samples in a batch, and the samples of a run, which take their steps together."""
_CALLS_AT_ONCE = 1 << 22


class Biallelic(NamedTuple):
    """Samples with at most two alleles."""

    n: Ints
    minor: Ints
    """Copies of the rarer allele."""
    homozygotes: Ints
    """Of the rarer allele."""


class Outcomes(NamedTuple):
    """(distinct samples, tests). Without a test, the numbers are NaN and the method is -1."""

    log_p: Floats
    error: Floats
    method: NDArray[np.int8]


@dataclass(frozen=True)
class Samples:
    """The distinct samples are numbered with those of `biallelic` first."""

    index: Ints
    """(loci, populations): the number of each sample."""
    biallelic: Biallelic
    multiallelic: list[Sample]

    @classmethod
    def of(cls, block: CountedBlock) -> "Samples":
        n, minor, homozygotes, rich = block.gather(_as_biallelic)
        index = np.empty(n.shape, np.int64)
        simple = ~rich if rich.any() else slice(None)
        biallelic, found = _distinct(*(array[simple].ravel() for array in (n, minor, homozygotes)))
        index[simple] = found.reshape(index[simple].shape)
        numbers: dict[bytes, tuple[int, Sample]] = {}
        for locus, pop, table in _tables(block, rich):
            new = len(biallelic.n) + len(numbers), Sample(table)
            index[locus, pop] = numbers.setdefault(table.tobytes(), new)[0]
        return cls(index, biallelic, [sample for _, sample in numbers.values()])

    @cached_property
    def sizes(self) -> Ints:
        """(4, distinct samples): individuals, alleles, heterozygotes and the commonest's copies."""
        n, minor, homozygotes = self.biallelic
        simple = n, np.sign(n) + np.sign(minor), minor - 2 * homozygotes, 2 * n - minor
        rich = [
            (one.table.sum(), len(one.table), one.table.sum() - one.table.trace(), one.alleles[-1])
            for one in self.multiallelic
        ]
        return np.concatenate([simple, np.array(rich, int).reshape(-1, 4).T], axis=1)

    def test(self, options: Options) -> Outcomes:
        pieces = _test_biallelic(self.biallelic, options), _test_rich(self.multiallelic, options)
        return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)


def _as_biallelic(group: Group) -> tuple[Ints, Ints, Ints, NDArray[np.bool_]]:
    """Each sample's `Biallelic` fields, and whether it has too many alleles for them."""
    alleles, homozygotes = map(np.asarray, group.counts)
    if group.width == 2:
        n = (alleles[..., 0] + alleles[..., 1]) >> 1
        rarer = np.minimum(homozygotes[..., 0], homozygotes[..., 1])
        return n, np.minimum(alleles[..., 0], alleles[..., 1]), rarer, np.zeros(n.shape, bool)
    genes = alleles.sum(-1)
    rarer = homozygotes.sum(-1) - homozygotes.max(-1)
    return genes // 2, genes - alleles.max(-1), rarer, np.count_nonzero(alleles, axis=-1) > 2


def _distinct(n: Ints, minor: Ints, homozygotes: Ints) -> tuple[Biallelic, Ints]:
    """In order of the rarer allele's copies, so the monomorphic ones come first."""
    distinct, index = distinct_columns(np.stack([minor, homozygotes, n]))
    minor, homozygotes, n = distinct.astype(np.int64)  # a block's counts may be of any width
    return Biallelic(n, minor, homozygotes), index


def _tables(block: CountedBlock, rich: NDArray[np.bool_]) -> list[tuple[int, int, Ints]]:
    """The locus, population and `Sample` table of each marked sample."""
    loci, tables = np.flatnonzero(rich.any(1)), []
    size = max(1, _CALLS_AT_ONCE // len(block.pop_index))
    for start in range(0, len(loci), size):
        genes, pops = block.genes(loci[start : start + size])
        members = np.split(np.argsort(pops, kind="stable"), np.cumsum(np.bincount(pops))[:-1])
        for locus, calls in zip(loci[start : start + size].tolist(), genes, strict=True):
            for pop in np.flatnonzero(rich[locus]).tolist():
                tables.append((locus, pop, _table(calls[members[pop]])))
    return tables


def _table(calls: NDArray[np.int16]) -> Ints:
    calls = calls[calls[:, 1] >= 0]
    copies = np.bincount(calls.ravel())
    k = np.count_nonzero(copies)
    first, second = (np.argsort(np.argsort(copies, kind="stable")) - (len(copies) - k))[calls.T]
    cells = np.maximum(first, second) * k + np.minimum(first, second)
    return np.bincount(cells, minlength=k * k).reshape(k, k)


@partial(Kernel, static_argnums=(0, 1, 2))
def _recurrence(tests: tuple[str, ...], mid_p: bool, runs: int, samples: Biallelic) -> jax.Array:
    alike = [ONE_SIDED[test][1] if test in ONE_SIDED else test for test in tests]

    def of_run(run: Biallelic) -> jax.Array:
        n, minor, homozygotes = run
        counts = Counts(
            jnp.stack([minor, 2 * n - minor], axis=-1),
            jnp.stack([homozygotes, n - minor + homozygotes], axis=-1),
        )
        log_p = biallelic_log_p(counts, tests=[t for t in alike if t != ASYMPTOTIC], mid_p=mid_p)
        if ASYMPTOTIC in tests:
            log_p[ASYMPTOTIC] = asymptotic_log_p(biallelic_tables(counts))
        return jnp.stack([log_p[test] for test in alike], axis=-1)

    in_runs = jax.tree.map(lambda field: field.reshape(runs, -1), samples)
    return jax.lax.map(of_run, in_runs).reshape(-1, len(tests))


def _test_biallelic(samples: Biallelic, options: Options) -> Outcomes:
    shape = len(samples.n), len(options.tests)
    outcomes = Outcomes(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, -1, np.int8))
    tested = slice(np.searchsorted(samples.minor, 1), None)
    if len(samples.n[tested]):
        runs, size = _BATCH[device_kind()]
        kernel = partial(_recurrence, options.tests, options.mid_p, runs)
        order = tested.start + _by_length(Biallelic(*(field[tested] for field in samples)))
        ordered = Biallelic(*(field[order] for field in samples))
        outcomes.log_p[order] = run_in_one_shape(kernel, runs * size, ordered)
        exact = np.array(options.tests) != ASYMPTOTIC
        outcomes.error[tested] = np.where(exact, 0, np.nan)
        outcomes.method[tested] = np.where(exact, *map(METHODS.index, ("recurrence", "asymptotic")))
    return outcomes


def _by_length(samples: Biallelic) -> Ints:
    """The order of the samples by the steps of their recurrences: a run waits for its longest."""
    n, minor, homozygotes = (field.astype(np.float32) for field in samples)
    freq = minor / (2 * n)
    distance = np.abs(homozygotes - n * freq**2)
    steps = distance + np.sqrt(distance**2 + 60 * n * (freq * (1 - freq)) ** 2)
    return np.argsort((16 * np.sqrt(steps)).astype(np.uint16), kind="stable")


_asymptotic = Kernel(asymptotic_log_p)


def _test_rich(samples: list[Sample], options: Options) -> Outcomes:
    shape = len(samples), len(options.tests)
    outcomes = Outcomes(np.empty(shape), np.empty(shape), np.empty(shape, np.int8))
    for row, found in enumerate(exact_p_values(samples, options)):
        for column, test in enumerate(options.tests):
            log_p, error, method = found.get(test) or _by_chi_square(samples[row])
            outcomes.log_p[row, column], outcomes.error[row, column] = log_p, error
            outcomes.method[row, column] = METHODS.index(method)
    return outcomes


def _by_chi_square(sample: Sample) -> tuple[float, float, str]:
    k = len(sample.table)
    padded = np.pad(sample.table, (0, max(32, 1 << (k - 1).bit_length()) - k))
    return float(_asymptotic(padded)), np.nan, "asymptotic"
