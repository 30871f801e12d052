"""Samples that are probably not what their labels say. Each rule allows for the number of tries."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.individuals.pairs import Floats, Pairs
from jaxpop.data.dataset import Dataset
from jaxpop.io.text.words import listed
from jaxpop.stats import individuals as stats
from jaxpop.stats.marks import Affinities

DUPLICATE, RELATIVE = "duplicate", "relative"
OTHER_POPULATION, NO_HETEROZYGOTES = "other_population", "no_heterozygotes"

_LEVEL = 0.01  # of any false flag of one kind
_CLOSE_KINSHIP = 0.125
_DUPLICATE_DISTANCE = 0.2  # of that between unrelated individuals; full sibs have a half
_SURPRISING_HETEROZYGOTES = 3
_SMALLEST_POPULATION = 5
_LOCI_A_CALL = 10  # of a read or two each, that say as much of identity as one known genotype
_SD_PER_MAD = 1.4826


class Flag(NamedTuple):
    sample: int
    kind: str
    partner: int | None = None
    detail: str = ""


@dataclass(frozen=True)
class Evidence:
    """By individual, but for the pairs."""

    data: Dataset
    pairs: Pairs
    heterozygosity: stats.Heterozygosity
    affinities: Affinities
    expected_heterozygotes: Floats
    """Under random mating in its population."""
    log_identity: Floats
    """For a locus: the log of the chance that an unrelated neighbour has its genotype."""
    without: NDArray[np.bool_]
    """Whether it has no heterozygous call."""
    from_reads: bool = False
    """If so, `heterozygosity` is as the reads show it, which is too low."""


def find_flags(evidence: Evidence) -> list[Flag]:
    flags = [*_other_population(evidence), *_no_heterozygotes(evidence)]
    if len(evidence.pairs.members) == len(evidence.data.samples) > 1:
        flags = [*_alike(evidence), *flags]
    return flags


def flag_columns(flags: list[Flag], names: tuple[str, ...]) -> dict[str, pl.Series]:
    """Each sample's `flag` and its `detail`."""
    found: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for sample, kind, partner, detail in flags:
        found[sample][kind].append(detail if partner is None else names[partner])
        if partner is not None:
            found[partner][kind].append(names[sample])
    columns: dict[str, list[str | None]] = {
        "flag": [None] * len(names),
        "detail": [None] * len(names),
    }
    for sample, kinds in found.items():
        details = (
            f"{kind} of {listed(texts)}" if kind in (DUPLICATE, RELATIVE) else texts[0]
            for kind, texts in kinds.items()
        )
        columns["flag"][sample], columns["detail"][sample] = ";".join(kinds), "; ".join(details)
    return {name: pl.Series(values, dtype=pl.String) for name, values in columns.items()}


def to_exclude(flags: list[Flag], calls: NDArray[Any]) -> list[int]:
    """Few samples whose removal leaves no flag: of a pair, the more linked or less typed."""
    gone = {flag.sample for flag in flags if flag.partner is None}
    partners: dict[int, set[int]] = defaultdict(set)
    for sample, _, partner, _ in flags:
        if partner is not None and not {sample, partner} & gone:
            partners[sample].add(partner)
            partners[partner].add(sample)
    while any(partners.values()):
        worst = max(partners, key=lambda i: (len(partners[i]), -calls[i], i))
        gone.add(worst)
        for partner in partners.pop(worst):
            partners[partner].discard(worst)
    return sorted(gone)


def _no_heterozygotes(evidence: Evidence) -> Iterator[Flag]:
    expected = evidence.expected_heterozygotes
    seen = "next to no heterozygotes" if evidence.from_reads else "no heterozygous call"
    for i in np.flatnonzero(evidence.without & (expected >= _SURPRISING_HETEROZYGOTES)):
        detail = f"{seen}, where random mating gives {expected[i]:,.0f}"
        yield Flag(int(i), NO_HETEROZYGOTES, None, detail)


