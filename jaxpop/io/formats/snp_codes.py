"""Which genotypes three small numbers stand for. Only a heterozygote has a heterozygote's share."""

from collections.abc import Collection
from functools import partial

import numpy as np
from numpy.typing import NDArray

from jaxpop.errors import InputError
from jaxpop.io.options import Coding
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.words import is_missing, plain

Counts = NDArray[np.float64]
"""(loci, 3) calls of each code."""

_LOCI_SAMPLED = 2000
_INBREEDING = np.linspace(-0.2, 0.9, 12)[:, None]
_DECISIVE = 14
"""A difference in deviance that is odds of 1,000 to 1."""


def coding_of_codes(grid: Grid, missing: Collection[str]) -> Coding | None:
    """The coding, if these columns hold one of the usual sets of codes other than 0, 1 and 2."""
    words = {plain(word) for word in grid.tally() if word not in missing} - set(missing)
    gaps = set(filter(is_missing, words))
    codes = set(filter(str.isdigit, words))  # any other word is an error, whatever the coding
    if "11" in codes and codes <= {"0", "00", "1", "01", "10", "11"} and codes & {"0", "00"}:
        return "binary"
    if codes == {"0", "1"} and "-1" in words:
        counts = _counts(grid, "-1", "0", "1")
        handicap = 2 * _DECISIVE * (len(gaps) > 1)  # a file seldom has two codes for no call
        if _is_heterozygote(counts, _deviance_of_gaps(counts) + handicap):
            return "centred"
        raise InputError(
            "-1 could be a homozygote, or a missing call among dominant markers or dosages",
            "Give --coding centred if -1, 0 and 1 are genotypes, or else dosage or haploid",
            grid.path,
        )
    if codes == {"1", "2", "3"}:
        counts = _counts(grid, "1", "2", "3")
        rival = min(_deviance(counts[:, order]) for order in ([1, 0, 2], [0, 2, 1]))
        both_lead = 0.1 <= np.mean(counts[:, 0] > counts[:, 2]) <= 0.9  # unlike ranked alleles
        if both_lead and _is_heterozygote(counts, rival):
            return "one-based"
        raise InputError(
            "1, 2 and 3 could be genotypes, with 2 the heterozygote, or single alleles",
            "Give --coding one-based for the first, and columns or haploid for the second",
            grid.path,
        )
    if codes <= set("01234"):
        refuse_higher_codes(grid, missing)
    return None


def refuse_higher_codes(grid: Grid, missing: Collection[str]) -> None:
    """To call a 3 among dosages missing would be wrong more often than right."""

    def is_higher(word: str) -> bool:
        return plain(word) in ("3", "4") and not is_missing(word, missing)

    if any(map(is_higher, grid.tally())):
        raise grid.error(
            is_higher,
            "is not a dosage of 0, 1 or 2",
            "If 1, 2 and 3 are the genotypes, give --coding one-based --missing 0; if cells are "
            "single alleles, --coding columns or haploid. Give it to --missing only if it means no "
            "call. Polyploid dosages cannot be analysed",
        )


def two_is_heterozygote(grid: Grid) -> bool:
    """Whether 0, 1 and 2 fit DArT's coding, and dosages far less well."""
    counts = _counts(grid, "0", "2", "1")
    return _is_heterozygote(counts, _deviance(counts[:, [0, 2, 1]]) - 2 * len(counts))


def _counts(grid: Grid, *codes: str) -> Counts:
    some = grid.take(np.arange(min(len(grid.names), _LOCI_SAMPLED)))
    tests = (partial(_is_code, code) for code in codes)
    return np.stack(list(map(some.count, tests)), 1).astype(float)


def _is_code(code: str, word: str) -> bool:
    return plain(word) == code


def _is_heterozygote(counts: Counts, rival: float) -> bool:
    """Whether the middle code fits as one, and decisively better than the `rival` deviance."""
    own = _deviance(counts)
    return bool(own < 2 * len(counts) + 0.1 * counts.sum() and own + _DECISIVE < rival)


def _deviance(counts: Counts) -> float:
    """From Hardy-Weinberg proportions with the best f that all loci share."""
    p = (counts[:, 0] + counts[:, 1] / 2) / np.maximum(counts.sum(1), 1)
    half = np.minimum(p * (1 - p) * (1 - _INBREEDING), np.minimum(p, 1 - p))
    return float(_misfit(counts, np.stack([p - half, 2 * half, 1 - p - half], -1)).min())


def _deviance_of_gaps(counts: Counts) -> float:
    """From a model in which the first code is a missing call, at one rate for all loci."""
    gaps, scored = counts[:, 0].sum() / counts.sum(), counts[:, 1:]
    shares = (1 - gaps) * scored / np.maximum(scored.sum(1, keepdims=True), 1)
    return float(_misfit(counts, np.column_stack([np.full(len(counts), gaps), shares])))


def _misfit(counts: Counts, shares: NDArray[np.float64]) -> NDArray[np.float64]:
    expected = np.maximum(shares * counts.sum(1, keepdims=True), 1e-9)
    return 2 * (counts * np.log(np.maximum(counts, 1) / expected)).sum((-2, -1))
