"""Ritland and Jain (1981), Heredity 47: 35-52: Figures 1 to 6 and Tables 1 and 2.

The outcrossing rate t from 100 offspring of unknown mothers, at one to five loci. The paper has 50
to 250 replicates, so its error is taken as that of 50. It iterates two steps; here the likelihood
is maximised jointly, with the mothers summed out by belief propagation.
"""

import sys
from functools import partial
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np

import jaxpop
from examples.papers.report import error_of_difference, main
from jaxpop import sim
from jaxpop.stats import mating

LOCI = (1, 2, 3, 4, 5)
PLAIN = {"t": 0.5, "p": 0.5, "dominant": 0, "fitness": 1.0, "assortment": 1.0, "affected": 5}
SERIES = {
    "t = 0.9": {"t": 0.9},
    "t = 0.5": {},
    "t = 0.2": {"t": 0.2},
    "t = 0.05": {"t": 0.05},
    "p = 0.9": {"p": 0.9},
    "dominance": {"dominant": 1},
    "selection at all loci": {"fitness": 0.667},
    "selection at one locus": {"fitness": 0.667, "affected": 1},
    "assortment at all loci": {"assortment": 0.5},
    "assortment at one locus": {"assortment": 0.5, "affected": 1},
}
# Table 1: the variance of t for one offspring, at 1, 3 and 5 loci.
PREDICTED = {
    "t = 0.9": (1.880, 0.490, 0.254),
    "t = 0.5": (1.125, 0.437, 0.319),
    "t = 0.2": (0.432, 0.209, 0.174),
    "t = 0.05": (0.102, 0.056, 0.020),
    "p = 0.9": (2.830, 1.013, 0.654),
    "dominance": (2.250, 0.806, 0.526),
}
OBSERVED = {
    "t = 0.9": (3.280, 0.970, 0.288),
    "t = 0.5": (1.640, 0.546, 0.354),
    "t = 0.2": (0.542, 0.220, 0.177),
    "t = 0.05": (0.432, 0.054, 0.020),
    "p = 0.9": (4.000, 2.140, 0.992),
    "dominance": (4.290, 1.900, 0.820),
}
UNSETTLED = {
    **dict.fromkeys([("t = 0.05", 1), ("t = 0.05", 5)], "illegible"),
    **dict.fromkeys([("t = 0.9", 1), ("t = 0.9", 3)], "not reproduced with t kept at or below 1"),
}
# Table 2: the probability given to the true mother at a locus, at 1 to 5 loci.
ACCURACY = {
    ("t = 0.5", "Clegg"): (0.972, 0.973, 0.979, 0.982, 0.984),
    ("families of 5", "Clegg"): (0.860, 0.863, 0.879, 0.889, 0.898),
    ("dominance", "Clegg"): (0.906, 0.908, 0.911, 0.917, 0.916),
    ("t = 0.5", "Brown-Allard"): (0.982, 0.986, 0.990, 0.990, 0.992),
    ("families of 5", "Brown-Allard"): (0.909, 0.912, 0.922, 0.924, 0.928),
}


def simulate_and_fit(key, loci, t, p, dominant, fitness, assortment, affected, size=10, alleles=2):
    """Five loci are drawn and all but `loci` are hidden, so that one compilation serves."""
    used, acting = jnp.arange(5) < loci, jnp.arange(5) < jnp.minimum(affected, loci)
    true = sim.progeny(
        key,
        jnp.array([p, 1 - p]) if alleles == 2 else jnp.full(alleles, 1 / alleles),
        loci=5,
        families=100 // size,
        family_size=size,
        t=t,
        independent_loci=True,
        homozygote_fitness=jnp.where(acting, fitness, 1),
        assortment=jnp.where(acting, assortment, 1),
    )
    recessive = jnp.where(used & (dominant == 1), 1, -1)
    seen = mating.Progeny(jnp.where(used[:, None], true.offspring, -1), recessive=recessive)
    fit = mating.fit(seen, alleles, maternal_f="equilibrium", method="belief")
    mothers = mating.posterior(fit.parameters, seen, method="belief").mothers
    index = mating.genotype_index(true.mothers)
    return {
        "t": {"estimate": fit.parameters.t, "truth": true.outcrossed.mean()},
        "Clegg": jnp.take_along_axis(mothers, index[..., None], -1)[..., 0].mean(where=used),
        "Brown-Allard": (mothers.argmax(-1) == index).mean(where=used),
    }


def simulated(series, loci, replicates, **shape):
    """For each series and estimator, a row for each number of loci."""
    points = [{**PLAIN, **changes, "loci": n} for changes in series.values() for n in loci]
    estimators = {name: itemgetter(name) for name in ("t", "Clegg", "Brown-Allard")}
    simulate = partial(simulate_and_fit, **shape)
    table = jaxpop.study(simulate, estimators, points, replicates=replicates, batch_size=8).table
    parts = zip(series, table.iter_slices(len(loci) * len(estimators)), strict=True)
    return {(name, e): rows.filter(estimator=e) for name, rows in parts for e in estimators}


@jax.jit
def predicted(t, p, dominant):
    """The paper's variances of t and of the first locus's p: 1 / I, not the inverse of I.

    A locus with the frequency 1 adds nothing.
    """
    p = jnp.stack([p, 1 - p], -1)
    parameters = mating.Parameters(t, p, p, mating.equilibrium_f(t))
    recessive = jnp.where(dominant, 1, -1)
    matrix = mating.expected_information(parameters, recessive=recessive, independent_loci=True)
    return 1 / jnp.diag(matrix)[:2]


