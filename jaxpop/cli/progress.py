"""What a long run says on its way: a progress bar on a terminal, and a word on huge tables."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

    from jaxpop.io.output import OutputFolder, Rows

_HUGE_BYTES, _ROWS_MEASURED = 1e9, 200
_PATIENCE_SECONDS = 0.5


class _Bar:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._display: Progress | None = None
        self._step: str | None = None

    def update(self, step: str, done: float | None) -> None:
        if time.monotonic() - self._started < _PATIENCE_SECONDS:
            return
        if self._display is None:
            from rich.console import Console
            from rich.progress import Progress

            self._display = Progress(console=Console(stderr=True), transient=True)
            self._display.start()
        if step != self._step:
            for old in self._display.task_ids:
                self._display.remove_task(old)
            self._display.add_task(step, total=None if done is None else 1)
            self._step = step
        self._display.update(self._display.task_ids[0], completed=done)

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()


@contextmanager
def progress_bar(enabled: bool) -> Iterator[Callable[[str, float | None], None] | None]:
    bar = _Bar()
    try:
        yield bar.update if enabled and sys.stderr.isatty() else None
    finally:
        bar.close()


class Forewarning:
    """A sink that says how large its tables will be, before it writes them, if they are huge."""

    def __init__(self, output: "OutputFolder", smaller: str) -> None:
        self.append, self.scan, self.encoder = output.append, output.scan, output.encoder
        self._smaller, self._is_text = smaller, output.table_format == "tsv"
        self._bytes, self._has_spoken = 0.0, False

    def foresee(self, tables: list["Rows"], done: float | None) -> None:
        if self._has_spoken:
            return
        self._bytes += sum(map(_bytes_as_text, tables))
        if (total := self._bytes / (done or 1)) < _HUGE_BYTES:
            return
        size = f"{'about' if done else 'over'} {total / 1e9:,.0f} GB as text"
        parquet = " --tables parquet makes them several times smaller." * self._is_text
        print(f"The per-locus tables will take {size}. {self._smaller}{parquet}", file=sys.stderr)
        self._has_spoken = True


def _bytes_as_text(rows: "Rows") -> float:
    if isinstance(rows, tuple):
        return sum(map(len, rows.pieces))
    some = rows.gather_every(1 + len(rows) // _ROWS_MEASURED)
    text = some.write_csv(include_header=False, null_value="NA")
    return len(text) * len(rows) / max(len(some), 1)
