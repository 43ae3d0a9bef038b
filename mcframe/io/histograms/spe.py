"""The spectrum of a multichannel analyser, in the text format .spe of the IAEA and ORTEC."""

import re
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mcframe.arrays import Floats
from mcframe.errors import ConfigError, excerpt
from mcframe.io.histograms.base import COUNTS, StoredHistogram
from mcframe.io.readers.base import COPY_AGAIN

MARK = re.compile(r"(?m)^\$(?:SPEC_ID|DATA):")
_CHANNELS = "channels"
_WITHOUT = f"To do without the calibration, add name: {_CHANNELS}."

Section: TypeAlias = dict[int, list[str]]  # The words of each line that has any.


def from_spe(path: Path, text: str, name: str | None) -> StoredHistogram:
    """Channel n lies between n and n + 1, or between the energies that the calibration gives for those."""
    if name not in (None, _CHANNELS):
        raise ConfigError(f"{path} holds one spectrum, with no name", _WITHOUT, key=("name",))
    sections = _sections(path, text)
    channels, counts = _counts(path, sections)
    coefficients, unit = ([], "") if name else _calibration(path, sections)
    if not coefficients:
        why = "" if name else ", since it has no calibration"
        return StoredHistogram([channels], counts, COUNTS, notes=[f"{path.name} is in channels{why}"], unit=_CHANNELS)
    edges = np.asarray(np.polynomial.polynomial.polyval(channels, coefficients), float)
    if not (rises := np.diff(edges) > 0).all():
        raise ConfigError(f"the calibration of {path} does not rise at channel {channels[rises.argmin()]:g}", _WITHOUT)
    return StoredHistogram([edges], counts, COUNTS, notes=[f"{path.name} is in {unit}, by its calibration"], unit=unit)


def _sections(path: Path, text: str) -> dict[str, Section]:
    sections: dict[str, Section] = {}
    section: Section = {}
    for number, line in enumerate(text.split("\n"), 1):
        if match := re.match(r"\$(\w+):(.*)", line):
            if match[1] == "DATA" and "DATA" in sections:
                raise ConfigError(f"{path}:{number}: a second spectrum starts here", "Keep one in each file.")
            section = sections[match[1]] = {}
            line = match[2]
        if words := line.split():
            section[number] = words
    return sections


def _number(path: Path, line: int, word: str, hint: str = "") -> float:
    try:
        if np.isfinite(value := float(word.replace(",", "."))):  # Some programs follow the locale.
            return value
    except ValueError:
        pass
    raise ConfigError(f"{path}:{line}: {excerpt(word)} is not a number", hint)


def _counts(path: Path, sections: dict[str, Section]) -> tuple[Floats, Floats]:
    """The edges in channels, and the counts."""
    rows = [[_number(path, line, word) for word in words] for line, words in sections.get("DATA", {}).items()]
    if not rows or len(rows[0]) != 2:
        raise ConfigError(f"{path} has no $DATA: with its first and last channel", "Save the spectrum again.")
    (first, last), counts = rows[0], np.array([count for row in rows[1:] for count in row])
    # Some programs give the number of channels in place of the last one.
    if len(counts) != last - first + 1 and not (first == 0 and len(counts) == last and last % 256 == 0):
        is_cut = len(counts) <= last - first and list(sections)[-1] == "DATA"
        cause = f"{path} has {len(counts):,} counts for the channels {first:.0f} to {last:.0f}"
        raise ConfigError(cause, COPY_AGAIN if is_cut else "Correct the line below $DATA:.")
    return np.asarray(first + np.arange(len(counts) + 1), float), counts


def _calibration(path: Path, sections: dict[str, Section]) -> tuple[list[float], str]:
    """The coefficients of the polynomial and its unit. An analyser that was not calibrated writes zeros."""
    for key in ("MCA_CAL", "ENER_FIT"):
        lines = list(sections.get(key, {}).items())
        stated = lines.pop(0)[1][0] if lines and len(lines[0][1]) == 1 else "0"
        line, words = lines[0] if lines else (0, [])
        unit = words.pop() if words and words[-1].lower().endswith("ev") else "keV"
        coefficients = [_number(path, line, word, _WITHOUT) for word in words]
        if stated.isdecimal() and len(coefficients) < int(stated):
            raise ConfigError(f"${key}: in {path} has {len(coefficients)} of its {stated} coefficients", _WITHOUT)
        if any(coefficients[1:]):
            return coefficients, unit
    return [], ""
