"""Plots of several files, labels or a cut: checking what is asked, and making a panel for each quantity."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from mcframe.config.stored_names import names_in
from mcframe.errors import ConfigError, McframeError
from mcframe.io.run_file import RunFile
from mcframe.report.measured import Spectrum
from mcframe.report.overlays import Map, Overlay, map_of, overlay_of
from mcframe.report.quantities import Choices, Picture, Quantity, left_out, warn_of_nan
from mcframe.report.series import Series, filled_series, have_same_bins, stored_names_in, stored_series
from mcframe.toolkit.checks.canvas import short

Shown = Picture | Overlay | Map

log = logging.getLogger("mcframe")


@dataclass(frozen=True)
class Comparison:
    """The options of a plot that decide how its histograms are put together."""

    others: Sequence[RunFile] = ()
    data: RunFile | None = None
    stack: bool = False
    normalise: bool = False
    spectrum: Spectrum | None = None  # In place of `data`.

    def files(self, first: RunFile) -> list[RunFile]:
        """The data come last."""
        return [first, *self.others, *([] if self.data is None else [self.data])]


def compared(file: RunFile, asked: Sequence[str], choices: Choices, comparison: Comparison) -> list[Shown]:
    files = comparison.files(file)
    if comparison.stack and not (choices.by or comparison.others):
        raise ConfigError("there is only one histogram to stack", "Add --by process, or more files.", place="--stack")
    found: dict[str, list[list[Series]]] = {}
    quantities: dict[str, list[Quantity]] = {}
    for text in asked:
        if stored := stored_names_in(text, file):
            refuse_choices(stored[0], choices)
            found[text] = _stored(text, files)
        else:
            quantities[text] = _bound(text, files, choices, comparison.data is not None)
    if comparison.spectrum:
        found = _beside_spectrum(comparison.spectrum, files, asked, quantities, comparison.normalise)
    else:
        found |= zip(quantities, filled_series(files, list(quantities.values()), comparison.normalise), strict=True)
    warn_of_nan(each for of in quantities.values() for each in of)
    for warning in dict.fromkeys(left_out((text, each) for text, of in quantities.items() for each in of)):
        log.warning(warning)
    names = _names([file, *comparison.others])
    panels = [panel for text in asked for panel in _panels(text, names, found[text], choices, comparison)]
    overlays = [panel for panel in panels if isinstance(panel, Overlay)]
    for overlay in overlays:
        overlay.order = list(dict.fromkeys(curve.label for each in overlays for curve in each.curves))
    return panels


def _beside_spectrum(
    spectrum: Spectrum,
    files: Sequence[RunFile],
    asked: Sequence[str],
    quantities: Mapping[str, Sequence[Quantity]],
    normalise: bool,
) -> dict[str, list[list[Series]]]:
    """The one quantity in the spectrum's bins, with the spectrum last."""
    if len(asked) != 1 or not quantities:
        hint = "Name the one column or formula that it measures, like 'energy / keV'."
        raise ConfigError(f"{spectrum.name} holds the counts of a single quantity", hint, place="--data")
    [(text, bound)] = quantities.items()
    seen = spectrum.counts(text, bound[0])
    [simulated] = filled_series(files, [bound], False, seen.binnings)
    if not normalise and any(each.counts.is_rate for of in simulated for each in of):
        log.warning("the simulation is in counts per second; add --weight 'weight * SECONDS', or --normalise")
    if not any(each.counts.sumw2[1:-1].any() for of in simulated for each in of):
        log.warning("no simulated value lies in the bins of %s; is '%s' in the same unit?", spectrum.name, text)
    return {text: [*simulated, [Series(seen)]]}


def refuse_choices(name: str, choices: Choices) -> None:
    if choices != Choices():
        options = "--where, --weight, --bins, --range, --log-x, --by and --efficiency"
        hint = f"Leave out {options}, or change the stage and run again."
        raise ConfigError(f"'{name}' is a stored histogram, and cannot be filled another way", hint)


def _names(files: Sequence[RunFile]) -> list[str]:
    """Short names that tell the files apart."""
    stems = ["" if file._in_memory else file.path.stem for file in files]
    for names in (stems, [f"{file.path.parent.name}/{stem}" for file, stem in zip(files, stems, strict=True)]):
        if all(stems) and len({*names, "data", "total"}) == len(files) + 2:
            return names
    return [f"{stem or 'run'} {number}" for number, stem in enumerate(stems, 1)] if files[1:] else ["simulation"]


def _stored(text: str, files: Sequence[RunFile]) -> list[list[Series]]:
    found: list[list[Series]] = []
    for file in files:
        if stored_names_in(text, file) != stored_names_in(text, files[0]):
            raise ConfigError(f"{file.path.name} has no stored histogram for '{text}'", "Plot a column of both files.")
        found.append([stored_series(text, file)])
        if not have_same_bins(found[0][0].counts, found[-1][0].counts):
            cause = f"'{text}' has different bins in {files[0].path.name} and {file.path.name}"
            raise ConfigError(cause, "Give the histogram stages the same bins, or plot a column.")
    _refuse_other_units(text, files, [[binning.axis.unit for binning in each.counts.binnings] for [each] in found])
    return found


def _bound(text: str, files: Sequence[RunFile], choices: Choices, has_data: bool) -> list[Quantity]:
    """Data, the last file, have no labels, and keep their own weights."""
    found = []
    for number, file in enumerate(files, 1):
        own = replace(choices, by=None, weight=None) if has_data and number == len(files) else choices
        try:
            found.append(Quantity(text, names := names_in(file), own))
        except McframeError as error:
            cause = f"in {file.path.name}, {error.cause}" if files[1:] else error.cause
            raise ConfigError(cause, error.hint, place=error.place) from None
        for warning in dict.fromkeys(names.warnings):
            log.warning(warning)
    _refuse_other_units(text, files, [each.units for each in found])
    return found


def _refuse_other_units(text: str, files: Sequence[RunFile], units: Sequence[Sequence[str | None]]) -> None:
    for axis in zip(*units, strict=True):
        if len(known := {unit: file for file, unit in zip(files, axis, strict=True) if unit}) > 1:
            cause = f"'{text}' is " + " but ".join(f"in {unit} in {file.path.name}" for unit, file in known.items())
            raise ConfigError(cause, "Convert it in a define stage.")


def _panels(
    text: str, names: Sequence[str], series: Sequence[Sequence[Series]], choices: Choices, comparison: Comparison
) -> Iterator[Shown]:
    first = series[0][0]
    is_map, ratio_name = len(first.counts.binnings) == 2, short(text, 36)
    if choices.efficiency:
        ratio_name = f"Efficiency of {short(choices.efficiency, 24)}"
    if comparison.stack and (is_map or first.numerator):
        cause = f"{'maps' if is_map else 'efficiencies and ratios'} cannot be stacked"
        raise ConfigError(cause, "Leave out --stack.", place="--stack")
    if not is_map:
        if comparison.normalise and first.numerator:
            raise ConfigError("an efficiency or a ratio cannot be normalised", "Leave it out.", place="--normalise")
        data = series[-1][0] if series[len(names) :] else None
        yield overlay_of(
            dict(zip(names, series, strict=False)), data, ratio_name, comparison.stack, comparison.normalise
        )
        return
    for name, of_file in zip([*names, "data"], series, strict=False):
        for each in of_file:
            heading = ", ".join(filter(None, [name * (len(series) > 1), each.group]))
            is_plain = not (comparison.normalise or each.numerator)
            yield Picture(each.counts, heading) if is_plain else map_of(each, heading, ratio_name, comparison.normalise)
