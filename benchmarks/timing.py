"""Timing whole processes side by side."""

import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

DATA = Path(os.environ.get("JAXPOP_BENCH_DATA", Path(__file__).parent / "data"))
"""Where benchmarks keep the files that they make."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    """The median wall time."""
    fastest: float
    slowest: float
    heap_mb: float
    """The peak of resident anonymous memory, sampled every 20 ms; 0 except on Linux."""

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s ({self.fastest:.2f}-{self.slowest:.2f})"


def alternate(commands: Mapping[str, Sequence[object]], repeats: int = 3) -> dict[str, Timing]:
    """Run the commands in turn, `repeats` times. Warm any cache beforehand with `run_once`."""
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            runs[name].append(run_once(command))
    timings = {}
    for name, measured in runs.items():
        seconds, heaps = zip(*measured, strict=True)
        timings[name] = Timing(statistics.median(seconds), min(seconds), max(seconds), max(heaps))
    return timings


def run_once(command: Sequence[object], cwd: Path | None = None) -> tuple[float, float]:
    """Wall seconds and peak heap in MB of one process, which must succeed."""
    heap = 0.0
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, cwd=cwd)
        while process.poll() is None:
            heap = max(heap, _heap_mb(process.pid))
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{command[0]} failed:\n{log.read().decode(errors='replace')[-2000:]}")
    return seconds, heap


def _heap_mb(pid: int) -> float:
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return 0.0
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("RssAnon")), 0.0)
