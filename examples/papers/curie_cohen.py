"""Curie-Cohen (1982), Genetics 100: 339-358: Figures 1 to 8.

Four estimators of f at a locus with three alleles. The paper has 500 replicates and no tables, so
the rules come from the numbers and statements in its text.
"""

import sys
from itertools import pairwise

import numpy as np
import polars as pl

import jaxpop
from examples.papers.report import error_of_difference, main
from jaxpop import sim
from jaxpop.stats import inbreeding
from jaxpop.stats.counts import table_counts

COMMON, RARE = (0.2, 0.3, 0.5), (0.475, 0.475, 0.05)
SIZES = range(50, 501, 50)
LARGE_F = (0.0, 0.4, 0.8)
# Figure 8, whose caption has 0.3 for 0.03.
UNEVEN = np.array([[0.04, 0, 0], [0.24, 0.03, 0], [0.08, 0.30, 0.31]])

BY_SIZE = [{"freqs": COMMON, "f": 0.05, "individuals": n} for n in SIZES]
BY_F = [{"freqs": COMMON, "f": step / 20, "individuals": 200} for step in range(-5, 21)]
BY_F_RARE = [{"freqs": RARE, "f": step / 20, "individuals": 200} for step in range(-1, 21)]
POINTS = BY_SIZE + BY_F + BY_F_RARE
TWO_ALLELES = [
    {"freqs": (p, 1 - p, 0), "f": f, "individuals": 1000}
    for p in (0.5, 0.25, 0.1)
    for f in (0, 0.25, 0.5, 0.75)
]

ESTIMATORS = {
    "f1": lambda table: inbreeding.heterozygosity(table_counts(table)),
    "f2": lambda table: inbreeding.homozygosity(table_counts(table)),
    "f3": inbreeding.chi_square,
    "f4": lambda table: inbreeding.ml_fixed_p(table_counts(table)),
}
LABELS = ["f1, heterozygosity", "f2, homozygosity", "f3, chi-square", "f4, likelihood"]


def simulate(key, freqs, f, individuals):
    return sim.sample_tables(key, sim.genotype_freqs(freqs, f=f), individuals=individuals)


def rerun(report):
    # These are cheap, so the quick form has all the replicates too.
    table = with_scaled_variance(
        jaxpop.study(simulate, ESTIMATORS, POINTS + TWO_ALLELES, truth="f", replicates=10_000)
    )
    lengths = np.cumsum([0, len(BY_SIZE), len(BY_F), len(BY_F_RARE), len(TWO_ALLELES)]) * 4
    by_size, by_f, by_f_rare, two_alleles = (table[a:b] for a, b in pairwise(lengths))
    with report.figure("curie_cohen_figures1-8", "Curie-Cohen, Figures 1 to 8", 2, 4) as panels:
        axes = [None, *panels.flat]
        two_allele_variance(report, two_alleles, axes[1])
        means_by_size(report, by_size, axes[2])
        bias_by_f(report, by_f, axes[3])
        variances(report, by_f, COMMON, 0.207, (4, 5), axes)
        variances(report, by_f_rare, RARE, 0.077, (6, 7), axes)
        uneven_departures(report, axes[8])


def two_allele_variance(report, table, axes):
    report.section("Figure 1: n var(f) with two alleles, eq. 3 and simulated")
    for p in (0.5, 0.25, 0.1):
        rows = table.filter(estimator="f1", freqs=f"{p},{1 - p},0")
        f = np.linspace(-p / (1 - p), 1, 101)
        (line,) = axes.plot(f, theory(f, (p, 1 - p), "heterozygosity"), label=f"p = {p}")
        axes.plot(rows["f"], rows["nv"], ".", color=line.get_color())
        for f, value, se in rows.select("f", "nv", "nv_se").rows():
            eq3 = theory(f, (p, 1 - p), "heterozygosity")
            report.compare(f"p = {p}, f = {f}", eq3, value, se=se)
    axes.set(title="1. Two alleles (dots: simulated)", xlabel="f", ylabel="n x variance")
    axes.locator_params("x", nbins=5)


def means_by_size(report, table, axes):
    report.section("Figure 2: means at f = 0.05")
    curves(axes, table, "individuals", "mean", "2. Means at f = 0.05")
    axes.axhline(0.05, color="grey", linewidth=0.5)
    mean, se = table.filter(estimator="f3", individuals=500).select("mean", "mean_se").row(0)
    report.compare(
        "f3 is 50% too high at n = 500", 0.075, mean, se=paper_error(se), rounding=0.0025
    )
    large = table.filter(pl.col("individuals") >= 100)
    for name in ("f1", "f2", "f4"):
        worst = large.filter(estimator=name)["bias"].abs().max()
        report.claim(f"{name} has little bias from n = 100: the largest", worst, below=0.01)


