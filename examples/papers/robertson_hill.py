"""Robertson and Hill (1984), Genetics 107: 703-718: Table 2 and the subdivided population.

Table 2 is how often a test of Hardy-Weinberg proportions rejects wrongly in a sample of sibs. The
paper computes it from a normal approximation; here sibships are simulated too.
"""

import sys

import numpy as np

import jaxpop
from examples.papers.report import main
from jaxpop import sim
from jaxpop.stats import inbreeding
from jaxpop.stats.counts import count_genotypes, count_tables, table_counts

SAMPLE = 960
LEVELS = (0.05, 0.01)
# Family sizes, and the percentage rejected at each level. The paper has 13.9 for 13.84.
TABLE_2 = {
    (1,): (5, 1),
    (1, 2): (7.0, 1.7),
    (2,): (8.0, 2.1),
    (4,): (13.8, 5.2),
    (8,): (23.7, 12.0),
}
SAMPLE_SIZES = {"robertson_hill": (4205, 1402, 841, 601), "chi_square": (4205, 2324, 1887, 1692)}


def rerun(report):
    with report.figure("robertson_hill", "Robertson and Hill", 1, 2) as (left, right):
        sibships(report, left)
        subdivision(report, right)
    report.section("Individuals needed to detect f = 0.05 with power 0.9")
    for test, published in SAMPLE_SIZES.items():
        ours = inbreeding.sample_size(0.05, np.array([2, 4, 6, 8]), test=test)
        for k, theirs, size in zip((2, 4, 6, 8), published, ours, strict=True):
            report.compare(f"{test} test, {k} alleles", theirs, size, rounding=0.001 * theirs)


def p_among_sibs(key, sizes, sibs):
    family_sizes = sizes * (SAMPLE // sum(sizes))
    genotypes = sim.sibships(key, np.array([0.6, 0.4]), family_sizes=family_sizes, sibs=sibs)
    counts = count_genotypes(genotypes, np.zeros(SAMPLE, int), 1, 2)
    return inbreeding.robertson_hill_test(counts).p


def sibships(report, axes):
    report.section("Table 2: per cent rejected, from eq. 9")
    for sizes, published in TABLE_2.items():
        for level, theirs in zip(LEVELS, published, strict=True):
            ours = 100 * inbreeding.sib_rejection_rate(np.array(sizes), alpha=level)
            report.compare(f"full sibs {sizes} at {level:.0%}", theirs, ours, rounding=0.05)

    report.section(f"Table 2: per cent rejected, in simulated samples of {SAMPLE}")
    cases = {(sizes, "full"): published for sizes, published in TABLE_2.items()}
    cases[(8,), "half"] = TABLE_2[1,]  # half sibs should count as unrelated
    if report.quick:
        cases = dict(list(cases.items())[-2:])
    table = jaxpop.study(
        p_among_sibs,
        {f"{level:.0%}": lambda p, level=level: 100 * (p <= level) for level in LEVELS},
        [{"sizes": sizes, "sibs": sibs} for sizes, sibs in cases],
        static=["sizes"],
        replicates=4000 if report.quick else 20_000,
    ).table
    published = np.ravel(list(cases.values()))
    for row, theirs in zip(table.rows(named=True), published, strict=True):
        what = f"{row['sibs']} sibs ({row['sizes']}) at {row['estimator']}"
        report.compare(what, theirs, row["mean"], se=row["mean_se"], rounding=0.05)
    axes.plot([0, 25], [0, 25], color="grey", linewidth=0.5)
    for start, level in enumerate(LEVELS):
        rows = table[start::2]
        axes.errorbar(
            published[start::2], rows["mean"], 2 * rows["mean_se"], fmt=".", label=f"at {level:.0%}"
        )
    axes.set(title="Table 2: per cent rejected", xlabel="published", ylabel="simulated sibships")


def mixed_sample(key):
    """400 from each of two populations with F_ST = 0.19. The paper does not give their size."""
    design = {"populations": 2, "size": 50, "generations": 21, "individuals": 400, "pool": 2}
    genotypes, pops, _ = sim.drift(key, np.full(4, 0.25), loci=1, **design)
    return count_tables(genotypes, pops, 1, 4)[0, 0]


def subdivision(report, axes):
    def eq_13(table):
        f = inbreeding.robertson_hill(table_counts(table))
        return {"estimate": f, "p": inbreeding.residual_test(table, f=f).p}

    estimators = {"eq. 13": eq_13, "likelihood": lambda table: inbreeding.ml(table_counts(table))}
    replicates = 1000 if report.quick else 10_000
    result = jaxpop.study(mixed_sample, estimators, replicates=replicates, keep_replicates=True)
    moment, likelihood = result.table.rows(named=True)

    report.section("A mixture of two populations, at a locus with four alleles")
    mean, _ = inbreeding.subdivision_moments(0.19, 2, 4)
    report.compare("expected f", 0.095, mean, rounding=0.0005)
    _, variance = inbreeding.subdivision_moments(0.2, 2, 4)  # as the paper does, at f = 0.1
    report.compare("its standard deviation", 0.084, (variance + 1 / 2400) ** 0.5, rounding=0.0005)
    for what, theirs, ours in [
        ("eq. 13: mean", 0.100, moment["mean"]),
        ("eq. 13: standard deviation", 0.068, moment["variance"] ** 0.5),
        ("likelihood: mean", 0.122, likelihood["mean"]),
        ("likelihood: standard deviation", 0.108, likelihood["variance"] ** 0.5),
        ("share with a significant residual chi-square", 18 / 20, moment["rejection"]),
    ]:
        report.compare(what, theirs, ours, unsettled="the design is not fully given")
    report.claim("the likelihood estimate is higher", likelihood["mean"], above=moment["mean"])
    report.claim("and more variable", likelihood["variance"], above=moment["variance"])

    for name in estimators:
        estimates = result.replicates.filter(estimator=name)["estimate"].drop_nulls()
        axes.hist(estimates, np.linspace(-0.1, 0.6, 50), histtype="step", density=True, label=name)
    axes.set(title="Two populations, mixed", xlabel="estimate of f", ylabel="density")


if __name__ == "__main__":
    main(sys.modules[__name__])
