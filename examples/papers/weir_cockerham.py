"""Weir and Cockerham (1984), Evolution 38: 1358-1370: Table 1.

Five estimators of theta, from samples of 15, 20 and 25 out of three drifting populations of 50,
at ten loci with three alleles. The paper has 50 replicates.
"""

import sys
from functools import partial

import numpy as np

import jaxpop
from examples.papers.report import error_of_difference, main
from jaxpop import sim
from jaxpop.stats import fstats

GENERATIONS = (5, 25, 50)
DESIGNS = {
    "even frequencies": {"freqs": (1 / 3, 1 / 3, 1 / 3), "recombination": 0.5},
    "even, linked": {"freqs": (1 / 3, 1 / 3, 1 / 3), "recombination": 0.05},
    "p = 0.6, 0.3, 0.1": {"freqs": (0.6, 0.3, 0.1), "recombination": 0.5},
}
POINTS = [{**design, "generations": t} for design in DESIGNS.values() for t in GENERATIONS]

# Table 1. A line is a design at generations 5, 25 and 50, and then the next design.
MEANS = {
    "W": [0.055, 0.226, 0.392, 0.046, 0.220, 0.392, 0.055, 0.234, 0.403],
    "U": [0.053, 0.206, 0.344, 0.044, 0.201, 0.344, 0.050, 0.201, 0.339],
    "RH": [0.052, 0.201, 0.331, 0.044, 0.196, 0.328, 0.049, 0.190, 0.318],
    "T": [0.079, 0.254, 0.434, 0.071, 0.248, 0.433, 0.077, 0.249, 0.428],
    "M": [0.051, 0.194, 0.313, 0.043, 0.191, 0.311, 0.048, 0.168, 0.240],
}
MSE_TIMES_100 = {
    "W": [0.032, 0.227, 0.349, 0.023, 0.171, 0.409, 0.033, 0.229, 0.476],
    "U": [0.026, 0.198, 0.527, 0.022, 0.187, 0.569, 0.020, 0.172, 0.719],
    "RH": [0.025, 0.210, 0.636, 0.022, 0.210, 0.720, 0.017, 0.194, 0.876],
    "T": [0.120, 0.358, 0.650, 0.068, 0.275, 0.686, 0.099, 0.274, 0.877],
    "M": [0.023, 0.230, 0.891, 0.022, 0.231, 0.971, 0.016, 0.375, 2.663],
}
UNSETTLED = {("M", 7), ("M", 8)}


def simulate(key, **point):
    return sim.drift(key, loci=10, populations=3, size=50, individuals=(15, 20, 25), **point).counts


def theta(estimator, counts):
    return fstats.f_statistics(fstats.locus_components(counts, estimator).sum()).F_ST


def true_theta(generations, **_):
    return 1 - (1 - 1 / 100) ** generations


ESTIMATORS = {name: partial(theta, name) for name in MEANS}


def rerun(report):
    replicates = 512 if report.quick else 10_000
    table = jaxpop.study(
        simulate, ESTIMATORS, POINTS, truth=true_theta, replicates=replicates
    ).table
    error = partial(error_of_difference, ours=replicates, theirs=50)
    cases = [f"{design}, generation {t}" for design in DESIGNS for t in GENERATIONS]
    for title, column, scale, published in [
        ("mean", "mean", 1, MEANS),
        ("100 x mean square error", "mse", 100, MSE_TIMES_100),
    ]:
        report.section(f"Table 1: {title}")
        for name in ESTIMATORS:
            rows = table.filter(estimator=name).select(column, f"{column}_se") * scale
            for case, (value, se) in enumerate(rows.rows()):
                report.compare(
                    f"{name:3}{cases[case]}",
                    published[name][case],
                    value,
                    se=error(se),
                    rounding=0.0005,
                    unsettled="the rule for lost alleles" if (name, case) in UNSETTLED else "",
                )
    draw(report, table)


def draw(report, table):
    title = "Weir and Cockerham, Table 1: ours (lines) and published (crosses)"
    with report.figure("weir_cockerham_table1", title, 2, 3, sharey="row") as panels:
        for index, (design, (top, bottom)) in enumerate(zip(DESIGNS, panels.T, strict=True)):
            cases = slice(3 * index, 3 * index + 3)
            for colour, name in enumerate(ESTIMATORS):
                ours, line = table.filter(estimator=name)[cases], f"C{colour}"
                truth = ours["truth"].to_numpy()
                top.plot(truth, ours["bias"], line, label=name if index == 0 else None)
                top.plot(truth, np.subtract(MEANS[name][cases], truth), line + "x")
                bottom.plot(truth, 100 * ours["mse"], line)
                bottom.plot(truth, MSE_TIMES_100[name][cases], line + "x")
            top.axhline(0, color="grey", linewidth=0.5)
            top.set(title=design, ylabel="bias")
            bottom.set(xlabel="true theta", ylabel="100 x mean square error", yscale="log")


if __name__ == "__main__":
    main(sys.modules[__name__])
