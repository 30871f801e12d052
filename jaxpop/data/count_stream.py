"""Counted blocks as the plain `Counts` that the pure functions take."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from jaxpop.data.counting import CountedBlock
from jaxpop.errors import InputError
from jaxpop.stats.counts import Counts

Run = tuple[pl.DataFrame, Counts]
"""Some loci, and their (loci, populations, alleles) counts."""


def as_run(counted: CountedBlock, n_pops: int, n_alleles: int | None) -> Run:
    """The allele axis is as long as the longest list of `alleles`, unless its length is given."""
    named = counted.loci["alleles"].str.count_matches(",", literal=True).to_numpy() + 1
    width = n_alleles or max(2, int(named.max()))
    shape = (len(named), n_pops, width)
    whole = Counts._make(np.zeros(shape, np.int32) for _ in Counts._fields)
    for rows, counts, _ in counted.groups:
        if (beyond := np.asarray(counts.alleles)[..., width:].any((1, 2))).any():
            locus = counted.loci["locus"][int(rows[beyond.argmax()])]
            raise InputError(f"locus {locus!r} has more than {width} alleles", "Raise n_alleles")
        for array, part in zip(whole, counts, strict=True):
            np.asarray(array)[rows, :, : part.shape[-1]] = part[..., :width]
    return counted.loci, whole


def join(runs: list[Run]) -> Run:
    tables, counts = zip(*runs, strict=True)
    width = max(part.alleles.shape[-1] for part in counts)
    joined = (
        np.concatenate([np.pad(x, [(0, 0), (0, 0), (0, width - x.shape[-1])]) for x in field])
        for field in zip(*counts, strict=True)
    )
    return pl.concat(tables, how="diagonal"), Counts._make(joined)


def in_runs_of(size: int, runs: Iterable[Run]) -> Iterator[Run]:
    """The same loci, `size` at a time but for the last run, so that a function compiles twice."""
    waiting: list[Run] = []
    for run in runs:
        waiting.append(run)
        if (total := sum(len(loci) for loci, _ in waiting)) >= size:
            whole, full = join(waiting), total - total % size
            yield from (_rows(whole, start, start + size) for start in range(0, full, size))
            waiting = [_rows(whole, full, total)] if full < total else []
    if waiting:
        yield join(waiting)


def _rows(run: Run, start: int, stop: int) -> Run:
    return run[0][start:stop], Counts._make(array[start:stop] for array in run[1])
