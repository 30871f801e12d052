"""What an analysis of inbreeding is asked for."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxpop.errors import InputError, require_choice, require_range
from jaxpop.stats.inbreeding import sib_inflation
from jaxpop.stats.inbreeding._maximum import Information

DEFAULT_ESTIMATORS = ("weir_cockerham", "robertson_hill", "ml")
ESTIMATORS = (*DEFAULT_ESTIMATORS, "ml_fixed_p", "heterozygosity", "homozygosity", "chi_square")
TESTS = ("robertson_hill", "likelihood_ratio", "homogeneity", "residual")


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `jaxpop.inbreeding`."""

    per_locus: bool = False
    estimators: tuple[str, ...] = DEFAULT_ESTIMATORS
    tests: tuple[str, ...] = ()
    information: Information = "observed"
    pool_below: float = 0.0
    sib_families: tuple[int, ...] = ()
    null_alleles: bool = False
    failure_rate: float | None = None

    def __post_init__(self) -> None:
        if not self.estimators:
            raise InputError("no estimator is named", f"Choose from: {', '.join(ESTIMATORS)}")
        for estimator in self.estimators:
            require_choice("estimator", estimator, ESTIMATORS)
        for test in self.tests:
            require_choice("test", test, TESTS)
        require_choice("kind of information", self.information, ["observed", "expected"])
        require_range("the frequency for pooling (--pool-below)", self.pool_below, 0, 0.5)
        for size in self.sib_families:
            require_range("the size of a family (--sib-families)", size, 1, 10**9)
        if self.failure_rate is not None:
            require_range("the rate of failed calls (--failure-rate)", self.failure_rate, 0, 0.99)
            if not self.null_alleles:
                raise InputError(
                    "--failure-rate belongs to the null-allele model", "Add --null-alleles"
                )

    @property
    def needs_tables(self) -> bool:
        return bool(self.tests or self.pool_below or "chi_square" in self.estimators)

    @cached_property
    def inflation(self) -> float:
        """The factor by which full sibs raise sampling variances."""
        return float(sib_inflation(np.array(self.sib_families))) if self.sib_families else 1.0


def names(given: str | Iterable[str]) -> tuple[str, ...]:
    """`"a,b"` or `["a", "b"]` as a tuple without repeats."""
    items = given.split(",") if isinstance(given, str) else given
    return tuple(dict.fromkeys(filter(None, (str(item).strip() for item in items))))


def family_sizes(given: str | int | Iterable[int]) -> tuple[int, ...]:
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = [text.strip() for item in items for text in str(item).split(",") if text.strip()]
    for text in texts:
        if not text.isdecimal():
            raise InputError(
                f"the size of a family (--sib-families) is {text!r}",
                "Give whole numbers, such as 4,4,2,1",
            )
    return tuple(map(int, texts))
