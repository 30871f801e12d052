"""Maximum-likelihood fits of f beside a SciPy loop, and how the shared f grows with the loci.

python -m benchmarks.inbreeding
"""

import time

import jax
import numpy as np
from scipy import optimize

from jaxpop.engine.batching import map_rows
from jaxpop.engine.kernels import Kernel
from jaxpop.stats import inbreeding
from jaxpop.stats.counts import Counts

FITS, SCIPY_FITS, ALLELES, INDIVIDUALS, F = 100_000, 300, 8, 50, 0.2


def simulate(loci):
    rng = np.random.default_rng(1)
    p = rng.dirichlet(np.full(ALLELES, 5), loci)
    chances = (1 - F) * p[:, :, None] * p[:, None] + F * p[:, None] * np.eye(ALLELES)
    tables = rng.multinomial(INDIVIDUALS, chances.reshape(loci, -1)).reshape(chances.shape)
    return Counts(tables.sum(1) + tables.sum(2), np.diagonal(tables, axis1=1, axis2=2).copy())


def scipy_fit(copies, homozygotes, analytic):
    """SLSQP over (f, p) under the model's constraints, and the inverse Hessian for the error."""
    copies, homozygotes = copies[copies > 0], homozygotes[copies > 0]
    carriers, heterozygotes = copies - homozygotes, INDIVIDUALS - homozygotes.sum()

    def split(x):
        p = np.append(x[1:], 1 - x[1:].sum())
        return x[0], p, x[0] + (1 - x[0]) * p

    def loss(x):
        f, p, again = split(x)
        logs = np.log(np.maximum([p, again], 1e-300))
        return -(carriers @ logs[0] + homozygotes @ logs[1] + heterozygotes * np.log(1 - f))

    def gradient(x):
        f, p, again = split(x)
        pull = homozygotes / np.maximum(again, 1e-300)
        by_allele = carriers / p + (1 - f) * pull
        return -np.append(pull @ (1 - p) - heterozygotes / (1 - f), by_allele[:-1] - by_allele[-1])

    x = optimize.minimize(
        loss,
        np.append(0.1, copies[:-1] / copies.sum()),
        jac=gradient if analytic else None,
        method="SLSQP",
        bounds=[(-1, 1 - 1e-9)] + [(1e-9, 1)] * (len(copies) - 1),
        constraints={"type": "ineq", "fun": lambda x: np.concatenate(split(x)[1:])},
        tol=1e-10,
    ).x
    return x[0], np.linalg.inv(optimize.approx_fprime(x, gradient))[0, 0] ** 0.5


def timed(work):
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return result, time.perf_counter() - start


def single_fits():
    counts = simulate(FITS)
    kernel = Kernel(inbreeding.ml_fit)
    fit, cold = timed(lambda: map_rows(kernel, counts, max_rows=2048))
    _, warm = timed(lambda: map_rows(kernel, counts, max_rows=2048))
    print(f"{FITS:,} ML fits with standard errors, {ALLELES} alleles, N = {INDIVIDUALS}")
    print(f"  jaxpop: {cold:.2f} s with compilation, {warm:.2f} s without")
    samples = list(zip(*(array[:SCIPY_FITS] for array in counts), strict=True))
    inside = ~fit.at_bound[:SCIPY_FITS]
    for label, analytic in [("numerical", False), ("analytic", True)]:
        with np.errstate(all="ignore"):
            peer, seconds = timed(lambda a=analytic: np.array([scipy_fit(*x, a) for x in samples]))
        gap = abs(peer - np.column_stack([fit.f, fit.se])[:SCIPY_FITS])[inside]
        each = seconds / SCIPY_FITS
        print(
            f"  SciPy, {label} gradient: {each * 1e3:.2f} ms a fit; jaxpop is "
            f"{each * FITS / cold:,.0f} x as fast ({each * FITS / warm:,.0f} x once compiled); "
            f"median gap in f and se {np.median(gap):.0e}"
        )


def shared_fits():
    print("One f shared by all loci, with its error and interval, once compiled")
    for loci in (1_000, 10_000, 100_000):
        counts = simulate(loci)
        compiled = jax.jit(inbreeding.shared_ml).lower(counts).compile()
        fit, seconds = timed(lambda compiled=compiled, counts=counts: compiled(counts))
        memory = compiled.memory_analysis().temp_size_in_bytes
        print(
            f"  {loci:>7,} loci: f = {fit.f:.4f}, {seconds / loci * 1e6:.1f} microseconds and "
            f"{memory / loci:,.0f} bytes a locus"
        )


if __name__ == "__main__":
    with jax.enable_x64(True):
        single_fits()
        shared_fits()
