"""The population that is sampled, and the tests whose power is wanted."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxpop.errors import InputError, require_range
from jaxpop.exact.levene import Floats
from jaxpop.exact.settings import ASYMPTOTIC, TWO_SIDED, Settings, statistic_of

BOUND = "bound"
"""The Neyman-Pearson test, which ranks tables by their likelihood ratio at the true values."""
NORMAL = "normal_approximation"

_SUM_SLACK = 0.005  # frequencies such as 0.333,0.333,0.333 are taken as meant
_LEAST_RATIO = 1e-100  # stands for a genotype that cannot occur
_MOST_ALLELES = 100


class Power(NamedTuple):
    power: float
    error: float
    method: str


@dataclass(frozen=True, eq=False)
class Population:
    freqs: Floats
    ratios: Floats
    """(k, k), symmetric: each genotype's frequency over its Hardy-Weinberg one (eq. 1)."""

    @classmethod
    def of(cls, freqs: ArrayLike, f: float | None, f_ij: ArrayLike | None) -> "Population":
        p = _frequencies(freqs)
        if (f is None) == (f_ij is None):
            raise InputError("give exactly one of --f and --f-ij", "For example: --f 0.25")
        if f is not None:
            require_range("f", f, -1, 1)
        pairs = np.tril(np.full((len(p), len(p)), f) if f_ij is None else _matrix(f_ij, len(p)), -1)
        pairs = pairs + pairs.T
        ratios = 1 - pairs + np.diag(pairs @ p / p)
        if ratios.min() < -1e-9:
            least = -p.min() / (1 - p.min())
            raise InputError(
                "a genotype would have a negative frequency",
                f"With these frequencies f is at least {least:.6g}"
                if f_ij is None
                else "Each f_ij is at most 1, and each p_i + sum of p_j f_ij at least 0",
            )
        return cls(p, np.where(ratios < 1e-9, 0, ratios))

    @property
    def k(self) -> int:
        return len(self.freqs)

    @property
    def f(self) -> float:
        """The f that U estimates, which is f itself when all the f_ij are alike."""
        return round(float(self.freqs @ self.ratios.diagonal() - 1) / (self.k - 1), 12)

    @cached_property
    def log_ratios(self) -> Floats:
        return np.log(self.ratios.clip(_LEAST_RATIO))

    @property
    def genotypes(self) -> Floats:
        """Their frequencies, as a lower triangle."""
        ordered = self.ratios * np.outer(self.freqs, self.freqs)
        return np.tril(ordered) + np.tril(ordered, -1)

    def polymorphic_chance(self, n: int) -> float:
        return float(1 - (self.genotypes.diagonal() ** n).sum())


@dataclass(frozen=True)
class Design:
    population: Population
    tests: tuple[str, ...]
    """Those of `jaxpop.hwe`, and `BOUND`."""
    loci: int
    alpha: float
    mid_p: bool
    replicates: int
    seed: int

    @property
    def settings(self) -> Settings:
        return Settings(self.tests, self.mid_p)

    @property
    def cell_statistics(self) -> list[str]:
        used = {"chi_square" if test == ASYMPTOTIC else statistic_of(test) for test in self.tests}
        return [statistic for statistic in TWO_SIDED if statistic in used]

    def rejects_asymptotically(self, chi_square_scores: Floats, n: int, k: int) -> np.ndarray:
        from scipy.special import chdtri

        return n * (2 * chi_square_scores - 1) >= chdtri(k * (k - 1) / 2, self.alpha)


def _numbers(what: str, given: ArrayLike) -> Floats:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} are not an array of numbers") from error
    if not np.isfinite(values).all():
        raise InputError(f"{what} are not all finite", "Give numbers")
    return values


def _frequencies(given: ArrayLike) -> Floats:
    p = _numbers("the allele frequencies", given)
    if p.ndim != 1 or not 2 <= len(p) <= _MOST_ALLELES or p.min() <= 0:
        raise InputError(
            f"the allele frequencies must be 2 to {_MOST_ALLELES} numbers above 0",
            "For example: --freqs 0.5,0.3,0.2",
        )
    if abs(p.sum() - 1) > _SUM_SLACK:
        raise InputError(f"the allele frequencies sum to {p.sum():.6g}", "Make them sum to 1")
    return p / p.sum()


def _matrix(given: ArrayLike, k: int) -> Floats:
    values = _numbers("the f_ij", given)
    if values.shape == (k * (k - 1) // 2,):
        matrix = np.zeros((k, k))
        matrix[np.tril_indices(k, -1)] = values
        return matrix
    if values.shape != (k, k):
        raise InputError(
            f"{k} alleles need {k * (k - 1) // 2} values of f_ij, or a {k} x {k} matrix",
            "List them in the order f12, f13, f23, f14, f24, f34, ...",
        )
    if np.triu(values, 1).any() and not np.allclose(values, values.T):
        raise InputError("the matrix of f_ij is not symmetric", "Give all of it, or its lower half")
    return values
