"""Two published simulation studies: `jaxpop.study` beside NumPy, looped and vectorised.

    python -m benchmarks.studies [--replicates 10000] [--only curie-cohen|weir-cockerham]

The NumPy code is written for these designs alone, and takes any leading axes, so the loop over
replicates and the vectorised form are the same code. The loop is timed on a few replicates and
scaled. Its estimates are checked against ours.
"""

import argparse
import time
from functools import partial

import numpy as np

import jaxpop
from examples.papers import curie_cohen, weir_cockerham

LOOPED_REPLICATES = 100
ROWS, COLUMNS = np.tril_indices(3)
HOMOZYGOUS = ROWS == COLUMNS
COPIES = np.eye(3)[ROWS] + np.eye(3)[COLUMNS]


def curie_cohen_numpy(rng, shape, *, freqs, f, individuals):
    """His four estimates. Genotypes and alleles are the first axis, which NumPy sums fastest."""
    p = np.asarray(freqs)
    chances = np.where(HOMOZYGOUS, p[ROWS] * (p[ROWS] + f * (1 - p[ROWS])), 0)
    chances += np.where(HOMOZYGOUS, 0, 2 * p[ROWS] * p[COLUMNS] * (1 - f))
    drawn = rng.multinomial(individuals, chances.clip(0), size=shape)
    seen = np.ascontiguousarray(drawn.T) / individuals
    p, homozygous = COPIES.T @ seen / 2, seen[HOMOZYGOUS]
    df, heterozygous = (p > 0).sum(0) - 1, 1 - homozygous.sum(0)
    expected = p[ROWS] * p[COLUMNS]
    expected[~HOMOZYGOUS] *= 2
    f1 = 1 - heterozygous / (1 - (p * p).sum(0))
    f2 = ((homozygous / np.maximum(p, 1e-300)).sum(0) - 1) / df
    f3 = np.sqrt(((seen - expected) ** 2 / np.maximum(expected, 1e-300)).sum(0) / df)
    return [f1, f2, f3, likeliest_f(np.where(homozygous > 0, p, 1), homozygous)]


def likeliest_f(p, homozygous):
    """Newton's method on sum P_ii / (p_i + f q_i) = 1, from the left, where it cannot overshoot."""
    f = ((homozygous - p) / np.maximum(1 - p, 1e-9)).max(0)
    for _ in range(100):
        again = p + f * (1 - p)
        terms = homozygous / again
        total = terms.sum(0)
        step = total * (total - 1) / (terms * (1 - p) / again).sum(0)
        f = f + step
        if not (np.abs(step) > 1e-10).any():
            break
    return f


def weir_cockerham_numpy(rng, shape, *, freqs, recombination, generations):
    """Their five estimates, from three populations of 50 followed individual by individual."""
    replicates = int(np.prod(shape))
    plants = replicates * 150
    founders = rng.random((2 * plants, 10), np.float32)
    genes = (founders > freqs[0]).astype(np.int8) + (founders > freqs[0] + freqs[1])
    first_of_population = np.arange(2 * plants) // 100 * 50
    chances = np.float32([0.5] + [recombination] * 9)
    for _ in range(generations):
        parents = genes.reshape(plants, 2, 10).take(
            first_of_population + rng.integers(50, size=2 * plants), axis=0
        )
        if recombination == 0.5:
            strand = rng.integers(2, size=genes.shape, dtype=bool)
        else:
            crossovers = rng.random(genes.shape, np.float32) < chances
            strand = np.logical_xor.accumulate(crossovers, axis=1)
        genes = parents[:, 0] + strand * (parents[:, 1] - parents[:, 0])
    has = genes.reshape(replicates, 3, 50, 2, 10, 1)[:, :, :25] == np.arange(3)
    dosage = has.sum(3, dtype=np.int8) * (np.arange(25) < SIZES[:, None])[..., None, None]
    estimates = five_thetas(dosage.sum(2).swapaxes(1, 2), (dosage == 1).sum((1, 2)))
    return [values.reshape(shape) for values in estimates]


SIZES = np.array([15, 20, 25])


