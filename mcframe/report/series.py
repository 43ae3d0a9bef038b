"""The histograms of one quantity in the same bins: for several files, for each value of a label, and after a cut."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcframe.arrays import Array, Bools
from mcframe.errors import ConfigError
from mcframe.io.names import listed
from mcframe.io.run_file import RunFile
from mcframe.io.stored_histograms import is_histogram
from mcframe.report.quantities import Quantity, Rows, rows_of
from mcframe.toolkit.checks.binning import Binning
from mcframe.toolkit.checks.counts import Counts

MOST_GROUPS = 20
STORED = "results/"


@dataclass(frozen=True)
class Series:
    """The entries of one file that have one value of the label."""

    counts: Counts
    group: str = ""
    numerator: Counts | None = None  # Of an efficiency or a ratio, whose denominator is `counts`.
    is_subset: bool = True  # Whether the numerator's entries are among the denominator's.


def stored_names_in(text: str, file: RunFile) -> list[str]:
    """The stored histograms that a text names, unless a column has the name."""
    words = re.findall(rf"(?<![\w.])({STORED})?([^\W\d]\w*)(?![\w.(\[])", text)
    taken = {*file.columns, *file.collections}
    return [name for path, name in words if is_histogram(file.results.get(name)) and (path or name not in taken)]


def stored_series(text: str, file: RunFile) -> Series:
    """For the name of a stored histogram, or 'A / B'."""
    names = [part.strip() for part in text.strip().removeprefix("/").replace(STORED, "").split("/")]
    known = [name for name, results in file.results.items() if is_histogram(results)]
    if len(names) > 2 or not set(names) <= set(known):
        raise ConfigError(
            f"'{stored_names_in(text, file)[0]}' is a stored histogram, which a formula can only divide by another",
            f"Write it alone, or like 'A / B' with two of {listed(known)}. "
            "For other arithmetic, use mcframe.open(FILE).histograms in Python.",
        )
    top, *below = (Counts.stored(file.results[name]) for name in names)
    if not below:
        return Series(top)
    if not have_same_bins(top, below[0]):
        hint = "Give the two histogram stages the same bins."
        raise ConfigError(f"'{names[0]}' and '{names[1]}' have different bins, and cannot be divided", hint)
    return Series(below[0], "", top, _is_subset(names[0], names[1], file.results))


def have_same_bins(first: Counts, second: Counts) -> bool:
    edges = [[binning.axis.edges.tolist() for binning in each.binnings] for each in (first, second)]
    return edges[0] == edges[1]


def _is_subset(first: str, second: str, results: Mapping[str, Any]) -> bool:
    """Whether the two histograms are filled alike, and the second with no cut that the first lacks."""
    top, bottom, order = results[first], results[second], list(results)
    between = order[order.index(first) : order.index(second)]
    return (
        all(top.get(key) == bottom.get(key) for key in ("collection", "weight", "x", "y"))
        and bottom.get("where") in (None, top.get("where"))
        and not any(results[name].get("passed", 0) < results[name].get("seen", 0) for name in between)
    )


@np.errstate(all="ignore")
def filled_series(
    files: Sequence[RunFile],
    quantities: Sequence[Sequence[Quantity]],
    is_response: bool,
    given: Sequence[Binning] = (),
) -> list[list[list[Series]]]:
    """For each quantity and file, its series. `quantities` has each one as bound to each file.

    The files are read twice: to choose the bins, unless they are given, and to fill them.
    """

    def parts() -> Iterator[tuple[int, int, Rows]]:
        for place, file in enumerate(files):
            for number, rows in rows_of(file, [each[place] for each in quantities]):
                yield number, place, rows

    pilots, sizes = [each[0].pilots() for each in quantities], np.zeros((len(quantities), len(files)))
    for number, place, rows in () if given else parts():
        sizes[number, place] += len(rows.values[0])
        for pilot, values in zip(pilots[number], rows.values, strict=True):
            pilot.add(values)
    binnings = []
    for each, own, entries in zip(quantities, pilots, sizes, strict=True):
        most = int(np.clip(2 * np.cbrt(entries.min()), 10, 20 if own[1:] else 40))
        chosen = given or each[0].binnings(own, most)
        binnings.append(_squared(chosen, each[0].binnings(own, most, False)[0]) if is_response and own[1:] else chosen)

    groups: list[list[dict[float, Series]]] = [[{} for _ in files] for _ in quantities]
    for number, place, rows in parts():
        quantity, found = quantities[number][place], groups[number][place]
        quantity.decided_by_nan += rows.undecided
        if is_response and rows.values[1:]:  # What was not measured is in no bin of y, but counts in its bin of x.
            rows.values[1] = np.where(np.isnan(rows.values[1]), np.inf, rows.values[1])
        for value, members in _members(rows.groups, quantity):
            if value not in found:
                _refuse_too_many(len(found) + 1, quantity)
                found[value] = _empty(quantity, binnings[number], quantity.group_name(value))
            _fill(found[value].counts, rows, members)
            if numerator := found[value].numerator:
                _fill(numerator, rows, members & rows.passed)
    return [
        [
            [found[value] for value in sorted(found)] or [_empty(quantity, own, "")]
            for quantity, found in zip(each, of_files, strict=True)
        ]
        for each, own, of_files in zip(quantities, binnings, groups, strict=True)
    ]


def _squared(chosen: Sequence[Binning], of_values: Binning) -> list[Binning]:
    """The bins of x on both axes, if y measures x: it has the same unit, and about the range of x's values."""
    across, up = chosen
    lows, highs = zip(*(each.axis.edges[[0, -1]] for each in (of_values, up)), strict=True)
    if across.axis.unit != up.axis.unit or min(highs) - max(lows) < (max(highs) - min(lows)) / 3:
        return [across, up]
    if across.categories and across.categories != up.categories:
        return [across, up]
    return [across, replace(across, axis=replace(across.axis, label=up.axis.label))]


def _empty(quantity: Quantity, binnings: Sequence[Binning], group: str) -> Series:
    return Series(quantity.counts(binnings), group, quantity.counts(binnings) if quantity.choices.efficiency else None)


def _members(groups: Array, quantity: Quantity) -> Iterator[tuple[float, Bools]]:
    """Each value of the label, and its rows. Infinity stands for all values that are not finite."""
    groups = np.where(np.isfinite(groups), groups, math.inf) if groups.dtype.kind == "f" else groups
    _refuse_too_many(len(values := np.unique(groups)), quantity)
    return ((value, groups == value) for value in values.tolist())


def _refuse_too_many(count: int, quantity: Quantity) -> None:
    if count > MOST_GROUPS:
        hint = "Use a label such as process, or a condition like 'x > 0'."
        raise ConfigError(f"'{quantity.choices.by}' has more than {MOST_GROUPS} values", hint, place="--by")


def _fill(counts: Counts, rows: Rows, chosen: Bools) -> None:
    counts.fill([each[chosen] for each in rows.values], None if rows.weights is None else rows.weights[chosen])
