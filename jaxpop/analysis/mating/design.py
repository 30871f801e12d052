"""Groups of families as padded arrays, in as few shapes as will do."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.mating.markers import Panel
from jaxpop.analysis.mating.options import DEFAULT_ERROR_RATE, MatingOptions
from jaxpop.data.calls import MISSING
from jaxpop.engine.kernels import Kernel
from jaxpop.stats.mating import Parameters, Progeny, batched
from jaxpop.stats.mating.batched import all_genotypes
from jaxpop.stats.mating.exclusion import distinctive_mothers

Rows = NDArray[np.intp]

_STEP = 4
"""Sizes are padded by at most this factor. Each further shape has to be compiled."""
_FEW_CALLS = 20_000
_FEW_GENOTYPES = 10
_NEGLIGIBLE = 1e-6

_starting_values = Kernel(batched.starting_values, static_argnums=1)
_plausibility = Kernel(batched.plausibility, static_argnums=2)


class Units(NamedTuple):
    """What has one mother: a family, or in bulked lots a single seed."""

    members: list[Rows]
    """Rows of offspring."""
    family: Rows


@dataclass(frozen=True)
class Sample:
    """One group's families, in batches of similar size."""

    name: str
    batches: list[Progeny]
    units: list[Rows]
    """For each batch, the index of each row in `Units`; -1 for padding."""
    seeds: list[Rows]
    """For each batch, (rows, size) indices of offspring; -1 for padding."""

    @property
    def n_units(self) -> int:
        return sum(int((units >= 0).sum()) for units in self.units)

    @property
    def n_offspring(self) -> int:
        return sum(int((seeds >= 0).sum()) for seeds in self.seeds)

    def unpadded(self, parts: list[Any]) -> NDArray[Any]:
        """Join an array for each batch, less the rows of padding."""
        return np.concatenate([p[units >= 0] for p, units in zip(parts, self.units, strict=True)])


def make_samples(
    panel: Panel, units: Units, groups: dict[str, Rows], options: MatingOptions, t_locus: int | None
) -> list[Sample]:
    """`groups` holds the indices of each group's units."""
    sizes = np.array([len(rows) for rows in units.members])
    padded_size = np.full_like(sizes, sizes.max())
    if sizes.max() * len(sizes) > _STEP * max(sizes.sum(), _FEW_CALLS / len(panel.loci)) / 2:
        padded_size = np.array([_padded(size, sizes.max()) for size in sizes])
    classes = [np.flatnonzero(padded_size == size) for size in np.unique(padded_size)]
    seeds = [_seed_table(units, chosen) for chosen in classes]
    whole = [_progeny(panel, s, units.family[c]) for s, c in zip(seeds, classes, strict=True)]
    whole = with_candidates(whole, panel.k, options, t_locus)

    samples = {name: Sample(name, [], [], []) for name in groups}
    for chosen, table, progeny in zip(classes, seeds, whole, strict=True):
        rows_of = {name: np.flatnonzero(np.isin(chosen, own)) for name, own in groups.items()}
        most = max(map(len, rows_of.values()))
        for name, rows in rows_of.items():
            if len(rows):
                few = most * table.shape[1] * len(panel.loci) <= _FEW_CALLS
                length = most if few else _padded(len(rows), most)
                real, rows = np.arange(length) < len(rows), np.resize(rows, length)
                samples[name].batches.append(_take(progeny, rows, real))
                samples[name].units.append(np.where(real, chosen[rows], -1))
                samples[name].seeds.append(np.where(real[:, None], table[rows], -1))
    return list(samples.values())


def starting_values(batches: list[Progeny], k: int, options: MatingOptions) -> Parameters:
    bare = [batch._replace(candidates=None) for batch in batches]
    start = _starting_values.for_work(sum(batch.offspring.size for batch in bare))(bare, k)
    for name, rule in [("maternal_f", options.f_rule), ("error_rate", options.error_rule)]:
        start = start if isinstance(rule, str) else start._replace(**{name: np.float64(rule)})
    return start


def with_candidates(
    batches: list[Progeny],
    k: int,
    options: MatingOptions,
    t_locus: int | None = None,
    at_least: int = 1,
) -> list[Progeny]:
    """Set aside the maternal genotypes that single loci rule out, as in section 3 of the paper."""
    if options.error_rate == 0 and all(map(_mothers_are_certain, batches)):
        return [batch._replace(candidates=batch.mothers[:, :, None]) for batch in batches]
    if len(all_genotypes(k)) <= _FEW_GENOTYPES:
        return batches
    start = starting_values(batches, k, options)
    error_rate = 30 * DEFAULT_ERROR_RATE if options.error_rate is None else options.error_rate
    start = start._replace(maternal_f=np.float64(0.3), error_rate=np.float64(error_rate))
    return [_pruned(batch, start, options, t_locus, at_least) for batch in batches]


def _mothers_are_certain(progeny: Progeny) -> bool:
    return progeny.recessive is None and progeny.mothers is not None and progeny.mothers.min() >= 0


def _pruned(
    progeny: Progeny, start: Parameters, options: MatingOptions, t_locus: int | None, at_least: int
) -> Progeny:
    genotypes = all_genotypes(start.pollen.shape[1])
    work = progeny.offspring.size * len(genotypes)
    merit = _plausibility.for_work(work)(start, progeny, options.model())
    merit = np.where(distinctive_mothers(progeny, genotypes) & (merit > _NEGLIGIBLE), merit, 0)
    if t_locus is not None:
        merit[:, t_locus] = genotypes[:, 1] < progeny.n_alleles[t_locus]
    count = max(int((merit > 0).sum(-1).max()) + 1, at_least)  # and one for all the rest
    if count >= len(genotypes):
        return progeny
    best = np.argsort(-merit, axis=-1, kind="stable")[..., :count]
    listed = np.take_along_axis(merit, best, -1) > 0
    return progeny._replace(candidates=np.where(listed[..., None], genotypes[best], MISSING))


def _padded(size: int, largest: int) -> int:
    while largest >= _STEP * size:
        largest = -(-largest // _STEP)
    return largest


def _seed_table(units: Units, chosen: Rows) -> Rows:
    table = np.full((len(chosen), max(len(units.members[unit]) for unit in chosen)), -1)
    for row, unit in zip(table, chosen, strict=True):
        row[: len(units.members[unit])] = units.members[unit]
    return table


def _progeny(panel: Panel, seeds: Rows, families: Rows) -> Progeny:
    offspring = panel.offspring[seeds]
    offspring[seeds < 0] = MISSING
    return Progeny(
        offspring,
        panel.mothers[families] if panel.mothers.max() >= 0 else None,
        np.ones(len(seeds)),
        panel.recessive,
        panel.endosperm,
        panel.n_alleles,
    )


def _take(progeny: Progeny, rows: Rows, real: NDArray[np.bool_]) -> Progeny:
    if np.array_equal(rows, np.arange(len(progeny.offspring))):
        return progeny
    fields = {name: getattr(progeny, name) for name in ("offspring", "mothers", "candidates")}
    taken = {name: field[rows] for name, field in fields.items() if field is not None}
    return progeny._replace(weights=real.astype(float), **taken)
