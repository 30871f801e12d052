"""The shortest decimal that reads back as each float, for vectors of them.

A float c 2^q stands for all numbers within 2^q / 2 of it. In units of the power of ten just above
2^q, that interval holds at most one whole number, which is then the shortest. Otherwise the nearest
tenth is (Giulietti 2020, "The Schubfach way to render doubles"). Products are cut to 32 bits after
the point, so a number that is too close to call is flagged.
"""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

_POWERS = range(-308, 309)
"""Of ten, of the first digit."""
_PLAIN_POWERS = range(-5, 16)
"""As in polars, other numbers are written with an exponent."""

_U64 = np.uint64
_MANTISSA_BITS, _BIAS, _NOT_FINITE = 52, 1075, 2047
_LOW_HALF = _U64(2**32 - 1)
_SLACK = 4  # what the cut product may lack, in units of its last bit
_ZEROS = _U64(0x3030303030303030)


class Spelled(NamedTuple):
    words: tuple[Array, ...]
    """Three little-endian words of ASCII: the digits, and a point unless "0." goes before them."""
    length: Array
    """How many of their bytes count."""
    form: Array
    """Which of `forms` goes around them."""
    is_open: Array
    """Whether it is left unspelled: it is infinite, subnormal or too close to call."""


def forms(nan: str) -> list[tuple[str, str]]:
    """What goes before and after the digits."""

    def affixes(sign: str, power: int) -> tuple[str, str]:
        if power not in _PLAIN_POWERS:
            return sign, f"e{power:+}"
        return sign + ("0." + "0" * ~power if power < 0 else ""), ""

    return [(nan, ""), *(affixes(sign, power) for power in _POWERS for sign in ("", "-"))]


def spell(bits: Array) -> Spelled:
    """From the bits of float64s. For a `staged` kernel."""
    stage = lax.optimization_barrier
    decimal = stage(_shortest(bits))
    sixteen, last = decimal & _U64(2**54 - 1), decimal >> 54 & 15
    halves = stage(_halves(sixteen))
    first, second = stage((_digits(halves >> 32), _digits(halves & _LOW_HALF)))

    is_zero, is_nan = bits << 1 == 0, bits << 1 > _U64(_NOT_FINITE << _MANTISSA_BITS + 1)
    power = _power_of_ten(_exponent(bits)) + 16 - (decimal >> 58 & 1).astype(int)
    power = jnp.where(is_zero, 0, power)
    count = jnp.where(last > 0, 17, jnp.where(second > 0, 8 + _bytes_in(second), _bytes_in(first)))
    is_plain = (power >= _PLAIN_POWERS.start) & (power < _PLAIN_POWERS.stop)
    point = jnp.where(is_plain, jnp.where(power < 0, 17, power + 1), 1)
    length = jnp.where(is_plain & (power >= 0), jnp.maximum(count, point + 1), count)
    length = jnp.where(is_nan, 0, length + (length > point))
    form = jnp.where(is_nan, 0, 1 + 2 * (power - _POWERS.start) + (bits >> 63).astype(int))
    is_open = (decimal >> 59 > 0) & ~is_zero & ~is_nan
    marks = stage(point | length << 8 | form << 16 | is_open << 32)  # a stage has one result

    point, digits = marks & 255, [word | _ZEROS for word in (first, second, last)]
    places = point, point - 8, point - 16
    words = map(_with_point, digits, [jnp.zeros_like(first), *digits], places)
    length, form = (marks >> 8).astype(jnp.uint8), (marks >> 16).astype(jnp.uint16)
    return Spelled(tuple(words), length, form, marks >> 32 > 0)


def _exponent(bits: Array) -> Array:
    return (bits >> _MANTISSA_BITS & _NOT_FINITE).astype(int)


def _power_of_ten(exponent: Any) -> Any:
    """The largest that is at most 2^q."""
    return (exponent - _BIAS) * 315653 >> 20


