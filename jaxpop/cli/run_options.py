"""The options that say where a command runs and writes, and the run that they describe."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter, validators

from jaxpop import __version__
from jaxpop.analysis.result import Result
from jaxpop.analysis.runtime import Runtime, devices, report_progress
from jaxpop.cli.progress import progress_bar
from jaxpop.io.output import OutputFolder

_DEFAULT_FOLDER = Path("jaxpop_results")


@Parameter(name="*", group="Running and output")
@dataclass(frozen=True, kw_only=True)
class RunOptions:
    out: Path | None = None
    """The folder for the results. The default is jaxpop_results."""
    tables: Literal["tsv", "parquet"] = "tsv"
    """The format of the tables."""
    seed: Annotated[int, Parameter(validator=validators.Number(gte=0, lt=1 << 32))] = 0
    """The seed of all random draws."""
    device: Literal["cpu", "gpu"] | None = None
    """Where to compute. The default is a GPU if there is one."""
    threads: int | None = None
    """Blocks of loci to work on at once. The default is one a core."""
    block_size: int | None = None
    """The most loci in a block. Lower it to save memory."""
    dask: str | None = None
    """Spread the work over a Dask cluster: `local`, or a scheduler's address."""
    quiet: bool = False
    """Print no summary and no progress."""

    def execute(
        self,
        command: str,
        options: Mapping[str, Any],
        compute: Callable[[Runtime, OutputFolder], Result],
    ) -> None:
        """Run `compute`, which hands its tables to the folder; record the run; print its summary.

        `options` are the command's own, for run.json; dataclasses among them are flattened.
        """
        folder = self.out or _DEFAULT_FOLDER
        flat = _flatten({**options, "run": self})
        given = [*(flat.pop("inputs", None) or ()), flat.get("pops"), flat.get("mothers")]
        inputs = [Path(path) for path in given if path is not None]
        with OutputFolder(folder, self.tables, inputs=inputs) as output, self.runtime() as runtime:
            summary = repr(compute(runtime, output))
            output.write_text("run.json", self._record(command, inputs, flat, output))
        if not self.quiet:
            names = ", ".join(path.name for path in output.written)
            print(f"{summary}\n\nWrote to {folder}: {names}")

    @contextmanager
    def runtime(self) -> Iterator[Runtime]:
        """The runtime that these options ask for, with a progress bar for as long as it is open."""
        if self.dask is None:
            devices(self.device)  # refuse an absent GPU before any long reading
        with progress_bar(enabled=not self.quiet) as progress:
            yield Runtime(
                device=self.device,
                threads=self.threads,
                block_size=self.block_size,
                dask=self.dask,
                progress=progress,
            )

    def _record(
        self, command: str, inputs: list[Path], options: dict[str, Any], output: OutputFolder
    ) -> str:
        record = {
            "format_version": 1,
            "version": __version__,
            "command": command,
            "inputs": [_describe(path) for path in inputs],
            "options": options,
            "seed": self.seed,
            "device": self.device or devices(None)[0].platform,
            "tables": output.filenames(),
        }
        return json.dumps(record, indent=2, default=str) + "\n"


def _flatten(options: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in options.items():
        nested = is_dataclass(value) and not isinstance(value, type)
        flat |= asdict(value) if nested else {name: value}
    return flat


def _describe(path: Path) -> dict[str, Any]:
    return {"path": str(path), "bytes": path.stat().st_size if path.is_file() else None}


def write_report(result: Result, runtime: Runtime, output: OutputFolder) -> None:
    from jaxpop.report import render  # matplotlib is slow to import

    report_progress(runtime, "Drawing the report", None)
    output.write_text("report.html", render(result))
