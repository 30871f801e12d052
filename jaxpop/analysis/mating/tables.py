"""One group's tables of families, offspring, mothers, loci and frequencies."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.mating.design import Sample, Units
from jaxpop.analysis.mating.intervals import AT_A_BOUND, NOT_ESTIMABLE, at_bound
from jaxpop.analysis.mating.markers import Panel
from jaxpop.data.calls import Genes
from jaxpop.data.families import Families
from jaxpop.stats.intervals import tabulated_rate
from jaxpop.stats.mating import Parameters
from jaxpop.stats.mating.batched import Inference


@dataclass(frozen=True)
class Study:
    """The data as they are analysed."""

    families: Families
    panel: Panel
    units: Units
    mismatched: NDArray[np.bool_]
    """(offspring, loci)."""

    def family_names(self, rows: NDArray[np.intp]) -> pl.Series:
        """A name that recurs in several groups carries its group, since those may be pooled."""
        names = pl.Series("family", self.families.names)
        if self.families.groups is not None:
            full = pl.Series(self.families.groups) + "/" + names
            names = full.zip_with(names.is_duplicated(), names).alias("family")
        return names[rows]


def family_table(study: Study, sample: Sample, inferred: list[Inference]) -> pl.DataFrame:
    owner = study.units.family[sample.unpadded(sample.units)]
    rows, position = np.unique(owner, return_inverse=True)
    of_units = sample.unpadded([one.curves for one in inferred])
    curves = np.zeros((len(rows), of_units.shape[1]))
    np.add.at(curves, position, of_units)
    t, low, high = tabulated_rate(curves)
    scored = (study.panel.mothers[rows, :, 0] >= 0).mean(1)
    mother = np.select([scored == 1, scored > 0], ["scored", "partly scored"], "inferred")
    notes = np.select([np.isnan(t), at_bound(t)], [NOT_ESTIMABLE, AT_A_BOUND], "")
    index = study.families.family_index
    return pl.DataFrame(
        {
            "family": study.family_names(rows),
            "n": np.bincount(index)[rows],
            "mother": mother,
            "t": t,
            "ci_low": low,
            "ci_high": high,
            "mismatches": np.bincount(index, study.mismatched.sum(1))[rows].astype(int),
            "note": pl.Series(notes).replace("", None),
        }
    )


def offspring_table(study: Study, sample: Sample, inferred: list[Inference]) -> pl.DataFrame:
    pairs = list(zip(sample.seeds, inferred, strict=True))
    rows = np.concatenate([seeds[seeds >= 0] for seeds, _ in pairs])
    outcrossed = np.concatenate([one.outcrossed[seeds >= 0] for seeds, one in pairs])
    outcrossed, rows = outcrossed[np.argsort(rows)], np.sort(rows)
    n_loci = (study.panel.offspring[..., 0] >= 0).sum(1)[rows]
    return pl.DataFrame(
        {
            "family": study.family_names(study.families.family_index[rows]),
            "sample": pl.Series(study.families.samples)[rows],
            "n_loci": n_loci,
            "p_outcrossed": np.where(n_loci > 0, np.clip(outcrossed, 0, 1), np.nan),
            "mismatches": study.mismatched.sum(1)[rows],
        }
    ).with_columns(note=pl.when(pl.col("n_loci") == 0).then(pl.lit("no calls")))


def mother_table(study: Study, sample: Sample, inferred: list[Inference]) -> pl.DataFrame:
    units = sample.unpadded(sample.units)
    order = np.argsort(study.units.family[units])
    rows, n_loci = study.units.family[units][order], len(study.panel.loci)
    probability = sample.unpadded([one.probability for one in inferred])[order]
    likeliest = sample.unpadded([one.mothers for one in inferred])[order]
    mismatches = [study.mismatched[study.units.members[unit]].sum(0) for unit in units[order]]
    return pl.DataFrame(
        {
            "family": study.family_names(np.repeat(rows, n_loci)),
            "locus": study.panel.loci[np.tile(np.arange(n_loci), len(rows))],
            "call": _spelled(study.panel.mothers[rows], study.panel),
            "genotype": _spelled(likeliest, study.panel),
            "probability": np.where(probability >= 0, probability, np.nan).ravel(),
            "mismatches": np.concatenate(mismatches),
        }
    )


def locus_table(study: Study, sample: Sample, start: Parameters) -> pl.DataFrame:
    rows = np.concatenate([seeds[seeds >= 0] for seeds in sample.seeds])
    return pl.DataFrame(
        {
            "locus": study.panel.loci,
            "n": (study.panel.offspring[rows, :, 0] >= 0).sum(0),
            "k": (start.pollen > 0).sum(1),
            "mismatches": study.mismatched[rows].sum(0),
        }
    )


def frequency_table(
    panel: Panel, fitted: Parameters, se: tuple[NDArray, NDArray] | None, pollen_seen: bool
) -> pl.DataFrame:
    loci, alleles = np.nonzero(np.arange(panel.k) < panel.n_alleles[:, None])
    unknown = np.full_like(fitted.pollen, np.nan)
    pollen_se, ovule_se = se or (unknown, unknown)
    columns = {
        "pollen": fitted.pollen if pollen_seen else unknown,
        "pollen_se": pollen_se if pollen_seen else unknown,
        "ovule": fitted.ovule,
        "ovule_se": ovule_se,
    }
    note = "errors need --per-locus and at most 1,000 alleles" if se is None else None
    return pl.DataFrame(
        {
            "locus": panel.loci[loci],
            "allele": pl.Series(panel.alleles[loci, alleles].tolist(), dtype=pl.String),
            **{name: values[loci, alleles] for name, values in columns.items()},
        }
    ).with_columns(note=pl.lit(note if pollen_seen else "no outcrosses", pl.String))


def _spelled(calls: Genes, panel: Panel) -> pl.Series:
    """(..., loci, 2) calls as text such as 149/152, in one column."""
    names = pl.Series([*panel.alleles.ravel(), None], dtype=pl.String)
    cells = np.where(calls >= 0, calls + np.arange(len(panel.loci))[:, None] * panel.k, -1)
    return names.gather(cells.min(-1).ravel()) + "/" + names.gather(cells.max(-1).ravel())
