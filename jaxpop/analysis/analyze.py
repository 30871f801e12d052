"""The main job: data summary, F-statistics, inbreeding and exact tests, from one pass."""

from dataclasses import dataclass
from typing import Any, cast

from jaxpop.analysis.fstats import FstOptions, FstResult, FstTask
from jaxpop.analysis.hwe import HweResult, HweTask
from jaxpop.analysis.inbreeding import InbreedingResult, InbreedingTask
from jaxpop.analysis.info import InfoResult, InfoTask
from jaxpop.analysis.result import Combined
from jaxpop.analysis.runtime import Runtime
from jaxpop.analysis.sink import Sink
from jaxpop.analysis.stream import Input, Task, as_dataset, run_tasks
from jaxpop.data.dataset import Dataset


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Analysis(Combined):
    @property
    def info(self) -> InfoResult:
        return cast(InfoResult, self.parts[0])

    @property
    def fstats(self) -> FstResult:
        return cast(FstResult, self.parts[1])

    @property
    def inbreeding(self) -> InbreedingResult:
        return cast(InbreedingResult, self.parts[2])

    @property
    def hwe(self) -> HweResult:
        return cast(HweResult, self.parts[3])


def analyze(
    data: Input, *, require_all_pops: bool = False, seed: int = 0, runtime: Runtime | None = None
) -> Analysis:
    """Run `info`, `fstats` (pairwise and per locus), `inbreeding` (per locus) and `hwe` at once.

    The tables are held in memory. For millions of loci use the command, which streams them to disk.
    """
    return run_analysis(as_dataset(data), require_all_pops, seed, runtime)


def run_analysis(
    data: Dataset,
    require_all_pops: bool,
    seed: int,
    runtime: Runtime | None,
    sink: Sink | None = None,
) -> Analysis:
    options = FstOptions(pairwise=True, per_locus=True, require_all_pops=require_all_pops)
    tasks: list[Task[Any]] = [
        InfoTask(),
        FstTask.plan(data, options, seed),
        InbreedingTask(per_locus=True),
        HweTask(seed=seed),
    ]
    return Analysis.of(run_tasks(data, tasks, runtime, sink))
