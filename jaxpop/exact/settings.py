"""The names of the tests and methods, and the choices that every method needs."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

DEFAULT_TESTS = ("probability", "deficit", "excess")
TWO_SIDED = ("probability", "chi_square", "g")
ASYMPTOTIC = "chi_square_asymptotic"
ONE_SIDED = {
    f"{prefix}{side}": (statistic, side)
    for statistic, prefix in {"u": "", "n_het": "n_het_", "f_a": "f_a_", "f_ml": "f_ml_"}.items()
    for side in ("deficit", "excess")
}
"""Each one-sided test's statistic and direction."""
TESTS = (*TWO_SIDED, *ONE_SIDED, ASYMPTOTIC)
LINEAR = ("u", "n_het", "f_a")
"""The statistics whose tails are those of a weighted sum of the homozygote counts."""

METHODS = (
    "recurrence",
    "enumeration",
    "recursion",
    "recursion_bound",
    "convolution",
    "convolution_bound",
    "normal_bound",
    "monte_carlo",
    "asymptotic",
)
DEFAULT_PRECISION = 0.003


class PValue(NamedTuple):
    log_p: float
    error: float
    method: str


def statistic_of(test: str) -> str:
    return ONE_SIDED[test][0] if test in ONE_SIDED else test


@dataclass(frozen=True)
class Settings:
    tests: tuple[str, ...] = DEFAULT_TESTS
    mid_p: bool = False
    precision: float = DEFAULT_PRECISION
    seed: int = 0

    @property
    def tie(self) -> float:
        """The weight of a table that ties with the observed one."""
        return 0.5 if self.mid_p else 1.0

    @property
    def linear_precision(self) -> float:
        """The most error allowed in the U, N_Het and f_A tests."""
        return self.precision / 3

    @property
    def exact_tests(self) -> tuple[str, ...]:
        return tuple(test for test in self.tests if test != ASYMPTOTIC)

    @property
    def statistics(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(statistic_of, self.exact_tests)))


def at_the_floor(log_p: Any, error: Any) -> Any:
    """Whether a Monte Carlo P is no more than its error, as when no draw was as extreme."""
    return np.exp(log_p) <= error * 1.001


def draws_for(standard_error: float) -> int:
    """Enough draws for this error whatever P is."""
    return math.ceil(0.25 / standard_error**2)
