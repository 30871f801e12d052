"""F-statistics beside PLINK 2 and vcftools: whole processes, in alternation, on two threads.

    python -m benchmarks.fst [CASE ...] [--repeats N]

It makes its own data, about 5 GB. `plink2`, `vcftools` and `bgzip` must be on the PATH.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.panel import SAMPLES, annotated_panel, panel, populations
from benchmarks.timing import Timing, alternate, run_once

JAXPOP = Path(sys.executable).with_name("jaxpop")
THREADS = ("--threads", 2)


class Cases:
    def __init__(self, out: Path, repeats: int) -> None:
        self._out, self._repeats = out, repeats

    def bed(self) -> None:
        self._pairs("Pairwise theta, 2,504 x 4,000,000 .bed, 5 populations", panel(4_000_000), 5)

    def bed26(self) -> None:
        self._pairs("The same with 26 populations", panel(4_000_000), 26)

    def tall(self) -> None:
        data = panel(50_000, samples=100_000)
        self._pairs("Pairwise theta, 100,000 x 50,000 .bed", data, 5, 100_000)

    def vcf(self) -> None:
        data, pops = panel(400_000, ".vcf.gz"), populations()
        self._compare(
            "Theta, 2,504 x 400,000 bgzipped VCF of GT only",
            self._jaxpop(data, pops),
            plink2=self._plink2(["--vcf", data], pops),
            vcftools=self._vcftools(panel(40_000, ".vcf.gz")),
        )

    def annotated(self) -> None:
        self._compare(
            "Theta, 2,504 x 40,000 bgzipped VCF of GT:AD:DP:GQ:PL",
            self._jaxpop(annotated_panel(40_000), populations()),
            vcftools=self._vcftools(annotated_panel(4_000)),
        )

    def scaling(self) -> None:
        small, large = (
            self._jaxpop(panel(n), populations(), "--pairwise") for n in (400_000, 4_000_000)
        )
        run_once(small)
        few, many = alternate({"few": small, "many": large}, self._repeats).values()
        print(f"400,000 variants: {few}, {few.heap_mb:.0f} MB of heap")
        print(f"4,000,000 variants: {many}, {many.heap_mb:.0f} MB of heap")
        time, heap = many.seconds / few.seconds, many.heap_mb / few.heap_mb
        print(f"  {time:.2f} x the time, {heap:.2f} x the heap")

    def limits(self) -> None:
        tiny = Path(__file__).parents[1] / "examples/simulated_snails.gen"
        commands = {
            "Only reading the 4,000,000-variant .bed": [
                "dd",
                f"if={panel(4_000_000)}",
                "of=/dev/null",
                "bs=1M",
            ],
            "Only importing JAX and polars": [sys.executable, "-c", "import jax, polars"],
            "fst on the example file": [JAXPOP, "fst", tiny, "--pairwise", "--out", self._out],
            "analyze on the example file": [JAXPOP, "analyze", tiny, "--out", self._out],
        }
        for command in commands.values():
            run_once(command)
        for name, timing in alternate(commands, self._repeats).items():
            print(f"{name}: {timing}")
        for name, command in list(commands.items())[2:]:
            with tempfile.TemporaryDirectory() as empty:
                seconds, _ = run_once(["env", f"XDG_CACHE_HOME={empty}", *command])
            print(f"{name}, first run ever: {seconds:.2f} s")

    def _pairs(self, title: str, data: Path, n_pops: int, samples: int = SAMPLES) -> None:
        pops = populations(n_pops, samples)
        plink2 = self._plink2(["--bfile", data.with_suffix("")], pops)
        self._compare(title, self._jaxpop(data, pops, "--pairwise"), plink2=plink2)
        ours = pl.read_csv(self._out / "fstats_pairs.tsv", separator="\t")["F_ST"].sort()
        theirs = pl.read_csv(self._out / "peer.fst.summary", separator="\t")["WC_FST"].sort()
        print(f"  largest difference in theta: {(ours - theirs).abs().max():.1e}")

    def _compare(self, title: str, ours: list[object], **peers: list[object]) -> None:
        run_once(ours)  # fills the page cache, and the cache of compiled kernels
        timings = alternate({"jaxpop": ours, **peers}, self._repeats)
        own = timings.pop("jaxpop")
        print(f"{title}\n  jaxpop: {own}, {own.heap_mb:.0f} MB of heap")
        for name, timing in timings.items():
            print(f"  {name}: {_against(timing, own, 10 if name == 'vcftools' else 1)}")

    def _jaxpop(self, data: Path, pops: Path, *options: str) -> list[object]:
        return [JAXPOP, "fst", data, "--pops", pops, *options, *THREADS, "--out", self._out]

    def _plink2(self, data: list[object], pops: Path) -> list[object]:
        test = ["--pheno", pops, "--fst", "POP", "method=wc"]
        return ["plink2", *data, *test, *THREADS, "--out", self._out / "peer"]

    def _vcftools(self, data: Path) -> list[object]:
        command: list[object] = ["vcftools", "--gzvcf", data, "--out", self._out / "peer"]
        for pop in range(5):
            members = self._out / f"pop{pop}.txt"
            members.write_text("".join(f"s{n}\n" for n in range(pop, SAMPLES, 5)))
            command += ["--weir-fst-pop", members]
        return command


def _against(peer: Timing, ours: Timing, scale: int) -> str:
    scaled = f" on a tenth, so {scale * peer.seconds:.0f} s" if scale > 1 else ""
    return f"{peer}{scaled}; jaxpop has {scale * peer.seconds / ours.seconds:.1f} x its speed"


def main() -> None:
    names = [name for name in vars(Cases) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(names))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"there is no case {unknown.pop()}")
    if absent := [peer for peer in ("plink2", "vcftools", "bgzip") if not shutil.which(peer)]:
        parser.error(f"install {' and '.join(absent)} first")
    with tempfile.TemporaryDirectory() as out:
        cases = Cases(Path(out), arguments.repeats)
        for name in arguments.cases or names:
            getattr(cases, name)()


if __name__ == "__main__":
    main()
