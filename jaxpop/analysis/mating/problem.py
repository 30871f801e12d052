"""A sample under one model, and the fits that can be made to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxpop.analysis.mating import kernels
from jaxpop.analysis.mating.kernels import Job
from jaxpop.data.kernels import device_kind
from jaxpop.stats.mating._coordinates import RATES, Freedom
from jaxpop.stats.mating._fit import TOLERANCE, Fit
from jaxpop.stats.mating._methods import method_for, shape_of, work_for_a_family
from jaxpop.stats.mating._model import Model, Parameters, Progeny

_WORK_AT_ONCE = {"cpu": 1 << 19, "gpu": 1 << 27}
_MOST_AT_ONCE = {"cpu": 2, "gpu": 1024}
_NUDGE = 0.02
_STEPS = 12
_FITS = {False: 20, True: 3}  # for a multilocus problem with its profiles, and a single-locus one
_SMALL_WORK = 1 << 23


@dataclass(frozen=True)
class Problem:
    batches: list[Progeny]
    model: Model
    algorithm: str
    free: Freedom
    start: Parameters
    replicates: int = 1
    """How many fits there will be to make at once."""
    repeats: int = 1
    """How many problems of this shape there are to solve."""

    @property
    def work(self) -> int:
        """Roughly the operations in one evaluation of the likelihood."""
        k = self.start.pollen.shape[1]
        return sum(
            len(batch.offspring) * work_for_a_family(shape_of(batch, k), self.model)
            for batch in self.batches
        )

    @property
    def is_exact(self) -> bool:
        k = self.start.pollen.shape[1]
        return all(method_for(shape_of(b, k), self.model) != "belief" for b in self.batches)

    @property
    def is_small(self) -> bool:
        """Whether dozens of further fits cost little."""
        return self.work <= _SMALL_WORK

    @property
    def width(self) -> int:
        """The fits in one call of the kernel."""
        kind = device_kind()
        return max(1, min(self.replicates, _MOST_AT_ONCE[kind], _WORK_AT_ONCE[kind] // self.work))

    def total_work(self, evaluations: float) -> float:
        return evaluations * self.work * self.repeats

    def holding(self, name: str, value: Any) -> "Problem":
        start = self.start._replace(**{name: np.asarray(value, float)})
        return replace(self, start=start, free=self.free._replace(**{name: False}))

    def job(self, start: Parameters, tolerance: float = TOLERANCE) -> Job:
        return Job(start, self.free, [batch.weights for batch in self.batches], tolerance)

    def near(self, parameters: Parameters) -> Parameters:
        """A start by these values, but off any bound: the gradient vanishes there."""
        moved = jax.tree.map(lambda a, b: (1 - _NUDGE) * a + _NUDGE * b, parameters, self.start)
        held = {n: getattr(self.start, n) for n in RATES if not np.any(getattr(self.free, n))}
        return moved._replace(**held)

    def fit(self, start: Parameters) -> Fit:
        return self.fit_all([self.job(start)])[0]

    def fit_all(self, jobs: Sequence[Job]) -> list[Fit]:
        return [fit for fit, _ in self.fit_by_family(jobs)]

    def fit_by_family(self, jobs: Sequence[Job]) -> list[tuple[Fit, Any]]:
        """Each fit with its families' log-likelihoods."""
        fits = []
        work = self.total_work(_STEPS * (self.replicates + _FITS[self.model.method == "single"]))
        for run in in_runs(jobs, self.width):
            padded = [*run, *[run[0]] * (self.width - len(run))]
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
            done = kernels.fit_jobs(
                self.model,
                self.algorithm,
                stacked,
                self.batches,
                work=work,
                busy=self.replicates > 1,
            )
            fits += [jax.tree.map(lambda x, i=i: np.asarray(x[i]), done) for i in range(len(run))]
        return fits

    def best_fit(self) -> Fit:
        """Small samples can have several maxima, so they are climbed from three values of t."""
        rates = [0.5, 0.1, 0.9] if self.is_small and self.algorithm == "joint" else [0.5]
        starts = [self.start._replace(t=np.full_like(self.start.t, t)) for t in rates]
        fits = self.fit_all([self.job(start) for start in starts])
        return max(fits, key=lambda fit: np.nan_to_num(fit.log_likelihood, nan=-np.inf))


def in_runs(items: Sequence[Any], length: int) -> Iterator[Sequence[Any]]:
    return (items[first : first + length] for first in range(0, len(items), length))
