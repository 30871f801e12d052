"""f fitted jointly with null alleles. Unlike the rest, this keeps every locus in memory."""

from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.analysis.inbreeding.options import InbreedingOptions
from jaxpop.analysis.inbreeding.over_loci import Populations, with_individuals
from jaxpop.analysis.inbreeding.patterns import sort_alleles
from jaxpop.analysis.inbreeding.per_locus import NOT_CONVERGED, first_reason, undefined
from jaxpop.analysis.stream import Context
from jaxpop.data.counting import Group
from jaxpop.engine.batching import batch_size, pad
from jaxpop.engine.kernels import Kernel
from jaxpop.engine.runtime import report_progress
from jaxpop.engine.sums import Accumulator
from jaxpop.errors import InputError
from jaxpop.stats.counts import Counts
from jaxpop.stats.inbreeding import null_allele_fit
from jaxpop.stats.influence import OverIndividuals
from jaxpop.stats.intervals import SIGNIFICANT_GAIN, Z_95, likelihood_slack, limits

_ESTIMATOR = "ml_null_alleles"
_MAX_LOCI = 100_000
_FEW_LOCI = 256
_HINT = 0.5  # the gain in log-likelihood from an effect of one standard error
_TOO_FEW = "too few polymorphic loci to tell null alleles from inbreeding"
_SINGULAR = "the information is singular"

_kernels = {few: Kernel(null_allele_fit, light=few) for few in (False, True)}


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


