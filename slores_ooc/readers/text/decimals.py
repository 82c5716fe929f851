"""Decimal text to the nearest float64, for the parsing kernels."""

import math
import re
from fractions import Fraction

import numpy as np

from slores_ooc.jit import kernel

#: What `parse_decimal` found: no number, a correctly rounded one, or one that Python's `float` must round.
NO_NUMBER = 0
EXACT = 1
HARD = 2

NEWLINE, TAB, SPACE, PLUS, MINUS, POINT, ZERO, NINE = b"\n\t +-.09"
_LOWER_E, _UPPER_E = b"eE"

# Within this range of exponents, 19 digits neither overflow nor come near the subnormals.
_RANGE = 280
_EXACT_TENS = np.array([float(10**power) for power in range(23)])

_DECIMAL = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_INDEX = re.compile(rb"0*(\d{0,18})\d*")


def _powers_of_ten() -> tuple[np.ndarray, np.ndarray]:
    """Each power as `leading * 2**shift`, with `leading` its first 64 bits rounded down."""
    leading = []
    shifts = []
    for power in range(-_RANGE, _RANGE + 1):
        shifts.append(math.floor(power * math.log2(10)) - 63)
        leading.append(int(Fraction(10) ** power / Fraction(2) ** shifts[-1]))
    return np.array(leading, np.uint64), np.array(shifts, np.int64)


_LEADING, _SHIFTS = _powers_of_ten()


@kernel
def _high_product(a: np.uint64, b: np.uint64) -> np.uint64:
    half = np.uint64(32)
    mask = np.uint64(0xFFFFFFFF)
    middle = (a >> half) * (b & mask) + (((a & mask) * (b & mask)) >> half)
    other = (a & mask) * (b >> half) + (middle & mask)
    return (a >> half) * (b >> half) + (middle >> half) + (other >> half)


@kernel
def _scaled(digits: np.uint64, power: int, cut: bool) -> tuple[int, float]:
    """Round `digits * 10**power` from a 64-bit product, unless its error leaves the rounding in doubt."""
    if abs(power) > _RANGE:
        return HARD, 0.0
    shift = 0
    for step in (32, 16, 8, 4, 2, 1):
        if digits >> np.uint64(64 - step) == 0:
            digits <<= np.uint64(step)
            shift += step
    product = _high_product(digits, _LEADING[power + _RANGE])
    # The true product is less than 2 above this one; digits cut off after the 19th add less than 2**shift.
    doubt = 2 + (1 << shift if cut else 0)
    spare = 10 + np.int64(product >> np.uint64(63))
    mantissa = np.int64(product >> np.uint64(spare))
    past_half = np.int64(product & np.uint64((1 << spare) - 1)) - (1 << (spare - 1))
    if -doubt <= past_half <= 0:
        return HARD, 0.0
    return EXACT, math.ldexp(float(mantissa + (past_half > 0)), _SHIFTS[power + _RANGE] + 64 + spare - shift)


@kernel
def parse_decimal(text: np.ndarray, start: int, mark: int) -> tuple[int, float, int]:
    """Read a number with the decimal `mark`: (what was found, its value, its end). `text` must end in a space."""
    at = np.uint64(start)  # unsigned, so that indexing needs no test for a negative position
    one = np.uint64(1)
    negative = text[at] == MINUS
    if negative or text[at] == PLUS:
        at += one
    digits = np.uint64(0)
    power = 0
    count = 0
    fraction = cut = False
    while True:
        byte = text[at]
        if ZERO <= byte <= NINE:
            count += 1
            if digits < np.uint64(10**18):
                digits = digits * np.uint64(10) + np.uint64(byte - ZERO)
                power -= fraction
            else:
                cut = True
                power += not fraction
        elif byte == mark and not fraction:
            fraction = True
        else:
            break
        at += one
    end = int(np.int64(at))
    if count == 0:
        return NO_NUMBER, 0.0, end
    if (byte == _LOWER_E) | (byte == _UPPER_E):
        sign = -1 if text[end + 1] == MINUS else 1
        end += 2 if text[end + 1] == MINUS or text[end + 1] == PLUS else 1
        if not ZERO <= text[end] <= NINE:
            return NO_NUMBER, 0.0, end
        exponent = 0
        while ZERO <= text[end] <= NINE:
            exponent = exponent * 10 + (text[end] - ZERO) if exponent < 10**12 else exponent
            end += 1
        power += sign * exponent
    found = EXACT
    value = float(np.int64(digits))
    if digits == 0 or (power == 0 and digits <= np.uint64(2**53)):
        pass
    elif digits <= np.uint64(2**53) and abs(power) <= 22:  # both operands are exact, so one rounding in all
        value = value / _EXACT_TENS[-power] if power < 0 else value * _EXACT_TENS[power]
    else:
        found, value = _scaled(digits, power, cut)
    return found, -value if negative else value, end


@kernel
def parse_index(text: np.ndarray, start: int) -> tuple[int, int]:
    """Read digits: (their value, which stops growing past 10**17, and their end)."""
    at = np.uint64(start)
    value = 0
    while ZERO <= text[at] <= NINE:
        value = value * 10 + (text[at] - ZERO) if value < 10**17 else value
        at += np.uint64(1)
    return value, int(np.int64(at))


def decimal_in_python(text: bytes, start: int, mark: int) -> tuple[int, float, int]:
    """As `parse_decimal` with a decimal point."""
    assert mark == POINT
    if not (found := _DECIMAL.match(text, start)):
        return NO_NUMBER, 0.0, start
    value = float(found[0])
    return EXACT if math.isfinite(value) else HARD, value, found.end()


def index_in_python(text: bytes, start: int) -> tuple[int, int]:
    """As `parse_index`."""
    found = _INDEX.match(text, start)
    assert found
    return int(found[1] or 0), found.end()
