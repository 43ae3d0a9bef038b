"""Compiled reading of decimal numbers, correctly rounded like C's strtod.

Clinger, ACM SIGPLAN Notices 25(6) (1990) 92, where the digits and the power of ten are both exact in a float; otherwise
Lemire, Softw. Pract. Exper. 51 (2021) 1700. The functions take the address of a text from `characters` and a place in
it, and return a value and the place after it. That is -1 if there is no such number, and stays -1 in later calls.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mcframe.numerics.compiled import compiled
from mcframe.numerics.wide import high_half

BLANK, NEWLINE, PLUS, MINUS, POINT, ZERO, NINE, LOWER_E, UPPER_E = b" \n+-.09eE"
EXACT_POWERS = np.array([float(10**power) for power in range(23)])
_LOWEST, _HIGHEST = -307, 289  # With up to 19 digits, the value is neither subnormal nor infinite.
_ONE, _TEN, _LAST_BITS = np.uint64(1), np.uint64(10), np.uint64(0x1FF)


def _leading_bits(power: int) -> tuple[int, int]:
    """The first 128 bits of 5^power, in two halves."""
    five: int = 5 ** abs(power)
    if power < 0:
        five = (1 << (five.bit_length() + 127)) // five + (power >= -27)
    return divmod((five << 128) >> five.bit_length(), 1 << 64)


_FIVES = np.array([_leading_bits(power) for power in range(_LOWEST, _HIGHEST + 1)], np.uint64)


@intrinsic  # type: ignore[untyped-decorator]
def characters(_: Any, text: Any) -> Any:
    """The address of an array that views a whole bytes object, which therefore has a 0 after its end.

    Unlike an array, it is passed on without counting references, which would take longer than reading a number.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(text)(context, builder, arguments[0]).data

    return types.CPointer(types.uint8)(text), generate


@intrinsic  # type: ignore[untyped-decorator]
def _leading_zeros(_: Any, a: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


@compiled
def _nearest(digits: Any, power: int) -> float:
    """The float nearest to digits * 10^power, for digits above 0."""
    zeros = _leading_zeros(digits)
    digits <<= np.uint64(zeros)
    first, second = _FIVES[power - _LOWEST, 0], _FIVES[power - _LOWEST, 1]
    high, low = high_half(digits, first), digits * first
    if high & _LAST_BITS == _LAST_BITS:
        more = high_half(digits, second)
        low += more
        high += np.uint64(low < more)
    dropped = np.uint64(9) + (high >> np.uint64(63))
    mantissa = high >> dropped  # With one bit to spare.
    is_halfway = low <= _ONE and -4 <= power <= 23 and mantissa << dropped == high
    if is_halfway and mantissa & np.uint64(3) == _ONE:
        mantissa -= _ONE
    exponent = (217706 * power >> 16) + int(np.int64(dropped)) + 2 - zeros  # 217706 / 2^16 is log2(10).
    return math.ldexp(float((mantissa + _ONE) >> _ONE), exponent)


@compiled
def _from_many_digits(text: Any, start: int, stop: int, power: int) -> float:
    """The first 19 digits decide, unless the rest could change the rounding. Then, or out of range, NaN."""
    digits, count = np.uint64(0), 0
    for at in range(start, stop):
        if text[at] != POINT and (count or text[at] != ZERO):
            count += 1
            if count <= 19:
                digits = digits * _TEN + np.uint64(text[at] - ZERO)
    power += max(count - 19, 0)
    if not count:
        return 0.0
    if not _LOWEST <= power <= _HIGHEST:
        return math.nan
    value = _nearest(digits, power)
    return value if count <= 19 or value == _nearest(digits + _ONE, power) else math.nan


@compiled
def real_at(text: Any, at: int) -> tuple[float, int]:
    """A number as C prints it, with at most three digits in its exponent. The rarest, and nan and inf, are refused."""
    if at < 0:
        return 0.0, -1
    sign = 1.0 - 2.0 * (text[at] == MINUS)
    start = at = at + ((text[at] == MINUS) | (text[at] == PLUS))
    digits, power = np.uint64(0), 0
    while ZERO <= text[at] <= NINE:
        digits = digits * _TEN + np.uint64(text[at] - ZERO)
        at += 1
    count = at - start
    if text[at] == POINT:
        first = at = at + 1
        while ZERO <= text[at] <= NINE:
            digits = digits * _TEN + np.uint64(text[at] - ZERO)
            at += 1
        power = first - at
        count -= power
    stop = at
    if text[at] == LOWER_E or text[at] == UPPER_E:
        direction = 1 - 2 * (text[at + 1] == MINUS)
        first = at = at + 1 + ((text[at + 1] == MINUS) | (text[at + 1] == PLUS))
        exponent = 0
        while ZERO <= text[at] <= NINE:
            exponent = 10 * exponent + (text[at] - ZERO)
            at += 1
        if not 0 < at - first <= 3:
            return 0.0, -1
        power += direction * exponent
    if not count:
        return 0.0, -1
    if count <= 19 and digits <= np.uint64(1 << 53) and -22 <= power <= 22:
        value = float(digits) / EXACT_POWERS[-power] if power < 0 else float(digits) * EXACT_POWERS[power]
    elif count <= 19 and digits and _LOWEST <= power <= _HIGHEST:
        value = _nearest(digits, power)
    else:
        value = _from_many_digits(text, start, stop, power)
    return sign * value, -1 if math.isnan(value) else at


@compiled
def whole_at(text: Any, at: int) -> tuple[int, int]:
    """A whole number of at most 18 digits."""
    if at < 0:
        return 0, -1
    sign = 1 - 2 * (text[at] == MINUS)
    start = at = at + ((text[at] == MINUS) | (text[at] == PLUS))
    value = 0
    while ZERO <= text[at] <= NINE:
        value = 10 * value + (text[at] - ZERO)
        at += 1
    return sign * value, at if 0 < at - start <= 18 else -1
