"""What needs whole genotype tables: pooling, the chi-square estimator, and the tests."""

from typing import Any, NamedTuple

from jax import Array

from jaxpop.stats._numerics import namespace
from jaxpop.stats.counts import Counts, biallelic_tables, count_tables, table_counts
from jaxpop.stats.inbreeding._estimators import chi_square, pool_rare_alleles, robertson_hill
from jaxpop.stats.inbreeding._significance import (
    homogeneity_test,
    likelihood_ratio_test,
    residual_test,
    robertson_hill_test,
)
from jaxpop.stats.inbreeding._theory import null_variance

TESTS = {
    "robertson_hill": lambda tables: robertson_hill_test(table_counts(tables)),
    "likelihood_ratio": lambda tables: likelihood_ratio_test(table_counts(tables)),
    "homogeneity": homogeneity_test,
    "residual": residual_test,
}


class FromTables(NamedTuple):
    """Arrays of (loci, populations)."""

    counts: Any
    """After any pooling."""
    chi_square: Any
    """The estimator."""
    robertson_hill: Any
    """The estimate and its variance at f = 0."""
    tests: dict[str, Any]

    @property
    def sparse(self) -> Any:
        """Less than one homozygote is expected for some allele."""
        copies = self.counts.alleles.astype(float)
        return ((copies > 0) & (copies**2 < 4 * self.counts.n[..., None])).any(-1)

    def sums(self) -> dict[str, Any]:
        """For the chi-square estimator and each test, the (2, populations) sums over loci."""
        n, df = self.counts.n, self.counts.k - 1
        f, variance = self.robertson_hill
        terms = {
            **self.tests,
            "sparse": (self.sparse & (df > 1), df > 1),
            "chi_square": (self.chi_square**2 * n * df, n * df),
            "robertson_hill": (df * f, df**2 * variance),
        }
        used, xp = (n > 1) & (df > 0), namespace(n)
        return {
            name: xp.nansum(xp.where(used, xp.stack(pair), 0), axis=1)
            for name, pair in terms.items()
        }


def of_two_alleles(counts: Counts, pool_below: float, tests: tuple[str, ...]) -> FromTables:
    return _of_tables(biallelic_tables(counts), pool_below, tests)


def of_genes(
    genes: Array, pops: Array, n_pops: int, width: int, pool_below: float, tests: tuple[str, ...]
) -> FromTables:
    return _of_tables(count_tables(genes, pops, n_pops, width), pool_below, tests)


def _of_tables(tables: Array, pool_below: float, tests: tuple[str, ...]) -> FromTables:
    if pool_below:
        tables = pool_rare_alleles(tables, pool_below)
    counts = table_counts(tables)
    return FromTables(
        counts,
        chi_square(tables),
        (robertson_hill(counts), null_variance(counts)),
        {test: TESTS[test](tables) for test in tests},
    )
