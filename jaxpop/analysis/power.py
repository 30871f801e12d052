"""The power of the Hardy-Weinberg tests, and sample sizes (Rousset and Raymond 1995)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import polars as pl
from numpy.typing import ArrayLike

from jaxpop.analysis.result import Result, Section
from jaxpop.engine.runtime import Runtime, computing
from jaxpop.errors import InputError, require_range
from jaxpop.exact.power import powers, sample_size
from jaxpop.exact.power.design import BOUND, NORMAL, Design, Population, Power
from jaxpop.exact.power.simulated import affordable_replicates
from jaxpop.exact.settings import ASYMPTOTIC, LINEAR, TESTS, TWO_SIDED, statistic_of
from jaxpop.options import REQUIRED, Options, names, number, numbers, option, takes
from jaxpop.stats.hwe import normal_power, normal_sample_size

_REPLICATES = 4_000
_FEWEST_REPLICATES = 1_000  # the default with many loci
_ONLY_NORMAL = "the normal approximation, which is optimistic for small samples or rare alleles"
_SCHEMA = {
    "test": pl.String,
    "individuals": pl.Int64,
    "power": pl.Float64,
    "error": pl.Float64,
    "method": pl.String,
    "note": pl.String,
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PowerResult(Result):
    setting: str
    """The population and the level, in words."""
    wanted: float | None
    """The power for which sample sizes were sought."""

    @property
    def table(self) -> pl.DataFrame:
        """A row a test: individuals, power, error, method and note."""
        return self._table("power")

    def sections(self) -> list[Section]:
        table = self.table
        real = table.filter(~pl.col("test").is_in([BOUND, NORMAL, ASYMPTOTIC])).drop_nulls("power")
        ranked = (real if len(real) else table.drop_nulls("power")).sort(
            "individuals", "power", descending=[False, True], maintain_order=True
        )
        test, n, chance = ranked.select("test", "individuals", "power").row(0)
        name = _ONLY_NORMAL if test == NORMAL else f"the {test} test"
        if self.wanted is None:
            answer = f"{n:,} individuals give at best a power of {chance:.1%}, by {name}"
        else:
            answer = f"a power of {self.wanted:.0%} takes {n:,} individuals, by {name}"
        shown = table if table["note"].is_not_null().any() else table.drop("note")
        return [Section("Power of the Hardy-Weinberg tests", f"{self.setting}, {answer}.", shown)]


@dataclass(frozen=True, kw_only=True)
class PowerOptions(Options):
    freqs: ArrayLike = option(
        REQUIRED,
        "The allele frequencies. A command takes them joined by commas, and understands 1/3.",
        typed=partial(numbers, "--freqs"),
        positional=True,
    )
    f: float | None = option(
        None,
        "The inbreeding coefficient; it is negative for an excess of heterozygotes.",
        typed=partial(number, "--f"),
    )
    f_ij: ArrayLike | None = option(
        None,
        "In place of --f, one value for each heterozygote, in the order f12,f13,f23,f14,... In "
        "Python, also a symmetric matrix whose diagonal is ignored.",
        typed=partial(numbers, "--f-ij"),
    )
    individuals: int | None = option(None, "The sample size whose power is wanted.")
    power: float | None = option(
        None, "In place of --individuals, the power whose sample size is wanted, such as 0.9."
    )
    loci: int = option(
        1, "The number of such loci. With more than one, the tests are the multisample ones."
    )
    test: str | Iterable[str] | None = option(
        None,
        "Tests of `hwe`, and bound for the Neyman-Pearson bound, joined by commas. The default is "
        "every test in the direction of f, or the U test alone with --power.",
        typed=str | None,
    )
    alpha: float = option(0.05, "The level of the tests.")
    mid_p: bool = option(False, "Count tables that tie with the observed one by half.")
    replicates: int | None = option(
        None,
        "Simulated samples, where power is not exact. The default is 4,000, or fewer with "
        "many loci.",
    )
    seed: int = option(0, "The seed of the simulated samples.", flag=False)
    runtime: Runtime | None = option(None, "Where to compute.", flag=False)

    def __post_init__(self) -> None:
        if (self.individuals is None) == (self.power is None):
            raise InputError(
                "give exactly one of --individuals and --power", "For example: --power 0.9"
            )
        for name in ("individuals", "loci", "replicates"):
            if (value := getattr(self, name)) is not None and not isinstance(value, Integral):
                raise InputError(f"--{name} is {value!r}", "Give a whole number")
            require_range(f"--{name}", 1 if value is None else int(value), 1, 10**9)
        require_range("the level (--alpha)", self.alpha, 1e-9, 0.5)
        require_range("the seed", self.seed, 0)


@takes(PowerOptions)
def power(options: PowerOptions) -> PowerResult:
    """Each test's power with so many `individuals`, or the individuals needed for a `power`.

    Power is conditional on a polymorphic sample. It is exact for one locus of two or three
    alleles, and otherwise simulated.
    """
    return run_power(options, options.runtime or Runtime())


def run_power(options: PowerOptions, runtime: Runtime) -> PowerResult:
    population = Population.of(options.freqs, options.f, options.f_ij)
    loci, individuals, wanted = options.loci, options.individuals, options.power
    tests = _tests(options.test, population, loci, for_size=wanted is not None)
    replicates = options.replicates or max(_REPLICATES // loci, _FEWEST_REPLICATES)
    design = Design(population, tests, loci, options.alpha, options.mid_p, replicates, options.seed)
    with computing(runtime):
        if individuals is not None:
            rows = _power_rows(design, int(individuals), runtime)
        elif wanted is not None:
            rows = _size_rows(design, wanted, runtime)
    table = pl.DataFrame(rows, _SCHEMA, orient="row")
    setting = _setting(design, options.f)
    return PowerResult(tables={"power": table.lazy()}, setting=setting, wanted=wanted)


def _tests(
    given: str | Iterable[str] | None, population: Population, loci: int, for_size: bool
) -> tuple[str, ...]:
    side = "excess" if population.f < 0 else "deficit"
    one_sided = [f"{prefix}{side}" for prefix in ("f_ml_", "f_a_", "", "n_het_")]
    every = (BOUND, *TESTS)
    possible = [t for t in every if loci == 1 or t == BOUND or statistic_of(t) in LINEAR]
    if given is None:
        usual = [side] if for_size else [BOUND, *one_sided, *TWO_SIDED, ASYMPTOTIC]
        return tuple(test for test in usual if test in possible)
    if not (chosen := names("test" if loci == 1 else "multisample test", given, possible)):
        raise InputError("no test is named", f"Choose from: {', '.join(possible)}, all")
    return chosen


def _too_costly(design: Design, n: int) -> str:
    most = affordable_replicates(design, n)
    if 0 < most < design.replicates:
        return f"too costly to simulate: lower --replicates to {most} or fewer"
    return "too costly to simulate with so many individuals or loci, or so small an --alpha"


def _normal_row(design: Design, n: int) -> tuple[object, ...]:
    population = design.population
    chance = normal_power(population.f, population.k, n, loci=design.loci, alpha=design.alpha)
    return NORMAL, n, float(chance), None, "normal", None


def _power_rows(design: Design, n: int, runtime: Runtime) -> list[tuple[object, ...]]:
    found = powers(design, n, runtime)
    note = _too_costly(design, n) if found is None else "no sample is polymorphic"
    rows: list[tuple[object, ...]] = [
        (test, n, *found[test], None) if found else (test, n, None, None, None, note)
        for test in design.tests
    ]
    return [*rows, _normal_row(design, n)]


def _size_rows(design: Design, wanted: float, runtime: Runtime) -> list[tuple[object, ...]]:
    population = design.population
    require_range("the wanted power (--power)", wanted, design.alpha, 0.9999)
    if abs(population.f) < 1e-6 and abs(population.ratios - 1).max() > 1e-5:
        raise InputError(
            "the f_ij cancel to an overall f of 0, from which no sample size can be sought",
            "Try some sizes with --individuals",
        )
    if abs(population.f) < 1e-6:
        raise InputError(
            "f is 0, so no sample size gives more power than --alpha", "Give another f"
        )
    size = normal_sample_size(
        population.f, population.k, power=wanted, loci=design.loci, alpha=design.alpha
    )
    guess = max(1, math.ceil(size))
    rows: list[tuple[object, ...]] = []
    tried: list[int] = []
    against = "deficit" if population.f < 0 else "excess"
    for test in design.tests:
        one = replace(design, tests=(test,))

        def power_at(n: int, one: Design = one) -> Power | None:
            tried.append(n)
            found = powers(one, n, runtime)
            return None if found is None else found.get(one.tests[0], Power(0, 0, ""))

        if test.endswith(against):
            rows.append((test, None, None, None, None, "the test looks the other way"))
        elif (found := sample_size(power_at, wanted, design.alpha, guess)) is None:
            rows.append((test, None, None, None, None, _too_costly(design, tried[-1])))
        else:
            rows.append((test, found[0], *found[1], None))
    return [*rows, _normal_row(design, guess)]


def _setting(design: Design, f: float | None) -> str:
    population = design.population
    loci = "one locus" if design.loci == 1 else f"{design.loci:,} loci"
    model = f"f = {f:.4g}" if f is not None else f"unequal f_ij (overall f = {population.f:.4g})"
    return f"With {loci} of {population.k} alleles and {model}, at the level {design.alpha:g}"