class _Model(NamedTuple):
    """One population's loci, padded, and what is assumed of them."""

    counts: Counts
    blanks: NDArray[np.int64]
    failure_rate: float
    suspects: NDArray[np.bool_]

    def fit(self, f: float = np.nan) -> Any:
        held = {"f": np.float64(f), "failure_rate": np.float64(self.failure_rate)}
        kernel = _kernels[len(self.blanks) <= _FEW_LOCI]
        return jax.tree.map(
            np.asarray, kernel(self.counts, self.blanks, suspects=self.suspects, **held)
        )

    def everywhere(self, failure_rate: float) -> "_Model":
        return self._replace(failure_rate=failure_rate, suspects=np.ones_like(self.suspects))

    def where_significant(self, gain: float = SIGNIFICANT_GAIN) -> "_Model":
        """Add null alleles at the loci that call for one, until no more do.

        If every locus had its own, f would sink to that of the locus where it is least by chance.
        """
        model = self
        while (new := (model.fit().evidence > gain) & ~model.suspects).any():
            model = model._replace(suspects=model.suspects | new)
        return model

    def interval(self, best: Any, inflation: float) -> NDArray[np.float64]:
        if np.isnan(best.f):
            return np.full(2, np.nan)

        def profile(both: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
            fits = list(map(self.fit, both))
            return np.array([x.log_likelihood for x in fits]), np.array([x.score for x in fits])

        slack, ends = likelihood_slack(profile, best.log_likelihood, inflation), np.arange(2.0)
        centre = np.where((slack(ends)[0] >= 0) | (ends == best.f), ends, best.f)
        return limits(slack, centre, ends, Z_95 * np.fmin(best.se, 0.05), digits=0.3)

    def over_choices(self, interval: Any, inflation: float, loci: int) -> NDArray[np.float64]:
        """Widen an interval for a wrong choice of the loci with a null allele.

        One that is missed raises f, so the lower limit adds those with a hint of one. One that is
        fitted to a chance excess of homozygotes lowers f, so the upper keeps only the certain.
        """
        certain = NormalDist().inv_cdf(0.05 / loci) ** 2 / 2  # Bonferroni, one-sided
        none = self._replace(suspects=np.zeros_like(self.suspects))
        models = self.where_significant(_HINT), none.where_significant(certain)
        low, high = (
            interval if (m.suspects == self.suspects).all() else m.interval(m.fit(), inflation)
            for m in models
        )
        return np.array([np.fmin(interval[0], low[0]), np.fmax(interval[1], high[1])])

    def rival_f(self, best: Any) -> float:
        """The f if no call ever failed, where that fits as well; otherwise NaN."""
        if not np.isnan(self.failure_rate) or not best.failure_rate > 0:
            return np.nan
        rival = self.everywhere(0.0).fit()
        return (
            float(rival.f)
            if best.log_likelihood - rival.log_likelihood < SIGNIFICANT_GAIN
            else np.nan
        )


class NullAlleles(Accumulator):
    def __init__(self, options: InbreedingOptions, origin: str) -> None:
        self._options, self._origin = options, origin
        self._names: list[str] = []
        self._calls: list[Calls] = []

    def add(self, part: tuple[pl.Series, list[Calls]]) -> None:
        loci, calls = part
        self._calls += [own._replace(rows=own.rows + len(self._names)) for own in calls]
        self._names += loci.to_list()
        if len(self._names) > _MAX_LOCI:
            raise InputError(
                f"--null-alleles takes at most {_MAX_LOCI:,} loci",
                "Choose fewer, for example with --region or --min-maf",
                self._origin,
            )

    def finish(
        self, populations: Populations, context: Context, individuals: OverIndividuals | None
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """A row a population for f, and a row a population and locus for the null alleles."""
        counts, blanks = self._joined(np.bincount(context.data.sample_pops))
        found = []
        for pop in range(blanks.shape[1]):
            report_progress(context.runtime, "Fitting null alleles", pop / blanks.shape[1])
            found.append(self._fit(counts, blanks, pop))
        fit, suspects, interval, rival = jax.tree.map(lambda *arrays: np.stack(arrays), *found)
        se, (low, high) = fit.se * self._options.inflation**0.5, interval.T
        too_few = populations.n_loci < (2 if self._options.failure_rate is None else 1)
        columns = {"f": fit.f, "se": se, "ci_low": low, "ci_high": high, "se_sampling": se}
        columns = {name: np.where(too_few, np.nan, value) for name, value in columns.items()}
        columns = with_individuals(columns, individuals)
        if individuals is not None:  # the likelihood puts f too low by about (1 - f^2) / 2N
            high = columns["ci_high"] - populations.bias * (1 - fit.f**2)
            columns |= {"ci_low": np.maximum(columns["ci_low"], 0), "ci_high": np.minimum(high, 1)}
        faults = {_TOO_FEW: too_few, NOT_CONVERGED: np.isnan(fit.f + low + high)}
        at_bound = {"at a bound: this model allows only f from 0 to 1": np.isin(fit.f, (0, 1))}
        notes = first_reason(faults | at_bound | {_SINGULAR: np.isnan(se)}).to_list()
        for pop in np.flatnonzero(rival < columns["ci_low"]).tolist():
            notes[pop] = f"null alleles at every locus fit as well, with f = {rival[pop]:.3f}"
        rows = populations.table(_ESTIMATOR, columns, notes)
        return rows, self._locus_rows(
            context.data.populations, counts, blanks, fit, suspects, faults
        )

    def _joined(self, sizes: NDArray[np.int64]) -> tuple[Any, NDArray[np.int64]]:
        width = max(part.alleles.shape[-1] for part in self._calls)
        arrays = np.zeros((2, len(self._names), len(sizes), width), np.int32)
        blanks = np.zeros(arrays.shape[1:3], np.int64)
        for part in self._calls:
            arrays[:, part.rows, :, : part.alleles.shape[-1]] = part.alleles, part.homozygotes
            blanks[part.rows] = sizes - part.called
        return Counts(*arrays), blanks

    def _fit(self, counts: Any, blanks: NDArray[np.int64], pop: int) -> tuple[Any, ...]:
        size, rate = batch_size(len(blanks)), self._options.failure_rate
        several = counts.alleles[:, pop].sum(-1, keepdims=True) > 2
        own = jax.tree.map(lambda array: pad(array[:, pop] * several, size), counts)
        model = _Model(own, pad(blanks[:, pop], size), np.nan, np.zeros(size, bool))
        model = model.where_significant() if rate is None else model.everywhere(rate)
        best = model.fit()
        interval = model.interval(best, self._options.inflation)
        if self._options.resample != "loci" and not np.isnan(interval).any():
            loci = np.isfinite(best.null_freqs).sum()
            interval = model.over_choices(interval, self._options.inflation, loci)
        return best, model.suspects, interval, model.rival_f(best)

    def _locus_rows(
        self,
        pops: tuple[str, ...],
        counts: Any,
        blanks: NDArray[Any],
        fit: Any,
        suspects: NDArray[Any],
        faults: Any,
    ) -> pl.DataFrame:
        loci = len(self._names)
        n, k = counts.n.T.ravel(), counts.k.T.ravel()
        freqs, se, suspects = (x[:, :loci].ravel() for x in (fit.null_freqs, fit.null_se, suspects))
        reasons = undefined(n, k) | {text: np.repeat(held, loci) for text, held in faults.items()}
        reasons |= {
            "no significant sign of a null allele": ~suspects,
            "at a bound": freqs == 0,
            _SINGULAR: np.isnan(se),
        }
        return pl.DataFrame(
            {
                "pop": np.repeat(pops, loci),
                "locus": self._names * len(pops),
                "n": n,
                "blanks": blanks.T.ravel(),
                "null_freq": np.where(np.repeat(faults[_TOO_FEW], loci), np.nan, freqs),
                "se": se * self._options.inflation**0.5,
                "failure_rate": np.repeat(fit.failure_rate, loci),
                "note": first_reason(reasons),
            }
        )
