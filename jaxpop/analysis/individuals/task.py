"""The pass keeps a sample of loci, and every table of individuals is made from it."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import polars as pl

from jaxpop.analysis.individuals import flags
from jaxpop.analysis.individuals.causes import causes_table
from jaxpop.analysis.individuals.pairs import MOST_SAMPLES, REFERENCE_SAMPLES, Floats, Pairs
from jaxpop.analysis.individuals.result import EXCLUSION_LIST, IndividualsResult
from jaxpop.analysis.individuals.selfing import Population, populations_of, selfing_table
from jaxpop.analysis.locus_sample import LocusSample, Sampler
from jaxpop.analysis.stream import Context, Summary, Task
from jaxpop.data.counting import Batch, CountedBlock
from jaxpop.data.dataset import Dataset
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.runtime import report_progress
from jaxpop.io.sample_list import sample_list_text
from jaxpop.stats import individuals as stats
from jaxpop.stats import marks
from jaxpop.stats.counts import Counts
from jaxpop.stats.selfing import selfing_sums

_GENOTYPES, _FEWEST_LOCI = 16_000_000, 2_000
_FEW_FOR_FREQUENCIES = 5


@partial(Kernel, light=True)
def _sums(batch: Batch, pops: Any) -> dict[str, Any]:
    genes, counts, _ = batch
    pooled = Counts._make(array.sum(-2, keepdims=True) for array in counts)
    with_all = Counts._make(jnp.concatenate(pair, -2) for pair in zip(counts, pooled, strict=True))
    return {
        "typed": (genes[..., 0] >= 0).sum(0),
        "heterozygosity": stats.heterozygosity_sums(genes),
        "selfing": selfing_sums(genes, counts, pops),
        "affinities": marks.affinities(genes, counts, pops),
        "expected": marks.expected_heterozygotes(genes, counts, pops),
        "matching": tuple(terms.sum(0) for terms in stats.matching_terms(with_all)),
        "identity": (marks.log_identity(with_all).sum(0), (with_all.n > 0).sum(0)),
    }


class IndividualsTask(Task[IndividualsResult]):
    def __init__(self, data: Dataset) -> None:
        self._sampler = Sampler(data, _GENOTYPES, _FEWEST_LOCI)

    def start(self) -> LocusSample:
        return LocusSample(self._sampler)

    def summarise(self, block: CountedBlock) -> Summary:
        return Summary(self._sampler.draw(block))

    def finish(self, sums: LocusSample, context: Context) -> IndividualsResult:
        report_progress(context.runtime, "Comparing individuals", None)
        data, loci, pops = context.data, sums.counted(), context.data.sample_pops
        found, pairs = loci.sum(_sums), Pairs.of(loci, data)
        own: stats.Heterozygosity = found["heterozygosity"]
        populations = populations_of(loci, data.populations, found["selfing"], own.loci)
        identity = _log_identity(populations, *found["identity"])[pops]
        evidence = flags.Evidence(
            data, pairs, own, found["affinities"], found["expected"], identity
        )
        doubts, names = flags.find_flags(evidence), pl.Series(data.samples, dtype=pl.String)
        means = _mean_matching(pairs, pops, *found["matching"])
        scores, shares = pairs.components(loci, own.loci)
        table = {
            "sample": names,
            "pop": pl.Series(data.populations).gather(pops),
            "n_loci": own.loci.astype(np.int64),
            "missing": 1 - found["typed"] / len(loci.loci),
            "heterozygosity": own.observed,
            "sMLH": own.standardised,
            "F": stats.individual_f(own.observed, means[pops]),
            "F_total": stats.individual_f(own.observed, means[-1]),
            "PC1": scores[:, 0],
            "PC2": scores[:, 1],
            **flags.flag_columns(doubts, data.samples),
        }
        causes = causes_table(loci, data, populations, pairs)
        tables = context.tables(
            individuals=pl.DataFrame(table),
            kinship=pairs.kinship_table(names),
            selfing=selfing_table(populations),
            deficit_causes=causes,
        )
        excluded = tuple(data.samples[i] for i in flags.to_exclude(doubts, own.loci))
        # With those already left out, so that the list can take the place of the last one.
        earlier = [data.source.samples[row] for row in sorted(data.excluded)]
        return IndividualsResult(
            tables=tables,
            notes=(*sums.note("The tables of individuals rest"), *_notes(data, causes)),
            files={EXCLUSION_LIST: sample_list_text([*earlier, *excluded])},
            to_exclude=excluded,
            explained=(float(shares[0]), float(shares[1])),
            alike=tuple(
                (f.kind, data.samples[f.sample], data.samples[f.partner])
                for f in doubts
                if f.partner is not None
            ),
            is_sequenced=data.format in ("vcf", "bcf", "zarr"),
        )


def _mean_matching(pairs: Pairs, pops: Any, matches: Floats, n_pairs: Floats) -> Floats:
    """Of each population, and then of all samples."""
    if len(pairs.members) < len(pops):
        return matches / np.where(n_pairs > 0, n_pairs, np.nan)
    groups = [np.flatnonzero(pops == pop) for pop in range(len(matches) - 1)]
    within = [stats.mean_matching(pairs.matching[np.ix_(own, own)]) for own in groups]
    return np.array([*within, stats.mean_matching(pairs.matching)])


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
