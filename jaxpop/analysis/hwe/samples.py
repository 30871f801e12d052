"""The samples of a block, a locus in a population each, and their tests.

Samples with the same genotype counts share their tests.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.hwe.estimates import run_in_one_shape
from jaxpop.analysis.hwe.levene import Floats, Ints
from jaxpop.analysis.hwe.multiallelic import exact_p_values
from jaxpop.analysis.hwe.options import ASYMPTOTIC, METHODS, ONE_SIDED, Options
from jaxpop.analysis.hwe.scores import Sample
from jaxpop.analysis.memo import Memo
from jaxpop.data.counting import CountedBlock, Group
from jaxpop.data.kernels import Kernel, device_kind
from jaxpop.stats.counts import Counts, biallelic_tables
from jaxpop.stats.hwe import asymptotic_log_p, biallelic_log_p

_BATCH = {"cpu": (16, 512), "gpu": (1, 1 << 16)}
"""Runs of samples in a batch, and the samples of a run, which take their steps together."""
_CALLS_AT_ONCE = 1 << 22


class Biallelic(NamedTuple):
    """Samples with at most two alleles."""

    n: Ints
    minor: Ints
    """Copies of the rarer allele."""
    homozygotes: Ints
    """Of the rarer allele."""

    def take(self, places: Ints) -> "Biallelic":
        return Biallelic(*(field.take(places) for field in self))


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
    rich: Ints
    """The places of the samples of more than two alleles."""
    kinds: Ints
    """Which of `multiallelic` each of those is."""

    @classmethod
    def of(cls, block: CountedBlock) -> "Samples":
        n, minor, homozygotes, rich = block.gather(_as_biallelic)
        numbers: dict[bytes, tuple[int, Sample]] = {}
        kinds = [
            numbers.setdefault(table.tobytes(), (len(numbers), Sample(table)))[0]
            for table in _tables(block, rich)
        ]
        minor[rich] = homozygotes[rich] = 0
        return cls(
            n_pops=n.shape[1],
            biallelic=Biallelic(n.ravel(), minor.ravel(), homozygotes.ravel()),
            multiallelic=[sample for _, sample in numbers.values()],
            rich=np.flatnonzero(rich),
            kinds=np.array(kinds, np.int64),
        )

    @cached_property
    def sizes(self) -> Ints:
        """(4, samples): individuals, alleles, heterozygotes and the commonest's copies."""
        n, minor, homozygotes = self.biallelic
        simple = n, np.sign(n) + np.sign(minor), minor - 2 * homozygotes, 2 * n - minor
        rich = [
            (one.table.sum(), len(one.table), one.table.sum() - one.table.trace(), one.alleles[-1])
            for one in self.multiallelic
        ]
        sizes = np.array(simple, np.int64)
        sizes[:, self.rich] = np.array(rich, int).reshape(-1, 4)[self.kinds].T
        return sizes

    def test(self, options: Options, memo: Memo) -> Outcomes:
        """`memo` holds the log P of biallelic samples under these options."""
        outcomes = _test_biallelic(self.biallelic, options, memo)
        rich = _test_rich(self.multiallelic, options)
        for every, distinct in zip(jax.tree.leaves(outcomes), jax.tree.leaves(rich), strict=True):
            every[self.rich] = distinct[self.kinds]
        return outcomes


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


def _tables(block: CountedBlock, rich: NDArray[np.bool_]) -> list[Ints]:
    """The `Sample` table of each marked sample."""
    loci, tables = np.unique(np.flatnonzero(rich) // rich.shape[1]), []
    size = max(1, _CALLS_AT_ONCE // len(block.pop_index))
    for start in range(0, len(loci), size):
        genes, pops = block.genes(loci[start : start + size])
        members = np.split(np.argsort(pops, kind="stable"), np.cumsum(np.bincount(pops))[:-1])
        for locus, calls in zip(loci[start : start + size].tolist(), genes, strict=True):
            tables += [_table(calls[members[pop]]) for pop in np.flatnonzero(rich[locus])]
    return tables


def _table(calls: NDArray[np.int16]) -> Ints:
    calls = calls[calls[:, 1] >= 0]
    copies = np.bincount(calls.ravel())
    k = np.count_nonzero(copies)
    first, second = (np.argsort(np.argsort(copies, kind="stable")) - (len(copies) - k))[calls.T]
    cells = np.maximum(first, second) * k + np.minimum(first, second)
    return np.bincount(cells, minlength=k * k).reshape(k, k)


@partial(Kernel, wide=True, static_argnums=(0, 1, 2))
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


def _test_biallelic(samples: Biallelic, options: Options, memo: Memo) -> Outcomes:
    log_p = memo.recall(samples, lambda places: _log_p(samples.take(places), options))
    tested, exact = samples.minor[:, None] > 0, np.array(options.tests) != ASYMPTOTIC
    method = np.where(exact, *map(METHODS.index, ("recurrence", "asymptotic"))).astype(np.int8)
    return Outcomes(log_p, np.where(tested & exact, 0, np.nan), tested * (method + 1) - 1)


def _log_p(samples: Biallelic, options: Options) -> Floats:
    log_p = np.full((len(samples.n), len(options.tests)), np.nan)
    tested = np.flatnonzero(samples.minor)
    if len(tested):
        runs, size = _BATCH[device_kind()]
        kernel = partial(_recurrence, options.tests, options.mid_p, runs)
        order = tested[_by_length(samples.take(tested))]
        ordered = Biallelic(*(field.astype(np.int64) for field in samples.take(order)))
        log_p[order] = run_in_one_shape(kernel, runs * size, ordered)
    return log_p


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
