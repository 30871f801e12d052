"""f fitted jointly with null alleles. Unlike the rest, this keeps every locus in memory."""

from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.inbreeding.options import Options
from jaxpop.analysis.inbreeding.over_loci import Populations
from jaxpop.analysis.inbreeding.patterns import sort_alleles
from jaxpop.analysis.inbreeding.per_locus import NOT_CONVERGED, first_reason, undefined
from jaxpop.analysis.runtime import report_progress
from jaxpop.analysis.stream import Context
from jaxpop.data.batching import Kernel, batch_size, pad
from jaxpop.data.counting import Group
from jaxpop.errors import InputError
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding import NullAlleleFit, null_allele_fit
from jaxpop.stats.inbreeding._roots import Z_95, likelihood_slack, limits

ESTIMATOR = "ml_null_alleles"
_MAX_LOCI = 100_000
_TOO_FEW = "too few polymorphic loci to tell null alleles from inbreeding"

_fit = Kernel(null_allele_fit)


class Calls(NamedTuple):
    """The loci of one group of a block."""

    rows: NDArray[np.intp]
    alleles: NDArray[np.int32]
    homozygotes: NDArray[np.int32]
    called: NDArray[np.int64]
    """(loci, populations): individuals with a call, diploid or haploid."""

    @classmethod
    def of(cls, group: Group, counts: Any) -> "Calls":
        called = counts.n + (0 if group.haploid is None else group.haploid.sum(-1))
        alleles, homozygotes = (x.reshape(*called.shape, -1) for x in sort_alleles(counts))
        return cls(group.rows, alleles, homozygotes, called)


class NullAlleles:
    def __init__(self, context: Context, options: Options) -> None:
        self._context, self._inflation = context, options.inflation
        self._rate = np.float64(np.nan if options.failure_rate is None else options.failure_rate)
        self._names: list[str] = []
        self._calls: list[Calls] = []

    def add(self, loci: pl.Series, calls: list[Calls]) -> None:
        self._calls += [part._replace(rows=part.rows + len(self._names)) for part in calls]
        self._names += loci.to_list()
        if len(self._names) > _MAX_LOCI:
            raise InputError(
                f"--null-alleles takes at most {_MAX_LOCI:,} loci",
                "Choose fewer, for example with --region or --min-maf",
                self._context.data.origin,
            )

    def finish(self, populations: Populations) -> tuple[pl.DataFrame, pl.DataFrame]:
        """A row a population for f, and a row a population and locus for the null alleles."""
        data = self._context.data
        counts, blanks = self._joined()
        size = batch_size(len(self._names))
        fits, intervals = [], []
        for pop in range(len(data.populations)):
            report_progress(self._context.runtime, "Fitting null alleles", pop / blanks.shape[1])
            used = counts.n[:, pop, None] > 1
            sample = Counts(*(pad(array[:, pop] * used, size) for array in counts))
            fits.append(self._fit_at(sample, pad(blanks[:, pop], size), np.nan))
            intervals.append(self._interval(sample, pad(blanks[:, pop], size), fits[-1]))
        fit = jax.tree.map(lambda *arrays: np.stack(arrays), *fits)
        se, (low, high) = fit.se * self._inflation**0.5, np.transpose(intervals)
        faults = {
            _TOO_FEW: populations.n_loci <= np.isnan(self._rate),
            NOT_CONVERGED: np.isnan(fit.f + low + high),
        }
        bounds = {
            "at a bound: this model allows only f from 0 to 1": (fit.f == 0) | (fit.f == 1),
            "the information is singular": np.isnan(se),
        }
        columns = {"f": fit.f, "se": se, "ci_low": low, "ci_high": high, "se_sampling": se}
        rows = populations.table(ESTIMATOR, columns, first_reason(faults | bounds).to_list())
        return rows, self._locus_rows(counts, blanks, fit, faults)

    def _joined(self) -> tuple[Any, NDArray[np.int64]]:
        sizes = np.bincount(self._context.data.sample_pops)
        width = max(part.alleles.shape[-1] for part in self._calls)
        arrays = np.zeros((2, len(self._names), len(sizes), width), np.int32)
        blanks = np.zeros(arrays.shape[1:3], np.int64)
        for part in self._calls:
            arrays[:, part.rows, :, : part.alleles.shape[-1]] = part.alleles, part.homozygotes
            blanks[part.rows] = sizes - part.called
        return Counts(*arrays), blanks

    def _fit_at(self, counts: Counts, blanks: NDArray[np.int64], f: float) -> Any:
        return jax.tree.map(
            np.asarray, _fit(counts, blanks, f=np.float64(f), failure_rate=self._rate)
        )

    def _interval(self, counts: Counts, blanks: NDArray[np.int64], best: Any) -> NDArray[Any]:
        if np.isnan(best.f):
            return np.full(2, np.nan)

        def profile(both: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
            fits = [self._fit_at(counts, blanks, f) for f in both]
            return np.array([x.log_likelihood for x in fits]), np.array([x.score for x in fits])

        slack, ends = (
            likelihood_slack(profile, best.log_likelihood, self._inflation),
            np.arange(2.0),
        )
        centre = np.where((slack(ends)[0] >= 0) | (ends == best.f), ends, best.f)
        return limits(slack, centre, ends, Z_95 * np.fmin(best.se, 0.05), digits=0.3)

    def _locus_rows(
        self, counts: Any, blanks: NDArray[Any], fit: NullAlleleFit, faults: dict[str, Any]
    ) -> pl.DataFrame:
        pops, loci = self._context.data.populations, len(self._names)
        n, k = counts.n.T.ravel(), counts.k.T.ravel()
        freqs, se = (np.asarray(x)[:, :loci].ravel() for x in (fit.null_freqs, fit.null_se))
        reasons = undefined(n, k) | {text: np.repeat(held, loci) for text, held in faults.items()}
        reasons |= {"at a bound": freqs == 0, "the information is singular": np.isnan(se)}
        return pl.DataFrame(
            {
                "pop": np.repeat(pops, loci),
                "locus": self._names * len(pops),
                "n": n,
                "blanks": blanks.T.ravel(),
                "null_freq": freqs,
                "se": se * self._inflation**0.5,
                "failure_rate": np.repeat(fit.failure_rate, loci),
                "note": first_reason(reasons),
            }
        )
