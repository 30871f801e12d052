"""A sample under one model, and the fits that can be made to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxpop.engine.batching import map_rows, repeat_last
from jaxpop.engine.devices import device_size
from jaxpop.engine.kernels import Kernel
from jaxpop.stats.mating import Fit, Parameters, Progeny, batched
from jaxpop.stats.mating.batched import RATES, TOLERANCE, Freedom, Job, Model

_WORK_AT_ONCE = 1 << 19
_MOST_AT_ONCE = 2
_NUDGE = 0.02
_STEPS = 12
_FITS = {False: 20, True: 3}  # for a multilocus problem with its profiles, and a single-locus one
_SMALL_WORK = 1 << 23

_fit_jobs = Kernel(batched.fit_jobs, static_argnums=(0, 1))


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
        return batched.operations(self.batches, self.start.pollen.shape[1], self.model)

    @property
    def is_exact(self) -> bool:
        return batched.is_exact(self.batches, self.start.pollen.shape[1], self.model)

    @property
    def is_small(self) -> bool:
        """Whether dozens of further fits cost little."""
        return self.work <= _SMALL_WORK

    @property
    def width(self) -> int:
        """The fits in one call of the kernel."""
        most, work = (device_size(size, "cache") for size in (_MOST_AT_ONCE, _WORK_AT_ONCE))
        return max(1, min(self.replicates, most, work // self.work))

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
        work = self.total_work(_STEPS * (self.replicates + _FITS[self.model.method == "single"]))
        program = _fit_jobs.for_work(work, busy=self.replicates > 1)
        done = map_rows(
            lambda some: program(self.model, self.algorithm, some, self.batches),
            jax.tree.map(lambda *leaves: np.stack(leaves), *jobs),
            rows=self.width,
            fill=repeat_last,
        )
        return [jax.tree.map(lambda x, i=i: np.asarray(x[i]), done) for i in range(len(jobs))]

    def best_fit(self) -> Fit:
        """Small samples can have several maxima, so they are climbed from three values of t."""
        rates = [0.5, 0.1, 0.9] if self.is_small and self.algorithm == "joint" else [0.5]
        starts = [self.start._replace(t=np.full_like(self.start.t, t)) for t in rates]
        fits = self.fit_all([self.job(start) for start in starts])
        return max(fits, key=lambda fit: np.nan_to_num(fit.log_likelihood, nan=-np.inf))