def five_thetas(copies, heterozygotes):
    """From (replicates, loci, populations, alleles) copies; eqs 2 to 4 and the appendix."""
    r, n, sizes = 3, 20, SIZES[:, None]
    n_c = (r * n - (SIZES**2).sum() / (r * n)) / (r - 1)
    p, h = copies.sum(2) / (2 * r * n), heterozygotes / (r * n)
    deviations = copies / (2 * sizes) - p[:, :, None]
    covariance = (sizes * deviations).mT @ deviations / ((r - 1) * n)
    s2, pq = covariance.diagonal(0, -2, -1), p * (1 - p)
    within = pq - (r - 1) / r * s2
    a = n / n_c * (s2 - (within - h / 4) / (n - 1))
    total = a + n / (n - 1) * (within - (2 * n - 1) / (4 * n) * h) + h / 2
    varies = pq > 0
    v = varies.sum(-1)
    ratio, traditional = (np.where(varies, x, 0) for x in (a / total, s2 / pq))
    loci, df = (v > 0).sum(-1), np.maximum(v - 1, 0).sum(-1)

    spread = p[..., None] * (np.eye(3) - p[..., None, :]) - (r - 1) / r * covariance
    between = n / n_c * (covariance - spread / (2 * n - 1))
    both = varies[..., None] & varies[..., None, :]
    whole = np.where(both, between + 2 * n / (2 * n - 1) * spread + 1, np.eye(3))
    traces = np.linalg.solve(whole, between * both).trace(0, -2, -1)
    return [
        a.sum((1, 2)) / total.sum((1, 2)),
        (ratio.sum(-1) / np.maximum(v, 1)).sum(-1) / loci,
        (ratio * (1 - p)).sum((1, 2)) / df,
        (traditional.sum(-1) / np.maximum(v, 1)).sum(-1) / loci,
        traces.sum(-1) / df,
    ]


@np.errstate(all="ignore")
def time_numpy(replicate, points, replicates, shape):
    """Seconds, and the mean of each estimator at each point."""
    rng, start, means = np.random.default_rng(0), time.perf_counter(), []
    for point in points:
        rounds = range(replicates // int(np.prod(shape)))
        estimates = np.column_stack([replicate(rng, shape, **point) for _ in rounds])
        means.append((np.nanmean(estimates, 1), np.nanvar(estimates, 1)))
    return time.perf_counter() - start, np.array(means)[:, 0].ravel()


def time_jaxpop(paper, points, replicates):
    """Seconds compiling, seconds running, and the table."""
    marks = {}
    runtime = jaxpop.Runtime(progress=lambda step, _: marks.setdefault(step, time.perf_counter()))
    run = partial(jaxpop.study, replicates=replicates, runtime=runtime)
    table = run(paper.simulate, paper.ESTIMATORS, points).table
    return (
        marks["Simulating"] - marks["Compiling"],
        time.perf_counter() - marks["Simulating"],
        table,
    )


def compare(name, paper, replicate, batch, replicates):
    points = paper.POINTS
    compiling, running, table = time_jaxpop(paper, points, replicates)
    vectorised, means = time_numpy(replicate, points, replicates, (min(batch, replicates),))
    looped = (
        time_numpy(replicate, points, LOOPED_REPLICATES, ())[0] * replicates / LOOPED_REPLICATES
    )
    gaps = np.abs(table["mean"].to_numpy() - means) / (2**0.5 * table["mean_se"].to_numpy() + 1e-9)
    if not gaps.max() < 5:
        raise SystemExit(f"{name}: a mean differs from NumPy's by {gaps.max():.1f} standard errors")
    print(f"{name}: {len(points)} points x {replicates:,} replicates")
    print(f"  jaxpop           {running:7.2f} s, and {compiling:.2f} s compiling")
    for peer, seconds in [("NumPy loop", looped), ("NumPy vectorised", vectorised)]:
        ratios = f"{seconds / running:.1f} x ours; {seconds / (running + compiling):.1f} x"
        print(f"  {peer:16} {seconds:7.2f} s = {ratios} with compilation")


STUDIES = {
    "curie-cohen": (curie_cohen, curie_cohen_numpy, 10_000),
    "weir-cockerham": (weir_cockerham, weir_cockerham_numpy, 100),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--only", choices=STUDIES)
    options = parser.parse_args()
    for name in [options.only] if options.only else STUDIES:
        compare(name, *STUDIES[name], options.replicates)
