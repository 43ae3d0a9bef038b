"""Compiled parsing of LHE events whose lines hold nothing but numbers as C prints them."""

from typing import Any

import numpy as np

from mcframe.arrays import Array, Floats, Indices
from mcframe.core.particles import offsets_of
from mcframe.io.readers.decimals import (
    BLANK,
    EXACT_POWERS,
    LOWER_E,
    MINUS,
    NEWLINE,
    NINE,
    PLUS,
    POINT,
    ZERO,
    characters,
    real_at,
    whole_at,
)
from mcframe.io.readers.scanning import trailing_zeros, word_at
from mcframe.numerics.compiled import compiled, subroutine

_TAB, _CLOSE = b"\t>"
_SHORTEST_LINE = 26
_LOOK_AHEAD = 32  # `_fortran_real_at` reads fewer characters than this, whatever they are.
_EACH = np.uint64(0x0101_0101_0101_0101)
_WHOLE_POWERS = 10 ** np.arange(9)


def parse_events(text: bytes, opening: Indices, closing: Indices) -> tuple[list[Array], list[Array], Indices] | None:
    """The numbers of the events' lines and of the particles', and where each event's end; None if any is untidy."""
    signs = np.frombuffer(text, np.uint8)
    ends = _tag_line_ends(signs, opening)
    events = np.empty((2, len(ends)), np.int64), np.empty((4, len(ends)))
    if not _parse_lines(signs, ends, np.arange(len(ends) + 1), *events):
        return None
    counts = events[0][0]
    if ((counts < 0) | (counts > (closing - ends) // _SHORTEST_LINE)).any():
        return None
    offsets = offsets_of(counts)
    particles = np.empty((6, offsets[-1]), np.int64), np.empty((7, offsets[-1]))
    if not _parse_lines(signs, ends, offsets, *particles):
        return None
    return [*events[0], *events[1]], [*particles[0], *particles[1]], ends


@compiled
def _tag_line_ends(signs: Array, opening: Indices) -> Indices:
    """-1 for a line that does not end in a tag."""
    text, ends = characters(signs), np.empty(len(opening), np.int64)
    for event in range(len(opening)):
        at = opening[event]
        while at < len(signs) and text[at] != NEWLINE:
            at += 1
        last = at - 1
        while text[last] == BLANK or text[last] == _TAB:
            last -= 1
        ends[event] = at if text[last] == _CLOSE and at < len(signs) else -1
    return ends


@subroutine
def _after_blanks(text: Any, at: int) -> int:
    while text[at] == BLANK or text[at] == _TAB:
        at += 1
    return at


@subroutine
def _leading_digits(word: Any) -> tuple[Any, int]:
    """The value and the number of the digits that start eight characters, without a loop.

    Lemire, Softw. Pract. Exper. 51 (2021) 1700.
    """
    values = word ^ _EACH * np.uint64(ZERO)
    others = ((values + _EACH * np.uint64(118)) | values) & _EACH * np.uint64(128)
    count = trailing_zeros(others) >> 3
    values = values << np.uint64(64 - 8 * count) if count else np.uint64(0)
    values = (values * np.uint64(10 << 8 | 1) >> np.uint64(8)) & np.uint64(0x00FF_00FF_00FF_00FF)
    values = (values * np.uint64(100 << 16 | 1) >> np.uint64(16)) & np.uint64(0x0000_FFFF_0000_FFFF)
    return np.int64(values * np.uint64(10_000 << 32 | 1) >> np.uint64(32)), count


@subroutine
def _whole_at(text: Any, at: int) -> tuple[int, int]:
    if ZERO <= text[at] <= NINE and text[at + 1] == BLANK:
        return text[at] - ZERO, at + 1
    return whole_at(text, at)


@subroutine
def _fortran_real_at(text: Any, at: int) -> tuple[float, int]:
    """A faster `real_at` for numbers like -1.2345E+02 and -.12345E+03, of up to 14 decimals. It refuses the rest."""
    sign = 1.0 - 2.0 * (text[at] == MINUS)
    at += (text[at] == MINUS) | (text[at] == PLUS)
    is_digit = (text[at] >= ZERO) & (text[at] <= NINE)
    digits = (text[at] - ZERO) * is_digit
    at += is_digit
    value, count = _leading_digits(word_at(text, at + 1))
    digits = digits * _WHOLE_POWERS[count] + value
    if count == 8 and ZERO <= text[at + 9] <= NINE:
        value, more = _leading_digits(word_at(text, at + 9))
        digits, count = digits * _WHOLE_POWERS[more] + value, count + more
    end = at + 1 + count
    tens, ones = np.uint64(text[end + 2] - ZERO), np.uint64(text[end + 3] - ZERO)
    power = np.int64(tens * np.uint64(10) + ones) * (1 - 2 * (text[end + 1] == MINUS)) - count
    is_regular = (
        (text[at] == POINT) & (text[end] | 32 == LOWER_E) & (tens <= 9) & (ones <= 9) & (text[end + 4] <= BLANK)
    )
    is_regular &= (text[end + 1] == PLUS) | (text[end + 1] == MINUS)
    if not (is_regular and 0 < count <= 14 and -22 <= power <= 0):
        return 0.0, -1
    return sign * (float(digits) / EXACT_POWERS[-power]), end + 4


@compiled
def _parse_lines(signs: Array, ends: Indices, offsets: Indices, wholes: Indices, reals: Floats) -> bool:
    """Read each event's lines that follow its place in `ends`, and move that to the end of the last."""
    text, last = characters(signs), len(signs) - _LOOK_AHEAD
    for event in range(len(ends)):
        at = ends[event]
        if at < 0:
            return False
        for row in range(offsets[event], offsets[event + 1]):
            at = _after_blanks(text, at + 1)
            for cell in range(len(wholes)):
                value, at = _whole_at(text, at)
                if at < 0 or text[at] > BLANK or abs(value) >= 1 << 53:
                    return False
                wholes[cell, row], at = value, _after_blanks(text, at)
            for cell in range(len(reals)):
                real, end = _fortran_real_at(text, at) if at < last else (0.0, -1)
                reals[cell, row], at = (real, end) if end >= 0 else real_at(text, at)
                if at < 0 or text[at] > BLANK:
                    return False
                at = _after_blanks(text, at)
            if text[at] != NEWLINE:
                return False
        ends[event] = at
    return True
