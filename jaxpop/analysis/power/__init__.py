"""The power of the Hardy-Weinberg tests, and sample sizes (Rousset and Raymond 1995)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral

import polars as pl
from numpy.typing import ArrayLike

from jaxpop.analysis.hwe.options import ASYMPTOTIC, LINEAR, TESTS, TWO_SIDED, names, statistic_of
from jaxpop.analysis.power.design import BOUND, NORMAL, Design, Population, Power
from jaxpop.analysis.power.exact import exact_power, likely_counts
from jaxpop.analysis.power.sample_size import search
from jaxpop.analysis.power.simulated import affordable_replicates, simulated_power
from jaxpop.analysis.result import Result, Section
from jaxpop.analysis.runtime import Runtime, computing
from jaxpop.errors import InputError, require_range
from jaxpop.stats.hwe import normal_power, normal_sample_size

__all__ = ["PowerResult", "power"]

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


def power(
    freqs: ArrayLike,
    *,
    f: float | None = None,
    f_ij: ArrayLike | None = None,
    individuals: int | None = None,
    power: float | None = None,
    loci: int = 1,
    test: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    mid_p: bool = False,
    replicates: int | None = None,
    seed: int = 0,
    runtime: Runtime | None = None,
) -> PowerResult:
    """Each test's power with so many `individuals`, or the individuals needed for a `power`.

    The population has the allele frequencies `freqs`, and either one `f` or an `f_ij` for each
    heterozygote: a symmetric matrix whose diagonal is ignored, or f12, f13, f23, f14, ...
    With several such `loci` the tests are the multisample ones. `test` names tests of `jaxpop.hwe`,
    and `bound` for the Neyman-Pearson bound. Power is conditional on a polymorphic sample. It is
    exact for one locus of two or three alleles, and otherwise from `replicates` simulated samples.
    """
    population = Population.of(freqs, f, f_ij)
    if (individuals is None) == (power is None):
        raise InputError(
            "give exactly one of --individuals and --power", "For example: --power 0.9"
        )
    for name, value in {"individuals": individuals, "loci": loci, "replicates": replicates}.items():
        if value is not None and not isinstance(value, Integral):
            raise InputError(f"--{name} is {value!r}", "Give a whole number")
        require_range(f"--{name}", 1 if value is None else int(value), 1, 10**9)
    require_range("the level (--alpha)", alpha, 1e-9, 0.5)
    require_range("the seed", seed, 0)
    tests = _tests(test, population, loci, for_size=power is not None)
    replicates = replicates or max(_REPLICATES // loci, _FEWEST_REPLICATES)
    design = Design(population, tests, loci, alpha, mid_p, replicates, seed)
    runtime = runtime or Runtime()
    with computing(runtime):
        if individuals is not None:
            rows = _power_rows(design, int(individuals), runtime)
        elif power is not None:
            rows = _size_rows(design, power, runtime)
    table = pl.DataFrame(rows, _SCHEMA, orient="row")
    return PowerResult(tables={"power": table.lazy()}, setting=_setting(design, f), wanted=power)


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


def _powers(design: Design, n: int, runtime: Runtime) -> dict[str, Power] | None:
    """None if that would cost too much, and empty if no sample is polymorphic."""
    if design.loci == 1 and (sets := likely_counts(design.population, n)) is not None:
        return exact_power(design, n, sets, runtime) if sets else {}
    affordable = design.replicates <= affordable_replicates(design, n)
    return simulated_power(design, n, runtime) if affordable else None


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
    found = _powers(design, n, runtime)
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
            found = _powers(one, n, runtime)
            return None if found is None else found.get(one.tests[0], Power(0, 0, ""))

        if test.endswith(against):
            rows.append((test, None, None, None, None, "the test looks the other way"))
        elif (found := search(power_at, wanted, design.alpha, guess)) is None:
            rows.append((test, None, None, None, None, _too_costly(design, tried[-1])))
        else:
            rows.append((test, found[0], *found[1], None))
    return [*rows, _normal_row(design, guess)]


def _setting(design: Design, f: float | None) -> str:
    population = design.population
    loci = "one locus" if design.loci == 1 else f"{design.loci:,} loci"
    model = f"f = {f:.4g}" if f is not None else f"unequal f_ij (overall f = {population.f:.4g})"
    return f"With {loci} of {population.k} alleles and {model}, at the level {design.alpha:g}"