def predict(t, p, dominant=0, **_):
    """(2, loci, cases): `predicted` at one to five like loci."""
    variances = [
        [predicted(a, np.where(used, b, 1), used & dominant) for a, b in np.broadcast(t, p)]
        for used in np.tri(len(LOCI), dtype=int)
    ]
    return np.moveaxis(variances, -1, 0)


def rerun(report):
    replicates = 64 if report.quick else 256
    error = partial(error_of_difference, ours=replicates, theirs=50)
    results = simulated(SERIES, (1, 5) if report.quick else LOCI, replicates)
    if not report.quick:
        results |= simulated({"families of 5": {}}, LOCI, replicates, size=5)
        results |= simulated({"three alleles": {}}, LOCI, replicates, alleles=3)
    with report.figure(
        "ritland_jain_figures1-6", "Ritland and Jain, Figures 1 to 6", 2, 3
    ) as panels:
        axes = [None, *panels.flat]
        departure(report, results, "selection", 1, axes[1])
        departure(report, results, "assortment", 2, axes[2])
        theory(report, axes[3], axes[4])
        variances(report, results, list(SERIES)[:4], 5, axes[5])
        variances(report, results, ["dominance", "three alleles"], 6, axes[6])
    table_1(report, results, error)
    report.section("Table 2: the probability given to the true mother")
    for (series, method), published in ACCURACY.items():
        for row in results[series, method].rows(named=True) if (series, method) in results else []:
            what, theirs = f"{method}, {series}, {row['loci']} loci", published[row["loci"] - 1]
            report.compare(what, theirs, row["mean"], se=error(row["mean_se"]), rounding=0.0005)


def departure(report, results, kind, number, axes):
    report.section(f"Figure {number}: bias from the share of survivors outcrossed, under {kind}")
    names = ["t = 0.5", f"{kind} at all loci", f"{kind} at one locus"]
    for name in names:
        rows = results[name, "t"]
        label = f"no {kind}" if name in PREDICTED else name
        axes.errorbar(rows["loci"], rows["bias"], 1.96 * rows["bias_se"], capsize=2, label=label)
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.set(title=f"{number}. Bias under {kind}", xlabel="loci", ylabel="bias of t", xticks=LOCI)
    none, every, one = (results[name, "t"]["bias"] for name in names)
    report.claim("a single locus overestimates", every[0], above=abs(none[0]))
    report.claim("five loci less, though all are affected", every[-1], below=every[0])
    report.claim("and less still if only one is", abs(one[-1]), below=every[-1])


def theory(report, of_t, of_p):
    report.section("Figures 3 and 4: variances from the information")
    grid = np.linspace(0.02, 0.98, 9 if report.quick else 25)
    by_t, codominant, dominant = (
        predict(grid, 0.5)[0],
        predict(0.5, grid)[1],
        predict(0.5, grid, 1)[1],
    )
    for row, loci in enumerate(LOCI):
        of_t.plot(grid, by_t[row], label=f"{loci} loci" if row else "1 locus")
        of_p.plot(grid, codominant[row], f"C{row}", label=None if row else "codominant")
        of_p.plot(grid, dominant[row], f"C{row}--", label=None if row else "dominant")
    of_t.plot(grid, grid * (1 - grid), "k:", label="limit, t(1 - t)")
    of_t.set(title="3. Predicted variance of t", xlabel="t", ylabel="variance x offspring")
    of_p.set(
        title="4. Of p, at 1 to 5 loci", xlabel="p", ylabel="variance x offspring", ylim=(0, 6)
    )

    limit_of_p = grid * (1 - grid) / (0.5 * (1 - grid * (1 - grid) * 2 / 3))
    for what, curves in [
        ("t, down to t(1 - t)", [*by_t, grid * (1 - grid)]),
        ("codominant p, down to its limit", [*codominant, limit_of_p]),
        ("dominant p", dominant),
    ]:
        report.claim(
            f"each locus lowers the variance of {what}", np.diff(curves, axis=0).max(), below=0
        )
    near_one = np.array([0.9999, 0.5, 1, 1, 1])
    _, variance = predicted(np.float64(0.5), near_one, np.array([1, 0, 0, 0, 0]))
    report.compare("dominant p near 1, with a second locus: near 6", 6, variance, rounding=0.5)


def variances(report, results, names, number, axes):
    report.section(f"Figure {number}: simulated variance of t, for one offspring")
    for name in filter(lambda name: (name, "t") in results, names):
        rows = results[name, "t"]
        variance, se = 100 * rows["variance"], 100 * rows["variance_se"]
        axes.errorbar(rows["loci"], variance, 1.96 * se, capsize=2, label=name)
        report.claim(f"{name}: lower at five loci than at one", variance[-1], below=variance[0])
    axes.set(title=f"{number}. Simulated variance of t", xlabel="loci", xticks=LOCI, ylim=0)
    axes.set_ylabel("variance x offspring")


def table_1(report, results, error):
    report.section("Table 1: predicted variance of t, for one offspring")
    for name, published in PREDICTED.items():
        ours = predict(**{**PLAIN, **SERIES[name]})[0, ::2, 0]
        for loci, theirs, value in zip((1, 3, 5), published, ours, strict=True):
            garbled = "misprinted: it is below t(1 - t)" if theirs == 0.020 else ""
            report.compare(f"{name}, {loci} loci", theirs, value, rounding=0.002, unsettled=garbled)
    report.section("Table 1: simulated variance of t, for one offspring")
    for name, published in OBSERVED.items():
        for loci, value, se in results[name, "t"].select("loci", "variance", "variance_se").rows():
            if loci % 2:
                what, theirs = f"{name}, {loci} loci", published[loci // 2]
                why = UNSETTLED.get((name, loci), "")
                report.compare(what, theirs, 100 * value, se=100 * error(se), unsettled=why)


if __name__ == "__main__":
    main(sys.modules[__name__])
