"""What the titles of neighbouring columns say about the loci that they share."""

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from jaxpop.io.text.grid import polyploid_error

_SUFFIXES = [("1", "2"), ("a", "b"), ("0", "1"), ("a1", "a2"), ("allele1", "allele2")]
_NUMBER_OF_ALLELE = re.compile(r"[._ -](?:a|allele)?[0-8]$|[._ -]?[a-h]$")


def locus_of_titles(first: str, second: str) -> str:
    """The locus that two titles name, as in `A, A`; `A, (blank)`; `A, A.1`; or `A_1, A_2`."""
    if second in ("", first) or re.fullmatch(r"(\.\.\.|Unnamed: |X\.?)[0-9]*", second):
        return first
    if second.startswith(first) and re.fullmatch(r"[._ -][12b]|b", second[len(first) :].lower()):
        return first
    for one, two in reversed(_SUFFIXES):
        stem = first[: -len(one)]
        # `snp1, snp2` are loci that are numbered, not a pair.
        set_apart = one[0].isalpha() or stem.endswith(tuple("._- "))
        if set_apart and (first.lower(), second.lower()) == (
            stem.lower() + one,
            stem.lower() + two,
        ):
            return stem.rstrip("._- ")
    return ""


def refuse_polyploid_titles(titles: Sequence[str], path: str) -> None:
    """Refuse single alleles under titles such as `A_1` to `A_4`, or `A` and three blanks."""
    for trimmed in (titles, [_NUMBER_OF_ALLELE.sub("", title) for title in titles]):
        stems: list[str] = []
        for stem in trimmed:
            stems.append(stem or (stems[-1] if stems else ""))
        sizes = [len(list(run)) for _, run in groupby(stems)]
        if len(sizes) > 1 and len(set(sizes)) == 1 and 2 < sizes[0] <= 8:
            raise polyploid_error(f"each locus has {sizes[0]} columns", path)


def without_dominance(titles: Sequence[str]) -> NDArray[np.bool_]:
    """False for the `snp_HET` that PLINK puts after `snp_A`, and that repeats what it says."""
    kept = np.ones(len(titles), bool)
    for column, title in enumerate(titles):
        if column and title[-4:].upper() == "_HET":
            kept[column] = not titles[column - 1].startswith(title[:-3])
    return kept
