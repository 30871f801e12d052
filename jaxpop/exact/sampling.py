"""Independent tables from Levene's distribution, for many samples at once.

Small samples pair their genes on the device, in a few compiled shapes. Large ones are drawn a cell
at a time, at a cost that does not grow with the individuals. Keys depend on content alone.
"""

import hashlib
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby, islice
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxpop.engine.devices import device_kind, device_size, put
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.runtime import map_on_threads, thread_count
from jaxpop.exact.levene import Floats, Ints
from jaxpop.exact.scores import Null, cell_score
from jaxpop.stats.hwe.null_scores import Scores, null_scores
from jaxpop.stats.prng import Seed, forks_on_host

ROUND = 256
"""Tables drawn from one key. With more, XLA would split each small step between threads."""
_ROUNDS_PER_BATCH = 128
_BATCHES_AHEAD = 4
_LARGE_PIECE = 64 * ROUND

_Rounds = tuple[list[Seed], Array, Array | None]
"""Seeds, allele counts and the cells' weights."""
_Batch = tuple[Sequence[int], tuple[Any, ...]]
"""The request of each round, and the arguments of `_draw_rounds`."""


class Request(NamedTuple):
    alleles: Ints
    """All present, and ascending."""
    draws: int
    """Rounded up to whole rounds."""
    replicate: int = 0
    """Requests for the same alleles get the same tables, unless this differs."""
    weights: Floats | None = None
    """Symmetric (k, k) weights of the cells, for the statistic `weighted`."""

    @property
    def rounds(self) -> int:
        return -(-self.draws // ROUND)

    @property
    def by_cells(self) -> bool:
        """Whether that is quicker than pairing the genes."""
        return pairings(self.alleles) > break_even(len(self.alleles))


def pairings(alleles: Ints) -> float:
    """The pairs that hold a gene of other than the last allele, which cost the urn a step each."""
    return float(alleles.sum() - alleles[-1] ** 2 / alleles.sum()) / 2


def draw(
    requests: Sequence[Request], statistics: Sequence[str], seed: int
) -> Iterator[tuple[int, Null]]:
    """Each request's index with its tables, in one or more pieces, with these two-sided scores.

    The device works ahead, so the caller's work on one piece overlaps the drawing of the next.
    """
    batches = _batches(requests, tuple(statistics), seed)
    # Kernels of short steps cannot be split between cores, but those of different threads overlap.
    threads = min(_BATCHES_AHEAD, thread_count())
    for owners, scores in map_on_threads(_draw_batch, batches, threads, _BATCHES_AHEAD):
        yield from _pieces(requests, owners, scores)
    for index, request in enumerate(requests):
        if request.by_cells:
            rng, draws = np.random.default_rng(_key(seed, request)), request.rounds * ROUND
            for start in range(0, draws, _LARGE_PIECE):
                size = min(_LARGE_PIECE, draws - start)
                yield index, draw_by_cells(rng, request.alleles, size, statistics, request.weights)


def _batches(
    requests: Sequence[Request], statistics: tuple[str, ...], seed: int
) -> Iterator[_Batch]:
    shapes = [_shape(request.alleles) for request in requests]
    paired = [i for i, request in enumerate(requests) if not request.by_cells]
    order = sorted(paired, key=lambda i: (shapes[i], len(requests[i].alleles)))
    size = device_size(_ROUNDS_PER_BATCH, "cache")
    for (width, max_n), indices in groupby(order, shapes.__getitem__):
        rounds = ((i, number) for i in indices for number in range(requests[i].rounds))
        while batch := list(islice(rounds, size)):
            owners, numbers = zip(*batch, strict=True)
            keys, alleles = np.zeros((size, 2), np.uint32), np.zeros((size, width), np.int32)
            weights = np.zeros((size, width, width)) if "weighted" in statistics else None
            for index, rows in _runs(owners):
                request = requests[index]
                present = slice(-len(request.alleles), None)
                keys[rows], alleles[rows, present] = _key(seed, request), request.alleles
                if weights is not None:
                    weights[rows, present, present] = request.weights
            keys[: len(batch), 1] += np.array(numbers, np.uint32)
            arrays = put((forks_on_host(keys, 2), alleles, weights))
            yield owners, (arrays, statistics, max_n, device_kind() == "gpu")


def _draw_batch(batch: _Batch) -> tuple[Sequence[int], Scores]:
    owners, arguments = batch
    return owners, jax.block_until_ready(_draw_rounds.compiled_for("large, one piece")(*arguments))


def _runs(owners: Sequence[int]) -> Iterator[tuple[int, slice]]:
    stop = 0
    for index, rounds in groupby(owners):
        yield index, slice(stop, stop := stop + len(list(rounds)))


def _shape(alleles: Ints) -> tuple[int, int]:
    """The padded number of alleles, and the bound on individuals."""
    n = alleles.sum() // 2
    max_n = next(bound for bound in (127, 32_767, 2**30) if n <= bound)
    return max(16 if max_n == 127 else 4, 1 << (len(alleles) - 1).bit_length()), max_n


def _key(seed: int, request: Request) -> np.ndarray:
    text = repr((int(seed), request.alleles.tolist(), int(request.replicate)))
    return np.frombuffer(hashlib.blake2b(text.encode(), digest_size=8).digest(), "<u4")


@partial(Kernel, wide=True, staged=True, static_argnums=(1, 2, 3))
def _draw_rounds(rounds: _Rounds, statistics: tuple[str, ...], max_n: int, at_once: bool) -> Scores:
    def one_round(arrays: _Rounds) -> Scores:
        return null_scores(*arrays, statistics=statistics, draws=ROUND, max_n=max_n)

    # One round at a time stays in a CPU's cache.
    return jax.vmap(one_round)(rounds) if at_once else lax.map(one_round, rounds)


def _pieces(
    requests: Sequence[Request], owners: Sequence[int], scores: Scores
) -> Iterator[tuple[int, Null]]:
    cells, homozygotes = jax.tree.map(np.asarray, scores)
    for index, rows in _runs(owners):
        alleles = requests[index].alleles
        own = homozygotes[rows, -len(alleles) :].swapaxes(0, 1).reshape(len(alleles), -1)
        yield index, Null(alleles, {name: cells[name][rows].ravel() for name in cells}, own)


def break_even(k: int) -> int:
    """The pairings of genes that cost as much as drawing the cells of a table of k alleles."""
    return 100 * (k + 1)


def draw_by_cells(
    rng: np.random.Generator,
    alleles: Ints,
    draws: int,
    statistics: Sequence[str],
    weights: Floats | None,
) -> Null:
    """With the scores of `stats.hwe`'s draws."""
    terms = {name: cell_score(name, alleles) for name in statistics if name != "weighted"}
    if weights is not None and "weighted" in statistics:
        terms["weighted"] = lambda row, column, counts: weights[row, column] * counts
    cells = {name: np.zeros(draws) for name in terms}
    homozygotes = np.empty((len(alleles), draws), np.int32)
    for row, column, counts in _cells(rng, alleles, draws):
        if row == column:
            homozygotes[row] = counts
        for name, term in terms.items():
            cells[name] += term(row, column, counts)
    return Null(alleles, cells, homozygotes)


def _cells(rng: np.random.Generator, alleles: Ints, draws: int) -> Iterator[tuple[int, int, Ints]]:
    """An allele's copies fall at random among the first and second genes of the individuals left.

    Where the two overlap are its homozygotes. The partners of its other copies are a sample of
    the other alleles' genes.
    """
    left = np.repeat(alleles[:, None], draws, axis=1).astype(np.int64)
    last = len(alleles) - 1
    for row, copies in enumerate(left[:last]):
        others = left[row + 1 :].sum(0)
        n = (copies + others) // 2
        first = rng.hypergeometric(n, n, copies)
        homozygotes = rng.hypergeometric(first, n - first, copies - first)
        yield row, row, homozygotes
        single = copies - 2 * homozygotes
        for column in range(row + 1, last + 1):
            others -= left[column]
            counts = rng.hypergeometric(left[column], others, single) if column < last else single
            left[column] -= counts
            single = single - counts
            yield row, column, counts
    yield last, last, left[last] // 2