def _other_population(evidence: Evidence) -> Iterator[Flag]:
    """Nearer to another population than to its own, and far more so than its neighbours are."""
    (scores, variances), pops = evidence.affinities, evidence.data.sample_pops
    sizes, calls = np.bincount(pops), np.maximum(evidence.heterozygosity.loci, 1)
    limit = _critical_z(len(pops) * max(len(sizes) - 1, 1))
    # An inbred individual's two genes say the same, so its scores vary up to twice as much.
    kept = evidence.heterozygosity.heterozygous / np.maximum(evidence.expected_heterozygotes, 1e-9)
    spread = 2 - np.minimum(kept, 1)
    for pop in np.flatnonzero(sizes >= _SMALLEST_POPULATION):
        own = np.flatnonzero(pops == pop)
        leads = (scores[own] - scores[own, pop, None]) / calls[own, None]
        usual = np.median(leads, axis=0)
        scale = np.sqrt(spread[own, None] * np.median(calls[own]) / calls[own, None])
        by_chance = np.sqrt(variances[pop].clip(0) / (calls[own].max() * np.median(calls[own])))
        sd = np.maximum(_SD_PER_MAD * np.median(abs(leads - usual) / scale, axis=0), by_chance)
        far = (leads > 0) & (leads - usual > limit * sd * scale) & (sizes > 2)
        for i in np.flatnonzero(far.any(1)):
            nearest = evidence.data.populations[np.where(far[i], leads[i], 0).argmax()]
            yield Flag(int(own[i]), OTHER_POPULATION, None, f"sits with {nearest}")


def _alike(evidence: Evidence) -> Iterator[Flag]:
    """Pairs are judged against the typical pair of their population, since all of an isolated one
    are kin by the standard of the whole sample."""
    from scipy.special import bdtr

    (distances, matching, _), pops = evidence.pairs.each, evidence.data.sample_pops
    typical, sd = _typical_pairs(evidence.pairs, pops)
    n_pairs = len(pops) * (len(pops) - 1) // 2
    close = (typical + _CLOSE_KINSHIP * (1 - typical))[pops]
    is_close = (matching > close) & (matching > close[:, None])
    first, second = np.divmod(np.flatnonzero(is_close | (distances == 0)), len(pops))
    first, second = pair = first[first < second], second[first < second]
    matching, distance, loci = matching[pair], distances[pair], evidence.pairs.loci(pair)
    baseline = np.maximum(typical[pops[first]], typical[pops[second]])
    kinship, unrelated = stats.kinship(matching, baseline), distance + 4 * (matching - baseline)
    differ = -np.expm1(np.maximum(evidence.log_identity[first], evidence.log_identity[second]))
    trials = loci // _LOCI_A_CALL if evidence.from_reads else loci
    unlike = np.clip(np.ceil(distance * trials - 1e-6), 0, trials)
    by_chance = bdtr(unlike, trials.astype(int), differ)
    # Where most of a population is one clone, its typical pair is at no distance either.
    same = (distance < _DUPLICATE_DISTANCE * unrelated) | (distance == 0)
    same &= by_chance * n_pairs < _LEVEL
    noise = np.maximum(sd[pops[first]], sd[pops[second]]) / np.sqrt(loci)
    related = (kinship > _CLOSE_KINSHIP) & (kinship > _critical_z(10 * n_pairs) * noise)
    for place in np.flatnonzero(same | related):
        yield Flag(int(first[place]), DUPLICATE if same[place] else RELATIVE, int(second[place]))


def _typical_pairs(pairs: Pairs, pops: NDArray[np.int32]) -> tuple[Floats, Floats]:
    """Each population's median matching, and the spread of its pairs' kinship at one locus.

    A population too small to show its own takes the matching of the most uniform one, and no
    relatives are sought in it.
    """
    sizes = np.bincount(pops)
    typical, sd, pooled = np.full(len(sizes), np.nan), np.full(len(sizes), np.inf), []
    for pop in np.flatnonzero(sizes >= _SMALLEST_POPULATION):
        own = np.flatnonzero(pops == pop)
        first, second = (own[places] for places in np.triu_indices(len(own), 1))
        loci = pairs.loci((first, second))
        if (matching := pairs.each.matching[first, second][loci > 0]).size:
            typical[pop] = np.median(matching)
            pooled.append(abs(stats.kinship(matching, typical[pop])) * np.sqrt(loci[loci > 0]))
            sd[pop] = _SD_PER_MAD * np.median(pooled[-1])
    if not pooled:
        return np.full(len(sizes), pairs.each.mean_matching), sd
    overall = _SD_PER_MAD * np.median(np.nan_to_num(np.concatenate(pooled)))
    return np.where(np.isnan(typical), np.nanmax(typical), typical), np.maximum(sd, overall)


def _critical_z(tries: int) -> float:
    return -NormalDist().inv_cdf(_LEVEL / tries)
