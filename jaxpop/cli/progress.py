"""A progress bar that appears only on a terminal, and only when the work proves long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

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
