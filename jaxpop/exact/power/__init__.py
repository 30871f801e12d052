"""The power of the tests, and the number of individuals at which one reaches a wanted power."""

from collections.abc import Callable
from statistics import NormalDist

from jaxpop.engine.runtime import Runtime
from jaxpop.exact.power.design import Design, Power
from jaxpop.exact.power.enumerated import exact_power, likely_counts
from jaxpop.exact.power.simulated import affordable_replicates, simulated_power

_MOST_TRIES = 30


def powers(design: Design, n: int, runtime: Runtime) -> dict[str, Power] | None:
    """None if that would cost too much, and empty if no sample is polymorphic."""
    if design.loci == 1 and (sets := likely_counts(design.population, n)) is not None:
        return exact_power(design, n, sets, runtime) if sets else {}
    affordable = design.replicates <= affordable_replicates(design, n)
    return simulated_power(design, n, runtime) if affordable else None


def sample_size(
    power_at: Callable[[int], Power | None], wanted: float, alpha: float, guess: int
) -> tuple[int, Power] | None:
    """A size with the wanted power where one individual fewer has less; None if out of reach.

    A simulated power is taken once it is above the wanted one by less than two standard errors.
    """
    low, high, n = 0, None, guess
    for _ in range(_MOST_TRIES):
        found = power_at(n)
        if found is None:
            break
        if found.power >= wanted:
            high = n, found
            if found.method == "monte_carlo" and found.power - wanted < 2 * found.error:
                break
        else:
            low = n
        if high is not None and high[0] - low == 1:
            break
        aim = wanted + found.error * (found.method == "monte_carlo")
        n = max(low + 1, round(n * _growth(found.power, aim, alpha)))
        if high is not None and n >= high[0]:
            n = high[0] - 1 if found.power >= wanted else (low + high[0]) // 2
    return high


def _growth(power: float, wanted: float, alpha: float) -> float:
    """In large samples, the probit of power rises from that of alpha as the root of n."""
    probit = NormalDist().inv_cdf
    reached, needed = (probit(min(max(p, 1e-6), 1 - 1e-6)) - probit(alpha) for p in (power, wanted))
    return min(max((needed / reached) ** 2, 0.25), 4.0) if reached > 0 else 4.0
