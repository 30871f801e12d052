"""Check a device against the CPU, and time both.

    python -m benchmarks.device [gpu|cpu] [--variants N]

It exits with status 1 if any table differs.
"""

import argparse
import sys
import time

import jax
import numpy as np
from polars.testing import assert_frame_equal

import jaxpop
from benchmarks.panel import panel, populations
from jaxpop import sim


def jobs(variants: int) -> dict:
    snps = jaxpop.read(panel(variants), pops=populations())
    drifted = sim.drift(
        jax.random.key(0),
        np.full(8, 1 / 8),
        loci=30,
        populations=15,
        size=100,
        generations=20,
        individuals=47,
    )
    markers = jaxpop.Dataset.from_arrays(drifted.genotypes, drifted.pops)
    seeds = jaxpop.read_families("examples/simulated_seeds.csv")
    return {
        "fstats, SNPs": lambda runtime: jaxpop.fstats(snps, pairwise=True, runtime=runtime),
        "inbreeding, SNPs": lambda runtime: jaxpop.inbreeding(snps, runtime=runtime),
        "hwe, SNPs": lambda runtime: jaxpop.hwe(snps, runtime=runtime),
        "analyze, microsatellites": lambda runtime: jaxpop.analyze(markers, runtime=runtime),
        "permutations": lambda runtime: jaxpop.fstats(markers, permutations=999, runtime=runtime),
        "mating": lambda runtime: jaxpop.mating(seeds, runtime=runtime),
    }


def timed(job, device: str):
    runtime = jaxpop.Runtime(device=device)
    job(runtime)  # compiles
    start = time.perf_counter()
    return job(runtime), time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", nargs="?", default="gpu", choices=["gpu", "cpu"])
    parser.add_argument("--variants", type=int, default=400_000)
    arguments = parser.parse_args()
    try:
        jaxpop.info(
            jaxpop.Dataset.from_arrays([[0]]), runtime=jaxpop.Runtime(device=arguments.device)
        )
    except jaxpop.InputError as error:
        parser.error(str(error))
    failed = False
    for name, job in jobs(arguments.variants).items():
        (expected, on_cpu), (found, on_device) = timed(job, "cpu"), timed(job, arguments.device)
        try:
            for table, rows in expected.tables.items():
                assert_frame_equal(found.tables[table], rows, rel_tol=1e-6, abs_tol=1e-9)
            verdict = "same results"
        except AssertionError as difference:
            verdict, failed = f"DIFFERENT: {difference}", True
        print(f"{name}: cpu {on_cpu:.2f} s, {arguments.device} {on_device:.2f} s; {verdict}")
    sys.exit(failed)


if __name__ == "__main__":
    main()
