"""Reading wide Genepop and STRUCTURE files beside Biopython, and writing beside PLINK 2.

Run as `python -m benchmarks.wide_files [--loci N] [--repeats N]`.
"""

import argparse
import shutil
import sys

import numpy as np

import jaxpop
from benchmarks.timing import DATA, alternate

INDIVIDUALS = 200
JAXPOP = [sys.executable, "-m", "jaxpop"]
READ = "import sys, jaxpop; jaxpop.read(sys.argv[1])"
BIOPYTHON = "import sys; from Bio.PopGen import GenePop; GenePop.read(open(sys.argv[1]))"


def make(n_loci, ending):
    """SNPs of two bases each in four populations, with 5% of calls missing."""
    path = DATA / f"wide_{n_loci}.{ending}"
    if not path.exists():
        draw = np.random.default_rng(0)
        bases = draw.permuted(np.tile(np.arange(1, 5, dtype=np.int8), (n_loci, 1)), axis=1)
        minor = draw.random((n_loci, INDIVIDUALS, 2), np.float32) < draw.random((n_loci, 1, 1)) / 2
        calls = np.where(minor, bases[:, 1, None, None], bases[:, 0, None, None])
        calls[draw.random(calls.shape[:2], np.float32) < 0.05] = -1
        jaxpop.write(jaxpop.read(calls, pops=np.arange(INDIVIDUALS) // 50 + 1), path)
    return path


def reading(n_loci, repeats):
    commands = {"Biopython, Genepop": [sys.executable, "-c", BIOPYTHON, make(n_loci, "gen")]}
    for name, ending in [("Genepop", "gen"), ("STRUCTURE", "str"), ("table", "csv")]:
        commands[f"jaxpop, {name}"] = [sys.executable, "-c", READ, make(n_loci, ending)]
    for size in (n_loci // 2, n_loci * 2):
        commands[f"jaxpop, Genepop, {size:,}"] = [sys.executable, "-c", READ, make(size, "gen")]
    report(f"Reading {INDIVIDUALS} x {n_loci:,}", alternate(commands, repeats))


def writing(n_loci, repeats):
    bed = make(n_loci, "bed")
    plink = ["plink2", "--bfile", bed.with_suffix(""), "--threads", 2, "--out", DATA / "wide_plink"]
    commands = {
        "plink2": [*plink, "--export", "vcf", "bgz"],
        "jaxpop": [*JAXPOP, "convert", bed, DATA / "wide_ours.vcf.gz"],
    }
    report(f"Writing {INDIVIDUALS} x {n_loci:,} as .vcf.gz", alternate(commands, repeats))


def report(title, timings):
    print(f"{title}: whole processes, and the first one's time over each")
    peer = next(iter(timings.values()))
    for name, timing in timings.items():
        ratio = peer.seconds / timing.seconds
        print(f"  {name:26}{timing!s:26}{timing.heap_mb:6.0f} MB{ratio:7.1f} x")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loci", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    DATA.mkdir(parents=True, exist_ok=True)
    reading(arguments.loci, arguments.repeats)
    if shutil.which("plink2"):
        writing(2 * arguments.loci, arguments.repeats)
