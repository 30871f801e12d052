"""A column for each allele, which counts its copies (adegenet) or says if it is there (DArT)."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby, takewhile

import numpy as np
from numpy.typing import NDArray

from jaxpop.errors import InputError
from jaxpop.io.text.grid import Grid, polyploid_error
from jaxpop.io.text.words import is_missing, shown, whole_number

_ALLELE_SUFFIX = re.compile(r"(.+)[._:/ -]([^._:/ -]+)")
_ABSENT, _NO_COUNT = -1, 99
_ENOUGH_SUMS = 12
"""So many dosages would add up to 2 by chance about once in 100,000 tables."""


def counts_alleles(grid: Grid, missing: Collection[str]) -> bool:
    """Whether runs of columns add up to the ploidy, as dosages of separate loci would not."""
    for ploidy in (2, 1, 3, 4, 6):
        sizes = _runs_that_sum(grid, missing, ploidy) or []
        runs = zip(_starts(sizes), sizes, strict=False)
        varies = any(size > 1 and _varies(grid, start, size) for start, size in runs)
        evidence = varies * sum(size > 1 for size in sizes) * len(grid.codes)
        named = sizes == _runs_of_stems(grid.names) if sizes else False
        lettered = named and not all(name[-1:] in "012" for name in grid.names)
        if evidence >= (1 if lettered and ploidy == 2 else _ENOUGH_SUMS):
            if ploidy > 2:
                raise polyploid_error(f"the alleles of a locus add up to {ploidy}", grid.path)
            return True
    sizes = _runs_of_stems(grid.names)
    if 2 * sum(size > 1 for size in sizes) <= len(sizes):
        return False
    copies = np.maximum(_copies(grid, missing), 0)
    totals = np.add.reduceat(copies, _starts(sizes), axis=1)
    homozygous = (np.maximum.reduceat(copies, _starts(sizes), axis=1) == 2) & (totals == 2)
    called = totals[totals > 0]  # a few calls may be faulty, which is then an error
    enough = homozygous.sum() >= max(_ENOUGH_SUMS, len(called) / 10)  # 1 and 1 may be alleles
    return bool(enough and np.mean(called == 2) > 0.9)


def _varies(grid: Grid, start: int, size: int) -> bool:
    """Constant columns have a constant sum, whatever they mean."""
    rows = np.unique(grid.codes[:200, start : start + size], axis=0)
    return sum(not is_missing(grid.words[row[0]]) for row in rows) > 1


def as_pairs(grid: Grid, missing: Collection[str], presence: bool) -> tuple[Grid, list[int]]:
    """A column of calls such as `A/G` for each locus, and the first of the columns it had."""
    sizes = _sizes(grid, missing, presence)
    copies = _copies(grid, missing)
    most = 1 if presence else 2
    if (copies > most).any():
        what = "0 or 1, for an allele that is absent or present" if presence else "0, 1 or 2 copies"
        raise grid.error(lambda word: _number(word, missing) > most, f"is not {what}", "Correct it")
    starts = _starts(sizes)
    totals = np.add.reduceat(np.maximum(copies, 0), starts, axis=1, dtype=np.int32)
    totals[np.minimum.reduceat(copies, starts, axis=1) == _ABSENT] = 0
    haploid = not presence and totals.max() == 1
    code_of, names = {"": 0}, []
    codes = np.zeros(totals.shape, np.uint32)
    for locus, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        name, alleles = _names(grid.names[start : start + size])
        names.append(name)
        own, total = copies[:, start : start + size] > 0, totals[:, locus]
        if (odd := (total > 2) | ((total == 1) & (not presence and not haploid))).any():
            cause = f"locus {shown(name)} has {total[odd][0]} alleles, not the 2 of a diploid"
            remedy = "Correct the call, or write NA. Polyploid data cannot be analysed"
            raise InputError(cause, remedy, grid.path, grid.lines[int(odd.argmax())])
        pair = own.argmax(1) * size + size - 1 - own[:, ::-1].argmax(1)
        for key in np.unique(pair[total > 0]).tolist():
            word = "/".join([alleles[key // size], alleles[key % size]][: 2 - haploid])
            codes[(pair == key) & (total > 0), locus] = code_of.setdefault(word, len(code_of))
    return replace(grid, words=list(code_of), codes=codes, names=names), starts


def _sizes(grid: Grid, missing: Collection[str], presence: bool) -> list[int]:
    """How many columns each locus has: by their titles, unless only the sums tell."""
    titles = list(grid.names)
    if presence:
        return [2] * (len(titles) // 2) if titles[::2] == titles[1::2] else _runs_of_stems(titles)
    by_stem = _runs_of_stems(titles)
    by_sum = _runs_that_sum(grid, missing, 2) or _runs_that_sum(grid, missing, 1)
    return by_stem if by_sum is None or len(by_sum) == len(by_stem) else by_sum


def _number(word: str, missing: Collection[str]) -> int:
    if is_missing(word, missing):
        return _ABSENT
    number = whole_number(word)
    return number if number is not None and 0 <= number < _NO_COUNT else _NO_COUNT


def _copies(grid: Grid, missing: Collection[str]) -> NDArray[np.int8]:
    return grid.of_words(lambda word: _number(word, missing), np.int8)[grid.codes]


def _starts(sizes: Sequence[int]) -> list[int]:
    return np.cumsum([0, *sizes[:-1]]).tolist()


def _runs_that_sum(grid: Grid, missing: Collection[str], ploidy: int) -> list[int] | None:
    """The sizes of the runs in which every row has `ploidy` copies or is missing throughout."""
    numbers = grid.of_words(lambda word: _number(word, missing), np.int8)
    sizes: list[int] = []
    size, total = 0, np.zeros(len(grid.codes), np.int32)
    for index, column in enumerate(grid.codes.T):
        copies = numbers[column]
        if not size and sizes and copies.max() <= 0 and _ends_locus(grid, numbers, index):
            sizes[-1] += 1
            continue
        if not size:
            absent = copies == _ABSENT
        total += np.maximum(copies, 0)
        size += 1
        if total.max() > ploidy or ((copies == _ABSENT) != absent).any():
            return None
        if (absent | (total == ploidy)).all():
            sizes.append(size)
            total[:], size = 0, 0
    return sizes if sum(sizes) == len(grid.names) else None


def _ends_locus(grid: Grid, numbers: NDArray[np.int8], column: int) -> bool:
    """Whether an allele that no sample has goes with the columns before it, not those after."""
    if column + 1 == len(grid.names):
        return True
    before, own, after = (numbers[grid.codes[:, column - 1 : column + 2]] == _ABSENT).T
    if (before != own).any() or (after != own).any():
        return bool((before == own).all())
    titles = grid.names[column - 1 : column + 2]
    return len(_shared_start(titles[:2])) >= len(_shared_start(titles[1:]))


def _shared_start(titles: Sequence[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*titles, strict=False))
    return "".join(letters[0] for letters in shared)


def _runs_of_stems(titles: Sequence[str]) -> list[int]:
    stems = (match[1] if (match := _ALLELE_SUFFIX.fullmatch(t)) else t for t in titles)
    return [len(list(run)) for _, run in groupby(stems)]


def _names(titles: Sequence[str]) -> tuple[str, list[str]]:
    """The locus and its alleles, which are numbered if the titles do not name them."""
    numbered = [str(number) for number in range(1, len(titles) + 1)]
    if len(titles) > 1 and len(set(titles)) == 1:
        change = re.search(r"([ACGT])>([ACGT])$", titles[0])  # in DArT's names
        named = change and len(titles) == 2 and change[1] != change[2]
        return titles[0], list(change.groups()) if change and named else numbered
    matches = [match for title in titles if (match := _ALLELE_SUFFIX.fullmatch(title))]
    if len(matches) == len(titles) and len({match[1] for match in matches}) == 1:
        alleles = [match[2] for match in matches]
        usable = all(re.fullmatch("[ACGT]+|0|[1-9][0-9]*", allele) for allele in alleles)
        return matches[0][1], alleles if usable and len(set(alleles)) == len(titles) else numbered
    return _shared_start(titles).rstrip("._- ") or titles[0], numbered
