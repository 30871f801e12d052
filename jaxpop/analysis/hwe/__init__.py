"""Exact tests of Hardy-Weinberg proportions, for every locus in every population."""

from collections.abc import Iterable

from jaxpop.analysis.hwe.options import DEFAULT_PRECISION, DEFAULT_TESTS
from jaxpop.analysis.hwe.result import HweResult
from jaxpop.analysis.hwe.task import HweTask
from jaxpop.analysis.runtime import Runtime
from jaxpop.analysis.stream import Input, as_dataset, run_task

__all__ = ["HweResult", "HweTask", "hwe"]


def hwe(
    data: Input,
    *,
    test: str | Iterable[str] = DEFAULT_TESTS,
    mid_p: bool = False,
    precision: float = DEFAULT_PRECISION,
    adjust: str | Iterable[str] = (),
    per_locus: bool = False,
    seed: int = 0,
    runtime: Runtime | None = None,
) -> HweResult:
    """Test each sample, and each locus and population over its samples (Rousset and Raymond 1995).

    `test` names one or more of `probability`, `chi_square`, `g`, `deficit` and `excess` (by U),
    `n_het_`, `f_a_` or `f_ml_` with `deficit` or `excess`, and `chi_square_asymptotic`; or `all`.
    `mid_p` counts ties by half. `precision` is the most standard error of a Monte Carlo P; the U,
    N_Het and f_A tests are held to a third of it. `adjust` is `holm`, `bh` or both. `per_locus`
    makes each locus's multisample test even with over 5,000 loci.
    """
    task = HweTask(
        test, mid_p=mid_p, precision=precision, adjust=adjust, per_locus=per_locus, seed=seed
    )
    return run_task(as_dataset(data), task, runtime)
