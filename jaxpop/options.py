"""Declaring an option once, for Python, the command line and run.json.

An option is a field of an `Options` dataclass. `takes` spreads the fields into a function's
signature and docstring, and `cli.flags.Flags` makes flags of them.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import MISSING, Field, dataclass, field, fields
from fractions import Fraction
from functools import wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeVar, overload

from jaxpop.errors import InputError, require_choice

Keywords = ParamSpec("Keywords")
Declared = TypeVar("Declared", covariant=True)
Value = TypeVar("Value")
First = TypeVar("First")


REQUIRED: Any = MISSING
"""The default of an option that has none."""


class Option(NamedTuple):
    help: str
    """It names other options as flags; docstrings show those as keywords."""
    typed: Any = None
    """The flag's type, if the field's does not suit; or a function that parses its text."""
    flag: bool = True
    """False for what a command sets by other means."""
    signed: bool = False
    """Whether its text may start with a hyphen."""
    group: str | None = None
    """Its panel in --help."""
    recorded_as: str | None = None
    """Its key in run.json, if that is not its name."""


def option(default: Value, help: str, *, positional: bool = False, **more: Any) -> Value:
    """A field of `Options`; `more` are those of `Option`."""
    return field(default=default, kw_only=not positional, metadata={Option: Option(help, **more)})


@dataclass(frozen=True, kw_only=True)
class Options:
    """Check the values in `__post_init__`. New options go last."""

    def settle(self, **values: Any) -> None:
        """Put one form in the place of the several that an option may be given in."""
        vars(self).update(values)

    def __getstate__(self) -> dict[str, Any]:
        """Workers are sent the options, but no Dask client or progress bar."""
        return {name: value for name, value in vars(self).items() if name != "runtime"}


def declarations(options: Any) -> Iterator[tuple[Field[Any], Option]]:
    """Of a dataclass or its instance."""
    return ((one, one.metadata.get(Option, Option(""))) for one in fields(options))


class _Spread(Protocol[Keywords, Declared]):
    @overload
    def __call__(self, function: Callable[[Declared], Value]) -> Callable[Keywords, Value]: ...

    @overload
    def __call__(
        self, function: Callable[[First, Declared], Value]
    ) -> Callable[Concatenate[First, Keywords], Value]: ...


def takes(options: Callable[Keywords, Declared]) -> _Spread[Keywords, Declared]:
    """Let callers give the fields of `options` in the place of a function's last named argument."""

    def spread(function: Callable[..., Any]) -> Callable[..., Any]:
        own = inspect.signature(function)
        others = [one for one in own.parameters.values() if one.kind is one.VAR_KEYWORD]
        leading = [one for one in own.parameters.values() if one not in others][:-1]
        parameters = [*leading, *inspect.signature(options).parameters.values(), *others]
        signature = own.replace(parameters=parameters)

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            try:
                given = signature.bind(*arguments, **keywords).arguments
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            first = [given.pop(parameter.name) for parameter in leading]
            more = given.pop(others[0].name, {}) if others else {}
            return function(*first, options(**given), **more)  # type: ignore[call-arg]

        typed = {one.name: one.annotation for one in parameters if one.annotation is not one.empty}
        call.__signature__ = signature  # type: ignore[attr-defined]
        call.__annotations__ = typed | {"return": own.return_annotation}
        call.__doc__ = f"{inspect.getdoc(function)}\n\nArgs:\n{_described(options)}"
        return call

    return spread


def _described(options: Any) -> str:
    lines = (
        f"{one.name}: " + re.sub(r"--([\w-]+)", lambda m: f"`{m[1].replace('-', '_')}`", said.help)
        for one, said in declarations(options)
    )
    indents = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
    return "\n".join(textwrap.TextWrapper(96, **indents).fill(line) for line in lines)  # type: ignore[arg-type]


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def comma_list(text: str | None) -> tuple[str, ...]:
    """The items of an option such as `--levels A,B`."""
    return tuple(item.strip() for item in (text or "").split(",") if item.strip())


def names(what: str, given: str | Iterable[str] | None, choices: Iterable[str]) -> tuple[str, ...]:
    """Distinct names from a list or from comma-separated text, in which `all` is every choice."""
    known = tuple(choices)
    items = given.split(",") if isinstance(given, str) else given if given is not None else ()
    listed = [name for item in items if (name := str(item).strip())]
    for name in listed:
        require_choice(what, name, (*known, "all"))
    return known if "all" in listed else tuple(dict.fromkeys(listed))


def numbers(flag: str, text: str, count: int | None = None) -> list[float]:
    """Decimals or fractions, joined by commas."""
    try:
        found = [float(Fraction(item)) for item in comma_list(text)]
    except (ValueError, ZeroDivisionError, OverflowError) as error:
        raise InputError(f"{flag} holds {text!r}", "Give numbers such as 0.25 or 1/4") from error
    if not found or count not in (None, len(found)):
        raise InputError(f"{flag} holds {len(found)} numbers", f"Give {count or 'one or more'}")
    return found


def number(flag: str, text: str) -> float:
    return numbers(flag, text, count=1)[0]
