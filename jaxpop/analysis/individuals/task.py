"""The pass keeps a sample of loci, and every table of individuals is made from it."""

from typing import Any

import numpy as np
import polars as pl

from jaxpop.analysis.individuals import flags
from jaxpop.analysis.individuals.causes import causes_table
from jaxpop.analysis.individuals.from_calls import of_calls
from jaxpop.analysis.individuals.from_reads import of_reads
from jaxpop.analysis.individuals.pairs import MOST_SAMPLES, REFERENCE_SAMPLES, Floats, Pairs
from jaxpop.analysis.individuals.result import EXCLUSION_LIST, IndividualsResult
from jaxpop.analysis.individuals.selfing import Population, selfing_table
from jaxpop.analysis.locus_sample import LocusSample, Sampler
from jaxpop.analysis.reading import Genotypes
from jaxpop.analysis.stream import Context, Summary, Task
from jaxpop.data.counting import CountedBlock
from jaxpop.data.dataset import Dataset
from jaxpop.data.filters import told_apart
from jaxpop.engine.runtime import report_progress, side_by_side
from jaxpop.io.sample_list import sample_list_text
from jaxpop.stats import individuals as stats

_GENOTYPES, _FEWEST_LOCI = 16_000_000, 2_000
_FEW_FOR_FREQUENCIES = 5


class IndividualsTask(Task[IndividualsResult]):
    def __init__(self, data: Dataset, genotypes: Genotypes = "calls") -> None:
        self.from_reads = genotypes == "reads"
        self._sampler = Sampler(data, _GENOTYPES, _FEWEST_LOCI, self.from_reads)

    def start(self) -> LocusSample:
        return LocusSample(self._sampler)

    def summarise(self, block: CountedBlock) -> Summary:
        return Summary(self._sampler.draw(block))

    def finish(self, sums: LocusSample, context: Context) -> IndividualsResult:
        report_progress(context.runtime, "Comparing individuals", None)
        data, loci, reading = context.data, sums.counted(), context.reading
        threads = context.runtime.threads if len(data.samples) <= MOST_SAMPLES else 1
        found = of_reads(loci, data, reading) if reading else of_calls(loci, data, threads)
        pops, names = data.sample_pops, pl.Series(data.samples, dtype=pl.String)
        own, pairs, populations, sums_of = found.own, found.pairs, found.populations, found.sums
        identity = _log_identity(populations, *sums_of.identity)[pops]
        without = np.zeros(len(pops), bool)
        for one in populations:
            without[one.members] = one.without
        evidence = flags.Evidence(
            data,
            pairs,
            found.apparent,
            sums_of.affinities,
            sums_of.expected,
            identity,
            without,
            self.from_reads,
        )
        means = _mean_matching(pairs, pops, *sums_of.matching)

        def judge() -> tuple[Any, ...]:
            causes = causes_table(populations, found.of_loci, pairs, context)
            return flags.find_flags(evidence), *pairs.components(own.loci), causes

        def write_kinship() -> Any:
            for rows in pairs.kinship_rows(names):
                context.append("kinship", rows)

        (doubts, scores, shares, causes), _ = side_by_side([judge, write_kinship], threads)
        in_file = told_apart(data.source.samples)
        own_names = tuple(in_file[row] for row in np.flatnonzero(data.pop_index >= 0))
        table = {
            "sample": names,
            "pop": pl.Series(data.populations).gather(pops),
            "n_loci": own.loci.astype(np.int64),
            "missing": 1 - found.typed / len(loci.loci),
            "heterozygosity": own.observed,
            "sMLH": own.standardised,
            "F": stats.individual_f(own.observed, means[pops]),
            "F_total": stats.individual_f(own.observed, means[-1]),
            "PC1": scores[:, 0],
            "PC2": scores[:, 1],
            **flags.flag_columns(doubts, own_names),
        }
        tables = context.tables(
            individuals=pl.DataFrame(table),
            selfing=selfing_table(populations, context.doubts),
            deficit_causes=causes,
        )
        excluded = tuple(own_names[i] for i in flags.to_exclude(doubts, own.loci))
        # With those already left out, so that the list can take the place of the last one.
        earlier = [in_file[row] for row in sorted(data.excluded)]
        return IndividualsResult(
            tables=tables,
            notes=(*sums.note("The tables of individuals rest"), *_notes(data, causes)),
            files={EXCLUSION_LIST: sample_list_text([*earlier, *excluded])},
            to_exclude=excluded,
            own_names=own_names,
            explained=(float(shares[0]), float(shares[1])),
            alike=tuple(
                (f.kind, own_names[f.sample], own_names[f.partner])
                for f in doubts
                if f.partner is not None
            ),
            is_sequenced=data.format in ("vcf", "bcf", "zarr")
            and not self.from_reads
            and bool(np.isnan(context.doubts.lost).all()),
            borderline=tuple(one.name for one in populations if not one.f.low > 0),
            has_pairs=len(pairs.members) == len(pops) > 1,
        )


def _mean_matching(pairs: Pairs, pops: Any, matches: Floats, n_pairs: Floats) -> Floats:
    """Of each population, and then of all samples."""
    if len(pairs.members) < len(pops):
        return matches / np.where(n_pairs > 0, n_pairs, np.nan)
    groups = [np.flatnonzero(pops == pop) for pop in range(len(matches) - 1)]
    within = [stats.mean_matching(pairs.each.matching[np.ix_(own, own)]) for own in groups]
    return np.array([*within, pairs.each.mean_matching])


def _log_identity(populations: list[Population], logs: Floats, n_loci: Any) -> Floats:
    """For each population, at its f. A small one takes the frequencies of all samples."""
    per_locus = logs / np.maximum(n_loci, 1)[:, None]
    is_small = np.array([len(one.members) < _FEW_FOR_FREQUENCIES for one in populations])
    outbred, inbred = np.where(is_small[:, None], per_locus[-1], per_locus[:-1]).T
    f = np.nan_to_num([one.f.value for one in populations]).clip(0, 1)
    return (1 - f) * outbred + f * inbred


def _notes(data: Dataset, causes: pl.DataFrame) -> list[str]:
    notes = []
    if len(data.samples) > MOST_SAMPLES:
        notes.append(
            f"With over {MOST_SAMPLES:,} samples, kinship is not given and no duplicates or "
            f"relatives are sought; {REFERENCE_SAMPLES:,} samples give the principal components. "
            "Choose fewer with --samples."
        )
    if len(data.populations) > 1 and len(causes.filter(cause="null_alleles", supported="yes")):
        notes.append(
            "Null alleles inflate F_ST as well as f. Compare a run without the loci that have them."
        )
    return notes
