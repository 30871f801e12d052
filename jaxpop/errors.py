"""The one error that jaxpop raises for bad input or options."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike


class InputError(ValueError):
    """Input that cannot be used: where it is, what is wrong, and what to do about it."""

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        file: str | PathLike[str] | None = None,
        line: int | None = None,
    ) -> None:
        super().__init__(cause, remedy, file, line)  # so that it survives pickling
        self.cause = cause
        self.remedy = remedy
        self.file = None if file is None else str(file)
        self.line = line

    def __str__(self) -> str:
        place = ", ".join(filter(None, [self.file, f"line {self.line}" if self.line else None]))
        sentences = " ".join(
            text if text.endswith((".", "?")) else f"{text}."
            for text in (self.cause, self.remedy)
            if text
        )
        return f"{place}: {sentences}" if place else sentences


def require_choice(what: str, value: str, choices: Iterable[str]) -> None:
    """Refuse `value` unless it is one of `choices`, and show the nearest ones."""
    known = list(choices)
    if value in known:
        return
    near = get_close_matches(str(value), known, n=3)
    hint = f"Did you mean {' or '.join(map(repr, near))}? " if near else ""
    listed = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    raise InputError(f"there is no {what} {value!r}", f"{hint}Choose from: {listed or '(none)'}")


def require_range(what: str, value: float, low: float, high: float = float("inf")) -> None:
    """Refuse `value` unless low <= value <= high. NaN is refused too."""
    if not low <= value <= high:
        allowed = f"of at least {low:,}" if high == float("inf") else f"from {low:,} to {high:,}"
        raise InputError(f"{what} is {value}", f"Give a value {allowed}")


def printable(text: str) -> str:
    """Text from a file, with no character that would move the cursor or break a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
