"""Small tables of numbers in text files: CSV, TSV or separated by spaces."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcframe.arrays import Bools, Floats
from mcframe.errors import ConfigError, excerpt
from mcframe.io.text import decode

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN_NUMBERS = "Write numbers with a decimal point and no thousands separator."


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[str]  # Empty if the file has none.
    columns: Floats
    lines: list[int]

    def refuse(self, wrong_rows: Bools, cause: str, mend: str) -> None:
        if wrong_rows.any():
            raise ConfigError(f"{self.path}:{self.lines[int(wrong_rows.argmax())]}: {cause}", mend)


def read_table(path: Path) -> Table:
    """The rows of numbers. Title lines above them and # comments are skipped."""
    lines = decode(path.read_bytes())[0].replace("\N{MINUS SIGN}", "-").split("\n")
    content = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    delimiter = next((mark for mark in ";\t|," if content and mark in content[-1]), None)
    headings: list[str] = []
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines, start=1):
        is_comment = line.lstrip().startswith("#")
        fields = _fields(line.lstrip("# ") if is_comment else line.partition(" #")[0], delimiter)
        if not fields or (rows and (is_comment or fields == headings)):
            continue
        if rows or (not is_comment and 2 * sum(bool(_NUMBER.fullmatch(x)) for x in fields) > len(fields) > 1):
            rows[number] = fields
        elif not is_comment or len(fields) > 2:
            headings = fields
    if not rows:
        raise ConfigError(f"{path} holds no rows of numbers")
    _check_numbers(path, rows)
    values = [[float(re.sub("[dD]", "e", x).replace(",", ".")) for x in row] for row in rows.values()]
    return Table(path, headings if len(headings) == len(values[0]) else [], np.array(values).T, list(rows))


def _fields(line: str, delimiter: str | None) -> list[str]:
    try:
        split = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter else line.split()
    except csv.Error:
        split = [line]
    fields = [field.strip().strip("'\"") for field in split]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _check_numbers(path: Path, rows: dict[int, list[str]]) -> None:
    width = len(next(iter(rows.values())))
    with_comma: dict[str, int] = {}
    for number, row in rows.items():
        if len(row) != width:
            raise ConfigError(f"{path}:{number}: {len(row)} values, where the first row has {width}")
        for field in row:
            if not _NUMBER.fullmatch(field):
                raise ConfigError(f"{path}:{number}: {excerpt(field)} is not a number", _PLAIN_NUMBERS)
            if "," in field:
                with_comma.setdefault(field, number)
    has_points = any("." in field for row in rows.values() for field in row)
    if with_comma and (has_points or all(map(_COULD_BE_THOUSANDS.fullmatch, with_comma))):
        field, number = next(iter(with_comma.items()))
        raise ConfigError(f"{path}:{number}: the comma in '{field}' is ambiguous", _PLAIN_NUMBERS)
