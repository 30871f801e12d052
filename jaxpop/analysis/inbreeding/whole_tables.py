"""Counting whole genotype tables where the options need them, and the rows of the tests of f."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.inbreeding.options import InbreedingOptions
from jaxpop.analysis.inbreeding.over_loci import NO_LOCI, Populations
from jaxpop.analysis.inbreeding.per_locus import first_reason, undefined
from jaxpop.data.calls import MISSING
from jaxpop.data.counting import CountedBlock, Group
from jaxpop.engine.batching import map_rows
from jaxpop.engine.kernels import Kernel
from jaxpop.stats.hwe import chi_square_log_p
from jaxpop.stats.inbreeding.whole_tables import FromTables, of_genes, of_two_alleles

SPARSE = "expected numbers below 1 make this P unreliable"
NOTHING_LEFT = "two alleles leave nothing to test once f is fitted"
ONE_SAMPLE = "the allele counts allow only one sample"

_CELLS_PER_BATCH = 1 << 20
_log_p = Kernel(chi_square_log_p, light=True)
_of_two_alleles = Kernel(of_two_alleles, light=True, static_argnums=(1, 2))
_of_genes = Kernel(of_genes, light=True, static_argnums=(2, 3, 4, 5))


def from_tables(block: CountedBlock, group: Group, options: InbreedingOptions) -> FromTables:
    settings = (options.pool_below, options.test)
    if group.width == 2:
        return map_rows(lambda counts: _of_two_alleles(counts, *settings), group.counts)
    genes, pops = block.genes(group.rows), block.pops
    n_pops = group.counts.alleles.shape[1]
    width = min(group.width, 1 << max(1, int(genes.max(initial=0))).bit_length())
    return map_rows(
        lambda genes: _of_genes(genes, pops, n_pops, width, *settings),
        genes,
        max_rows=_CELLS_PER_BATCH // max(len(pops), n_pops * width**2),
        fill=MISSING,
    )


def locus_test_rows(found: FromTables, test: str, options: InbreedingOptions) -> pl.DataFrame:
    n, k = found.counts.n.ravel(), found.counts.k.ravel()
    statistic, df = (array.ravel() for array in found.tests[test])
    reasons = undefined(n, k) | {
        NOTHING_LEFT: df == 0,
        ONE_SAMPLE: np.isnan(statistic),
        SPARSE: found.sparse.ravel(),
    }
    statistic = np.where(n > 1, statistic, np.nan)
    return _test_rows(test, statistic / options.inflation, df, first_reason(reasons))


def population_test_rows(
    sums: Mapping[str, Any], populations: Populations, test: str, options: InbreedingOptions
) -> pl.DataFrame:
    """A row a population, from the totals of `FromTables.sums`."""
    df = np.ones(len(populations.n))
    reasons = {NO_LOCI: populations.n_loci == 0}
    if test == "robertson_hill":
        weighted, variance = sums[test]
        statistic = weighted**2 / np.where(variance > 0, variance, np.nan)
        reasons[ONE_SAMPLE] = variance == 0
    elif test == "likelihood_ratio":
        statistic = np.asarray(populations.shared_ml.likelihood_ratio)
        misled = populations.bias_matters(populations.shared_ml.se)
        reasons["misled by the small-sample bias of ml; use robertson_hill"] = misled
    else:
        statistic, df = sums[test]
        statistic = np.where(df > 0, statistic, np.nan)
        reasons |= {NOTHING_LEFT: df == 0, SPARSE: sums["sparse"][0] > 0}
    return _test_rows(test, statistic / options.inflation, df, first_reason(reasons))


def _test_rows(
    test: str, statistic: NDArray[np.float64], df: NDArray[np.float64], notes: pl.Series
) -> pl.DataFrame:
    log_p = map_rows(_log_p, statistic, df)
    return pl.DataFrame({"statistic": statistic, "df": df.astype(np.int64)}).select(
        pl.lit(test).alias("test"),
        pl.all(),
        p=np.exp(log_p),
        log10_p=log_p / np.log(10),
        note=notes,
    )
