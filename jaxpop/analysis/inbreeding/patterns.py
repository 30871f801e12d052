"""Distinct samples, with the number of loci that share each.

Samples whose sorted counts are equal have the same estimates and the same likelihood. A genome's
worth of SNPs holds few distinct ones, so they are all that is fitted and all that is kept.
"""

import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial, reduce
from typing import IO, Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxpop.data.counting import two_alleles
from jaxpop.engine.batching import map_rows
from jaxpop.engine.devices import Tree, device_size
from jaxpop.engine.histogram import Histogram
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.memo import distinct_rows
from jaxpop.engine.sums import Accumulator, merge
from jaxpop.errors import InputError
from jaxpop.stats.counts import Counts

_CELLS_PER_BATCH = 1 << 13
_FEW_ROWS, _MANY_ROWS = 2048, 1 << 17
_COMMON_WIDTH = 32
_BYTES_IN_MEMORY = 1 << 25  # of new patterns before a merge, and of merged ones before a spill


class Patterns(NamedTuple):
    pop: NDArray[np.int32]
    loci: NDArray[np.int64]
    """How many of the population's loci have these counts."""
    alleles: NDArray[np.int32]
    """(patterns, width), commonest first."""
    homozygotes: NDArray[np.int32]

    @property
    def counts(self) -> Any:
        return Counts(self.alleles, self.homozygotes)  # type: ignore[arg-type]

    @property
    def width(self) -> int:
        return self.alleles.shape[1]

    @property
    def informative(self) -> NDArray[np.bool_]:
        """At least two alleles and two individuals."""
        n, k, _ = sizes(self.counts)
        return (n > 1) & (k > 1)

    def take(self, index: NDArray[Any]) -> "Patterns":
        rows = np.flatnonzero(index) if index.dtype == bool else index
        return Patterns._make(array.take(rows, 0) for array in self)

    def widen(self, width: int) -> "Patterns":
        padding = ((0, 0), (0, width - self.width))
        return Patterns(self.pop, self.loci, *(np.pad(array, padding) for array in self.counts))


def find_patterns(counts: Counts) -> tuple[Patterns, NDArray[np.intp]]:
    """The patterns in (loci, populations, k) counts, and the (loci, populations) index of each."""
    n_loci, n_pops, _ = counts.alleles.shape
    alleles, homozygotes = sort_alleles(counts)
    pop = np.tile(np.arange(n_pops, dtype=np.int32), n_loci)
    patterns, index = _distinct(Patterns(pop, np.ones(len(pop), np.int64), alleles, homozygotes))
    return patterns, index.reshape(n_loci, n_pops)


def count_patterns(counts: Counts) -> Patterns | Histogram:
    """The informative patterns, for a `PatternStore`."""
    if counts.alleles.shape[-1] == 2:
        n, minor, rarer = two_alleles(counts)
        columns = np.arange(n.shape[1], dtype=np.int32), n, minor, rarer
        if found := Histogram.of(columns, (n > 1) & (minor > 0)):
            return found
    patterns = find_patterns(counts)[0]
    return patterns.take(patterns.informative)


def _of_two_alleles(table: NDArray[np.int64], loci: NDArray[np.int64]) -> Patterns:
    pop, n, minor, rarer = table.astype(np.int32)
    pairs = [2 * n - minor, minor], [n - minor + rarer, rarer]
    return Patterns(pop, loci, *(np.stack(pair, 1) for pair in pairs))


def sort_alleles(counts: Counts) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """(samples, width) copies and homozygotes, commonest first, in the least power of two."""
    alleles, homozygotes = (np.asarray(x).reshape(-1, x.shape[-1]) for x in counts)
    keys = alleles.astype(np.int64) << 32 | homozygotes
    if keys.shape[1] == 2:  # sorting so short an axis is slow
        keys = np.stack([np.maximum(*keys.T), np.minimum(*keys.T)], 1)
    else:
        most = max(2, int(np.count_nonzero(alleles, axis=1).max()))
        keys = np.sort(keys)[:, ::-1][:, : 1 << (most - 1).bit_length()]
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)


def sizes(counts: Any) -> tuple[NDArray[np.int64], ...]:
    """n, k and heterozygotes of (samples, width) counts. `sum` is slow on so short an axis."""
    alleles, homozygotes = counts
    copies, k, homozygous = (
        np.einsum("sa->s", array, dtype=np.int64) for array in (alleles, alleles > 0, homozygotes)
    )
    return copies // 2, k, copies // 2 - homozygous


def widen_small(sets: Sequence[Patterns]) -> list[Patterns]:
    """Give small sets one width, so that a small file compiles each kernel once."""
    if all(patterns.width == 2 for patterns in sets):
        return list(sets)
    return [
        patterns.widen(max(patterns.width, _COMMON_WIDTH))
        if len(patterns.pop) <= _FEW_ROWS
        else patterns
        for patterns in sets
    ]