def bias_by_f(report, table, axes):
    report.section("Figure 3: bias at n = 200")
    curves(axes, table, "f", "bias", "3. Bias at n = 200 (the extremes are cut off)")
    axes.set_ylim(-0.03, 0.06)
    lowest = table.filter(f=-0.25)
    mean, se = lowest.filter(estimator="f3").select("mean", "mean_se").row(0)
    report.compare("f3 at f = -0.25", 0.26, mean, se=paper_error(se), rounding=0.005)
    bias = by_estimator(lowest, "bias")
    report.claim("f4 underestimates most at f = -0.25: its bias", bias["f4"], below=bias["f2"])
    for name in ("f1", "f2", "f4"):
        bias = table.filter(pl.col("f") >= -0.1, estimator=name)["bias"]
        report.claim(f"{name} underestimates: its mean bias from f = -0.1", bias.mean(), below=0)
        report.claim(f"{name} only slightly: its largest", bias.abs().max(), below=0.01)


def variances(report, table, freqs, crossover, numbers, axes):
    simulated, predicted = numbers
    report.section(f"Figures {simulated} and {predicted}: n var(f) at p = {freqs}")
    curves(axes[simulated], table, "f", "nv", f"{simulated}. Simulated, p = {freqs}")
    grid = [{"freqs": freqs, "f": f, "individuals": 2000} for f in LARGE_F]
    first_two = {name: ESTIMATORS[name] for name in ("f1", "f2")}
    large = with_scaled_variance(jaxpop.study(simulate, first_two, grid, replicates=10_000))
    found = inbreeding.crossover(np.array(freqs))
    report.compare("f at which f1 and f2 vary alike", crossover, found, rounding=0.0005)
    for name, estimator, label in zip(
        ESTIMATORS, ["heterozygosity", "homozygosity"], LABELS, strict=False
    ):
        rows = table.filter(estimator=name)
        curve = theory(rows["f"].to_numpy(), freqs, estimator)
        (line,) = axes[predicted].plot(rows["f"], curve, label=label)
        axes[predicted].plot(rows["f"], rows["nv"], ".", color=line.get_color())
        # The theory is the limit in n. At n = 200 with a rare allele, f2 varies up to a fifth more.
        for f, limit, value, se in rows.select(
            "f", pl.Series("limit", curve), "nv", "nv_se"
        ).rows():
            if f in LARGE_F:
                what = f"{name} at f = {f}: theory, and simulated"
                report.compare(what, limit, value, se=paper_error(se))
        ratios = large.filter(estimator=name)["nv"] / theory(LARGE_F, freqs, estimator)
        report.claim(
            f"{name} at n = 2,000: largest relative gap", abs(ratios - 1).max(), below=0.06
        )
    axes[predicted].axvline(found, color="grey", linewidth=0.5)
    axes[predicted].set(
        title=f"{predicted}. Theory (dots: simulated)", xlabel="f", ylabel="n x variance"
    )

    at_zero, at_lowest, high = (
        by_estimator(table.filter(f=f), "nv") for f in (0, table["f"].min(), 0.6)
    )
    ratio_error = (2 / 499) ** 0.5  # the relative error of a variance from 500 replicates
    report.claim("f2 varies less than f1 at f = 0", at_zero["f2"], below=at_zero["f1"])
    report.claim("f3 varies less still", at_zero["f3"], below=at_zero["f2"])
    report.claim(
        "f4 varies most at the lowest f", at_lowest.pop("f4"), above=max(at_lowest.values())
    )
    report.claim("f1 varies less than f2 at f = 0.6", high["f1"], below=high["f2"])
    report.compare(
        "f3 varies as f2 at f = 0.6: the ratio", 1, high["f3"] / high["f2"], se=ratio_error
    )
    report.compare(
        "f4 varies as f1 at f = 0.6: the ratio", 1, high["f4"] / high["f1"], se=ratio_error
    )


def uneven_departures(report, axes):
    report.section("Figure 8: each heterozygote departs in its own way")

    def simulate(key, individuals):
        return sim.sample_tables(key, UNEVEN, individuals=individuals)

    grid = {"individuals": SIZES}
    table = with_scaled_variance(jaxpop.study(simulate, ESTIMATORS, grid, replicates=10_000))
    curves(axes, table, "individuals", "nv", "8. Uneven departures")
    # The text gives one value for all sample sizes, and the last digit of each is approximate.
    means = table.group_by("estimator", maintain_order=True).agg(pl.col("mean", "nv").mean())
    for (name, mean, _), published in zip(means.rows(), (0, -0.05, 0.35, -0.05), strict=True):
        report.compare(f"mean of {name}", published, mean, rounding=0.01)
    spread = by_estimator(means, "nv")
    report.claim(
        "f4 varies most, on average over the sample sizes",
        spread.pop("f4"),
        above=max(spread.values()),
    )


def theory(f, freqs, estimator):
    return np.asarray(
        inbreeding.variance(np.asarray(f, float), np.array(freqs), 1, estimator=estimator)
    )


def paper_error(se):
    return error_of_difference(se, 10_000, 500)


def with_scaled_variance(result):
    n = pl.col("individuals")
    return result.table.with_columns(nv=n * pl.col("variance"), nv_se=n * pl.col("variance_se"))


def by_estimator(rows, column):
    return dict(rows.select("estimator", column).rows())


def curves(axes, table, x, y, title):
    for name, label in zip(ESTIMATORS, LABELS, strict=True):
        rows = table.filter(estimator=name)
        axes.plot(rows[x], rows[y], label=label)
    axes.set(title=title, xlabel=x, ylabel="n x variance" if y == "nv" else y)


if __name__ == "__main__":
    main(sys.modules[__name__])
