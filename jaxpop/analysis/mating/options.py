"""The options of the mating analysis, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jaxpop.errors import InputError, require_choice, require_range
from jaxpop.stats.mating._coordinates import Freedom
from jaxpop.stats.mating._fit import freedom
from jaxpop.stats.mating._model import Model

DEFAULT_ERROR_RATE = 0.001
"""Used where the data cannot tell the rate."""

BY_GROUP = "group"


@dataclass(frozen=True, kw_only=True)
class MatingOptions:
    """See `jaxpop.mating`."""

    error_rate: float | None = None
    pollen: str = "separate"
    maternal_f: str | float = "free"
    pool: bool = False
    bootstrap: int = 0
    per_locus: bool = False
    goodness_of_fit: int = 0
    t_by: str | None = None
    algorithm: str = "joint"
    method: str = "auto"
    bulked: bool = False
    recessive: str | Mapping[str, str] | None = None
    endosperm: str | Sequence[str] = ()
    mothers_codominant: bool = False
    thin: int | None = None
    max_loci: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.error_rate is not None:
            require_range("the error rate (--error-rate)", self.error_rate, 0, 0.4)
        if not isinstance(self.maternal_f, str):
            require_range("the mothers' F (--maternal-f)", self.maternal_f, 0, 1)
        if self.bootstrap:
            require_range("the number of replicates (--bootstrap)", self.bootstrap, 2, 1_000_000)
        require_range("--goodness-of-fit", self.goodness_of_fit, 0, 1_000_000)
        for name, value in [("--thin", self.thin), ("--max-loci", self.max_loci)]:
            if value is not None:
                require_range(name, value, 1)
        require_choice("method", self.method, ["auto", "mothers", "labels", "belief"])
        self.freedom()
        if self.t_by == BY_GROUP and not self.pool:
            raise InputError("--t-by group fits one set of frequencies", "Give --pool as well")
        if self.t_by is not None and self.algorithm != "joint":
            raise InputError("--t-by needs the joint algorithm", "Leave out --algorithm")
        if self.bulked and self.goodness_of_fit:
            cause = "the mothers of bulked seed are no random sample, so none can be simulated"
            raise InputError(cause, "Leave out --goodness-of-fit")

    @property
    def f_rule(self) -> str | float:
        """Only a joint fit of separate families can estimate the mothers' F."""
        cannot = self.bulked or self.algorithm != "joint"
        return "equilibrium" if cannot and self.maternal_f == "free" else self.maternal_f

    @property
    def error_rule(self) -> str | float:
        if self.error_rate is not None:
            return self.error_rate
        return "free" if self.algorithm == "joint" else DEFAULT_ERROR_RATE

    def freedom(self) -> Freedom:
        return freedom(self.pollen, self.f_rule, self.error_rule, self.algorithm, one_rate=True)

    def model(self) -> Model:
        return Model(self.method, (), self.bulked, self.mothers_codominant)


def number_or_word(value: Any) -> Any:
    try:
        return float(value)
    except ValueError:
        return value