def evaluate(
    kernel: Callable[..., Tree], counts: Counts, *per_row: NDArray[Any], **static: Any
) -> Tree:
    """Run a function of (rows, width) counts in batches of one of two shapes for each width."""
    rows, width = counts.alleles.shape
    size = max(16, device_size(_CELLS_PER_BATCH, "cache") // width)
    size *= 4 if rows > _MANY_ROWS else 1
    compiled = _compiled(kernel, rows <= _FEW_ROWS, tuple(static))
    program = compiled if rows <= _FEW_ROWS else compiled.compiled_for("one thread")
    return map_rows(partial(program, **static), counts, *per_row, rows=size)


class PatternStore(Accumulator):
    """Every population's informative loci, as the estimators over loci take them.

    Each set is in the order of the populations. When merging equal patterns no longer keeps them
    small, they go to a temporary file.
    """

    def __init__(self, n_pops: int) -> None:
        self.n_pops = n_pops
        self._sets: list[Patterns] = []
        self._waiting = Histogram()
        self._bytes = 0
        self._file: IO[bytes] | None = None
        self._spills = 0

    def add(self, part: Sequence[Patterns | Histogram]) -> None:
        for one in part:
            if isinstance(one, Histogram):
                self._waiting.add(one)
            else:
                self._sets.append(one)
                self._bytes += _size([one])
        if self._waiting.is_full:
            self._drain()
        if self._bytes > _BYTES_IN_MEMORY:
            self._compact()
            if _size(self._sets) > _BYTES_IN_MEMORY:
                self._spill()

    def __enter__(self) -> "PatternStore":
        """Call when every locus has been added."""
        self._drain()
        self._compact()
        self._sets = widen_small(self._sets)
        return self

    def __exit__(self, *error: object) -> None:
        if self._file is not None:
            self._file.close()

    def __iter__(self) -> Iterator[Patterns]:
        if self._file is not None:
            self._file.seek(0)
            for _ in range(self._spills):
                yield from pickle.load(self._file)
        yield from self._sets

    def sum(self, term: Callable[..., Tree], *per_population: NDArray[Any], **options: str) -> Tree:
        if per_population and per_population[0].ndim > 1:
            sums = [self.sum(term, *row, **options) for row in zip(*per_population, strict=True)]
            return jax.tree.map(lambda *rows: np.stack(rows), *sums)

        def of_set(patterns: Patterns) -> Tree:
            ends = np.searchsorted(patterns.pop, np.arange(self.n_pops + 1, dtype=np.int32))
            per_row = (np.repeat(value, np.diff(ends)) for value in per_population)
            loci, present = patterns.loci.astype(float), np.flatnonzero(np.diff(ends))

            def by_population(terms: NDArray[Any]) -> NDArray[np.float64]:
                sums = np.zeros(self.n_pops)
                sums[present] = np.add.reduceat(loci * terms, ends[present])
                return sums

            return jax.tree.map(by_population, evaluate(term, patterns.counts, *per_row, **options))

        return reduce(merge, map(of_set, self))

    def max(self, term: Callable[[Counts], Any]) -> NDArray[np.float64]:
        greatest = np.full(self.n_pops, -np.inf)
        for patterns in self:
            np.maximum.at(greatest, patterns.pop, evaluate(term, patterns.counts))
        return np.where(np.isfinite(greatest), greatest, 0)

    def _drain(self) -> None:
        self.add([_of_two_alleles(*found) for found in self._waiting.drain()])

    def _compact(self) -> None:
        by_width: dict[int, list[Patterns]] = {}
        for patterns in self._sets:
            by_width.setdefault(patterns.width, []).append(patterns)
        joined = (Patterns(*map(np.concatenate, zip(*x, strict=True))) for x in by_width.values())
        distinct = (_distinct(patterns)[0] for patterns in joined)
        self._sets = [own.take(np.argsort(own.pop, kind="stable")) for own in distinct]
        self._bytes = 0

    def _spill(self) -> None:
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            pickle.dump(self._sets, self._file)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"the counts for f cannot be kept in a temporary file ({error.strerror or error})",
                "Free some space, or set TMPDIR to a larger folder",
            ) from error
        self._spills += 1
        self._sets = []


def _distinct(samples: Patterns) -> tuple[Patterns, NDArray[np.intp]]:
    example, index = distinct_rows([samples.pop, *samples.alleles.T, *samples.homozygotes.T])
    loci = np.bincount(index, samples.loci).astype(np.int64)
    return samples.take(example)._replace(loci=loci), index


def _size(sets: Sequence[Patterns]) -> int:
    return sum(array.nbytes for patterns in sets for array in patterns)


@cache
def _compiled(kernel: Callable[..., Tree], light: bool, static: tuple[str, ...]) -> Kernel[Tree]:
    return Kernel(kernel, light=light, static_argnames=static)
