"""What needs whole genotype tables: pooling, the chi-square estimator, and the tests."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jax import Array
from numpy.typing import NDArray

from jaxpop.analysis.inbreeding.options import Options
from jaxpop.analysis.inbreeding.over_loci import NO_LOCI, Populations
from jaxpop.analysis.inbreeding.per_locus import first_reason, undefined
from jaxpop.data.batching import map_rows
from jaxpop.data.calls import MISSING
from jaxpop.data.counting import CountedBlock, Group, map_counts
from jaxpop.data.kernels import Kernel
from jaxpop.stats import inbreeding as stats
from jaxpop.stats.counts import Counts, biallelic_tables, count_tables, table_counts
from jaxpop.stats.hwe._statistics import chi_square_log_p

SPARSE = "expected numbers below 1 make this P unreliable"
NOTHING_LEFT = "two alleles leave nothing to test once f is fitted"
ONE_SAMPLE = "the allele counts allow only one sample"

_CELLS_PER_BATCH = 1 << 20
_log_p = Kernel(chi_square_log_p, light=True)
_TESTS = {
    "robertson_hill": lambda tables: stats.robertson_hill_test(table_counts(tables)),
    "likelihood_ratio": lambda tables: stats.likelihood_ratio_test(table_counts(tables)),
    "homogeneity": stats.homogeneity_test,
    "residual": stats.residual_test,
}


class FromTables(NamedTuple):
    """NumPy arrays of (loci, populations)."""

    counts: Any
    """After any pooling."""
    chi_square: Any
    """The estimator."""
    robertson_hill: Any
    """The estimate and its variance at f = 0."""
    tests: dict[str, Any]

    @property
    def sparse(self) -> NDArray[np.bool_]:
        """Less than one homozygote is expected for some allele."""
        copies = self.counts.alleles.astype(float)
        return ((copies > 0) & (copies**2 < 4 * self.counts.n[..., None])).any(-1)

    def sums(self) -> dict[str, NDArray[np.float64]]:
        """For the chi-square estimator and each test, the (2, populations) sums over loci."""
        n, df = self.counts.n, self.counts.k - 1
        f, variance = self.robertson_hill
        terms = {
            **self.tests,
            "sparse": (self.sparse & (df > 1), df > 1),
            "chi_square": (self.chi_square**2 * n * df, n * df),
            "robertson_hill": (df * f, df**2 * variance),
        }
        used = (n > 1) & (df > 0)
        return {name: np.nansum(np.where(used, pair, 0), axis=1) for name, pair in terms.items()}


def from_tables(block: CountedBlock, group: Group, options: Options) -> FromTables:
    settings = (options.pool_below, options.tests)
    if group.width == 2:
        return map_counts(lambda counts: _of_two_alleles(counts, *settings), group.counts)
    genes, pops = block.genes(group.rows)
    n_pops = group.counts.alleles.shape[1]
    width = min(group.width, 1 << max(1, int(genes.max(initial=0))).bit_length())
    return map_rows(
        lambda genes: _of_genes(genes, pops, n_pops, width, *settings),
        genes,
        max_rows=_CELLS_PER_BATCH // max(len(pops), n_pops * width**2),
        fill=MISSING,
    )


def locus_test_rows(found: FromTables, test: str, options: Options) -> pl.DataFrame:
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
    sums: Mapping[str, Any], populations: Populations, test: str, options: Options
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


@partial(Kernel, light=True, static_argnums=(1, 2))
def _of_two_alleles(counts: Counts, pool_below: float, tests: tuple[str, ...]) -> FromTables:
    return _of_tables(biallelic_tables(counts), pool_below, tests)


@partial(Kernel, light=True, static_argnums=(2, 3, 4, 5))
def _of_genes(
    genes: Array, pops: Array, n_pops: int, width: int, pool_below: float, tests: tuple[str, ...]
) -> FromTables:
    return _of_tables(count_tables(genes, pops, n_pops, width), pool_below, tests)


def _of_tables(tables: Array, pool_below: float, tests: tuple[str, ...]) -> FromTables:
    if pool_below:
        tables = stats.pool_rare_alleles(tables, pool_below)
    counts = table_counts(tables)
    return FromTables(
        counts,
        stats.chi_square(tables),
        (stats.robertson_hill(counts), stats.null_variance(counts)),
        {test: _TESTS[test](tables) for test in tests},
    )
