"""A progress bar for studies, which run from Python and so have no command line to draw one."""

import sys
import time
from collections.abc import Callable

_WIDTH = 30
_SECONDS_BETWEEN_DRAWS = 0.5


def text_bar() -> Callable[[str, float | None], None] | None:
    """A one-line bar that wipes itself at the end; None except in a terminal or a notebook."""
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        return None
    last_drawn = time.monotonic()

    def draw(step: str, done: float | None) -> None:
        nonlocal last_drawn
        if done in (None, 0, 1) or time.monotonic() - last_drawn > _SECONDS_BETWEEN_DRAWS:
            last_drawn = time.monotonic()
            bar = "" if done is None else f"[{'#' * int(_WIDTH * done):{_WIDTH}}] {done:.0%}"
            line = "" if done == 1 else f"{step} {bar}"
            print(f"\r{line:{2 * _WIDTH}}\r", end="", file=sys.stderr, flush=True)

    return draw
