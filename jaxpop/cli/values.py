"""Lists and numbers as they are typed in options."""

from fractions import Fraction

from jaxpop.errors import InputError


def comma_list(text: str | None) -> tuple[str, ...]:
    """The items of an option such as `--levels A,B`."""
    return tuple(item.strip() for item in (text or "").split(",") if item.strip())


def numbers(flag: str, text: str, count: int | None = None) -> list[float]:
    """Decimals or fractions, joined by commas."""
    try:
        found = [float(Fraction(item)) for item in comma_list(text)]
    except (ValueError, ZeroDivisionError, OverflowError) as error:
        raise InputError(f"{flag} holds {text!r}", "Give numbers such as 0.25 or 1/4") from error
    if not found or count not in (None, len(found)):
        raise InputError(f"{flag} holds {len(found)} numbers", f"Give {count or 'one or more'}")
    return found
