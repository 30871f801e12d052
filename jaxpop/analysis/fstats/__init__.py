"""F-statistics of a data set."""

from collections.abc import Sequence
from typing import Literal

from jaxpop.analysis.fstats.options import Estimator, FstOptions, Weighting
from jaxpop.analysis.fstats.result import FstResult
from jaxpop.analysis.fstats.task import FstTask
from jaxpop.analysis.runtime import Runtime
from jaxpop.analysis.stream import Input, as_dataset, run_task

__all__ = ["FstOptions", "FstResult", "FstTask", "fstats"]


def fstats(
    data: Input,
    *,
    pairwise: bool = False,
    per_locus: bool = False,
    per_allele: bool = False,
    distances: bool = False,
    levels: Sequence[str] = (),
    window: int | None = None,
    step: int | None = None,
    estimator: Estimator = "W",
    weighting: Weighting = "weir_cockerham",
    random_union: bool = False,
    require_all_pops: bool = False,
    jackknife: Literal["auto", "loci"] | int = "auto",
    jackknife_pops: bool = False,
    bootstrap: int = 0,
    permutations: int = 0,
    seed: int = 0,
    runtime: Runtime | None = None,
) -> FstResult:
    """Weir and Cockerham's (1984) F_IT, F_ST and F_IS, with errors and 95% intervals.

    Args:
        data: A data set, or a file to read.
        pairwise: Add theta and Reynolds' distance for each pair of populations.
        per_locus: Add components and statistics for each locus.
        per_allele: Add components and statistics for each allele.
        distances: As `pairwise`, with Robertson and Hill's distance too.
        levels: Nested label columns, outermost first; the last is the population.
        window: Add sliding windows of this many base pairs.
        step: The distance between windows' starts. The default is their length.
        estimator: How alleles and loci are combined; see `jaxpop.stats.fstats.locus_components`.
        weighting: "genepop" multiplies each locus by its n_c, as Genepop does.
        random_union: Assume that gametes unite at random, and estimate theta alone.
        require_all_pops: Use only loci that are called in every population, as vcftools does.
        jackknife: The units resampled: "loci", a block length in base pairs, or "auto" for blocks
            that suit the data where positions are known, and loci elsewhere.
        jackknife_pops: Add each locus's errors from the jackknife over populations.
        bootstrap: Take intervals from this many bootstrap samples of the same units.
        permutations: Add P values from this many permutations.
        seed: The seed of the bootstrap and the permutations.
        runtime: Where to compute.
    """
    dataset = as_dataset(data)
    if levels:
        dataset = dataset.group_by(*([levels] if isinstance(levels, str) else levels))
    options = FstOptions(
        pairwise=pairwise,
        per_locus=per_locus,
        per_allele=per_allele,
        distances=distances,
        window=window,
        step=step,
        estimator=estimator,
        weighting=weighting,
        random_union=random_union,
        require_all_pops=require_all_pops,
        jackknife=jackknife,
        jackknife_pops=jackknife_pops,
        bootstrap=bootstrap,
        permutations=permutations,
    )
    return run_task(dataset, FstTask.plan(dataset, options, seed), runtime)