@cache
def _units() -> NDArray[np.uint64]:
    """By exponent, 2^q in units of the next power of ten: its first 64 bits, and 32 more."""
    units = []
    for exponent in range(_NOT_FINITE + 1):
        twos, tens = exponent - _BIAS + 96, _power_of_ten(exponent) + 1
        unit = (10 ** max(-tens, 0) << max(twos, 0)) // (10 ** max(tens, 0) << max(-twos, 0))
        units.append(divmod(unit, 2**32))
    return np.array(units, _U64).T


def _shortest(bits: Array) -> Array:
    """From the lowest bit: the first 16 digits as a number (54 bits), the 17th (4), whether they
    begin a place later than they might (1), and whether the choice is open (1)."""
    exponent, stored = _exponent(bits), bits & _U64(2**_MANTISSA_BITS - 1)
    unit, fine = (jnp.asarray(row).at[exponent].get(mode="promise_in_bounds") for row in _units())
    coarse, middle = unit >> 32, unit & _LOW_HALF
    high, low = stored >> 32 | 1 << _MANTISSA_BITS - 32, stored & _LOW_HALF
    large = low * coarse
    small = high * middle + (large & _LOW_HALF) + (low * middle >> 32)
    small += high * (fine & _LOW_HALF) >> 32
    whole, fraction = high * coarse + (large >> 32) + (small >> 32), small & _LOW_HALF

    # Below a power of two, floats are half as far apart.
    above, below = coarse >> 1, jnp.where(stored == 0, coarse >> 2, coarse >> 1)
    goes_down, goes_up = fraction < below, fraction + above > _LOW_HALF
    tenths = 10 * fraction + 2**31
    is_tied = tenths + 10 * _SLACK & _LOW_HALF <= 20 * _SLACK
    is_outside = tenths & _LOW_HALF > 10 * below + 2**31
    tenths += is_outside.astype(_U64) << 32
    is_outside &= tenths >> 32 << 32 > 10 * (fraction + above)  # and so is the next
    is_open = (is_tied | is_outside) & ~goes_down & ~goes_up
    is_open |= _is_near(fraction - below) | _is_near(fraction + above - 2**32)
    is_open |= (exponent == 0) | (exponent == _NOT_FINITE)

    whole, last = whole + goes_up, jnp.where(goes_down | goes_up, 0, tenths >> 32)
    is_short = whole < 10**15
    digits = jnp.where(is_short, 10 * whole + last, whole | last << 54)
    flags = is_short.astype(_U64) | is_open.astype(_U64) << 1
    return jnp.where(exponent == 0, 0, digits) | flags << 58


def _is_near(difference: Array) -> Array:
    return difference + _SLACK <= 2 * _SLACK


def _halves(number: Array) -> Array:
    """Its quotient by 10^8 above the remainder. Vectors cannot divide."""
    quotient = (number >> 22 & _LOW_HALF) * (2**58 // 10**8) >> 36  # may be 1 too small
    remainder = number - (quotient & _LOW_HALF) * 10**8
    return (quotient << 32 | remainder) + jnp.where(remainder < 10**8, 0, _U64(2**32 - 10**8))


def _digits(number: Array) -> Array:
    """A byte for each of eight digits: it is cut into fours, pairs and ones, all at once."""
    part = number * (2**40 // 10**4 + 1) >> 40
    fours = part | number - part * 10**4 << 32
    part = fours * (2**19 // 100 + 1) >> 19 & 0x0000007F0000007F
    pairs = part | fours - part * 100 << 16
    part = pairs * (2**10 // 10 + 1) >> 10 & 0x000F000F000F000F
    return part | pairs - part * 10 << 8


def _bytes_in(word: Array) -> Array:
    """Up to the last that is not 0."""
    return (71 - lax.clz(word) >> 3).astype(int)


def _with_point(word: Array, before: Array, place: Array) -> Array:
    """A word of a text in which a point is put `place` bytes after the word's start."""
    moved = word << 8 | before >> 56
    one = _U64(1) << (8 * place & 63).astype(_U64)
    inside = word & one - 1 | one * ord(".") | moved & -(one << 8)
    return jnp.where(place < 0, moved, jnp.where(place < 8, inside, word))
