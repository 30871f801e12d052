"""What a data set holds: samples, loci, alleles, missing calls and diversity by population."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.result import Result, Section
from jaxpop.analysis.richness import RAREFY, Rarefaction
from jaxpop.analysis.stream import Context, Input, Summary, Task, as_dataset, run_task
from jaxpop.data.block import Block
from jaxpop.data.calls import MAX_ALLELES
from jaxpop.data.counting import CountedBlock, Group
from jaxpop.data.dataset import Dataset
from jaxpop.data.filters import LocusFilter
from jaxpop.engine.batching import map_rows
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.runtime import Runtime
from jaxpop.engine.sums import merge
from jaxpop.io.text.words import distinct_names, listed
from jaxpop.options import Options, option, takes
from jaxpop.stats.diversity import diversity_sums

UNLIKE = 0.02
"""The share of loci that a population may lack before its means are not comparable."""

_SHOWN = 5
_LOCI_NAMED = 4096

_diversity_sums = Kernel(diversity_sums, light=True, any_order=True)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class InfoResult(Result):
    origin: str
    format: str
    n_samples: int
    n_loci: int
    missing_share: float
    loci_by_alleles: dict[int, int]
    """How many loci have each number of alleles."""
    first_genotypes: pl.DataFrame | None = None
    """The calls of the first samples at the first loci, as they were understood."""
    columns: pl.DataFrame | None = None
    """What each column of the input became."""
    filters: LocusFilter = field(default_factory=LocusFilter)

    @property
    def populations(self) -> pl.DataFrame:
        """A row a population: samples, missing share, and means over its called loci."""
        return self._table("populations")

    def sections(self) -> list[Section]:
        fewest, most = min(self.loci_by_alleles), max(self.loci_by_alleles)
        alleles = f"{fewest} to {most}" if fewest < most else str(most)
        table = self.populations
        source = self.origin + f" ({self.format})" * (self.format != self.origin)
        text = (
            f"{source}: {self.n_samples:,} sample{'s' * (self.n_samples > 1)} "
            f"in {len(table):,} population{'s' * (len(table) > 1)}; {self.n_loci:,} "
            f"{'locus' if self.n_loci == 1 else 'loci'} with {alleles} alleles; "
            f"{self.missing_share:.1%} of calls missing."
        )
        shown = {"Columns": self.columns, "First genotypes": self.first_genotypes}
        more = (Section(title, "", rows) for title, rows in shown.items() if rows is not None)
        return [Section("Data", text, table[:, :9]), *more]


@dataclass(frozen=True, kw_only=True)
class InfoOptions(Options):
    runtime: Runtime | None = option(None, "Where to compute.", flag=False)
    rarefy: int | None = option(None, RAREFY)


@takes(InfoOptions)
def info(data: Input, options: InfoOptions) -> InfoResult:
    """Describe a data set, with each population's heterozygosity, allelic richness and private
    alleles."""
    dataset = as_dataset(data)
    return run_task(dataset, InfoTask(dataset, options.rarefy, preview=True), options.runtime)


class _Sums(NamedTuple):
    loci_by_alleles: NDArray[np.int64]
    totals: NDArray[np.float64]
    """(3, populations): alleles, observed and expected heterozygosity, summed over loci."""
    n_loci: NDArray[np.int64]
    """(3, populations): the loci where each is defined."""
    heads: list[Block]
    """The first loci of each block."""
    rarefied: Any


class InfoTask(Task[InfoResult]):
    needs_calls = False

    def __init__(self, data: Dataset, rarefy: int | None = None, preview: bool = False) -> None:
        self.preview = preview
        """Whether to show how the input was understood."""
        self._rarefaction = Rarefaction.of(data, rarefy)

    def summarise(self, block: CountedBlock) -> Summary:
        totals, loci_by_alleles = reduce(merge, map(_of_group, block.groups))
        sums = _Sums(
            loci_by_alleles,
            totals[:3],
            totals[3:].astype(np.int64),
            [_head(block.block, block.pop_index)] if self.preview else [],
            self._rarefaction.summarise(block),
        )
        return Summary(sums)

    def finish(self, sums: _Sums, context: Context) -> InfoResult:
        data, census = context.data, context.census
        samples = np.bincount(data.sample_pops)
        means = sums.totals / np.where(sums.n_loci > 0, sums.n_loci, np.nan)
        table = pl.DataFrame(
            {
                "pop": data.populations,
                "n_samples": samples,
                "n_loci": sums.n_loci[0],
                "missing": 1 - census.calls / (samples * census.n_loci),
                "alleles": means[0],
                "H_obs": means[1],
                "H_exp": means[2],
            }
        )
        rarefied, note = self._rarefaction.finish(sums.rarefied, data, sums.n_loci[0])
        return InfoResult(
            tables=context.tables(populations=table.hstack(rarefied)),
            notes=tuple(filter(None, [_unlike_loci(data, sums), note])),
            origin=data.origin,
            format=data.format,
            n_samples=int(samples.sum()),
            n_loci=census.n_loci,
            missing_share=float(1 - census.calls.sum() / (samples.sum() * census.n_loci)),
            loci_by_alleles={k: int(n) for k, n in enumerate(sums.loci_by_alleles) if n},
            first_genotypes=_first_genotypes(data, sums.heads) if self.preview else None,
            columns=_roles(data) if self.preview and (data.roles or data.labels) else None,
            filters=data.locus_filter,
        )


def _unlike_loci(data: Dataset, sums: _Sums) -> str:
    called = int(sums.loci_by_alleles[1:].sum())
    lacking = called - sums.n_loci[0]
    worst = [data.populations[p] for p in np.argsort(-lacking) if lacking[p] > UNLIKE * called]
    return (
        f"Warning: some populations have no call at up to {lacking.max():,} of the {called:,} loci "
        f"({listed(worst, 3)}). Each one's diversity is a mean over its own loci, so a difference "
        "may come from the loci. Compare a run without those, as --min-call-rate gives."
    ) * bool(worst)


def _head(block: Block, pop_index: NDArray[np.int32]) -> Block:
    first = block.take(np.arange(min(_SHOWN, len(block.loci))))
    genes = first.genes()[:, np.flatnonzero(pop_index >= 0)[:_SHOWN]]
    return Block.from_genes(pl.DataFrame(first.loci.to_dict(as_series=False)), genes)


def _first_genotypes(data: Dataset, heads: list[Block]) -> pl.DataFrame:
    if "alleles" not in heads[0].loci.columns:  # the pass did not need their names
        heads = [_head(next(data.kept_blocks(_LOCI_NAMED)), data.pop_index)]
    calls = [
        (name, [_spelled(call, alleles.split(",")) for call in genes])
        for head in heads[:_SHOWN]
        for (name, alleles), genes in zip(
            head.loci["locus", "alleles"].rows(), head.genes().tolist(), strict=True
        )
    ][:_SHOWN]
    pops = [data.populations[pop] for pop in data.sample_pops[:_SHOWN]]
    columns = [("sample", list(data.samples[:_SHOWN])), ("pop", pops), *calls]
    titles = distinct_names([title for title, _ in columns])
    return pl.DataFrame(
        [pl.Series(t, cells) for t, (_, cells) in zip(titles, columns, strict=True)]
    )


def _spelled(call: list[int], alleles: list[str]) -> str:
    return "/".join(alleles[gene] for gene in sorted(call) if gene >= 0) or "NA"


def _roles(data: Dataset) -> pl.DataFrame:
    roles = dict(data.roles) | dict.fromkeys(data.labels, "label")
    roles |= dict.fromkeys(data.levels, "group of populations")
    roles |= dict.fromkeys(data.levels[-1:], "population")
    ranked = sorted(roles.items(), key=lambda pair: pair[1] in ("label", "not used"))
    return pl.DataFrame(ranked, schema=["column", "read as"], orient="row")


def _of_group(group: Group) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    def of_batch(*batch: Any) -> tuple[Any, Any]:
        totals, alleles = _diversity_sums(*batch)
        return np.asarray(totals)[None], alleles

    totals, alleles = map_rows(of_batch, group.counts, group.copies)
    return totals.sum(0), np.bincount(alleles, minlength=MAX_ALLELES + 1)
