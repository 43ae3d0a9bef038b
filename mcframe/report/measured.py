"""Data that come as counts in bins, such as the spectrum of a multichannel analyser, for a plot to be compared with."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from mcframe.core.inputs import existing_file
from mcframe.errors import ConfigError
from mcframe.io.histograms import Request, StoredHistogram, read_histogram
from mcframe.io.histograms.base import DENSITIES
from mcframe.io.stored_histograms import Axis
from mcframe.report.quantities import Quantity
from mcframe.toolkit.checks.binning import Binning
from mcframe.toolkit.checks.counts import Counts

_USUAL_BINS = 128
_FOR_EVENTS = "If it is a table of events, first run a read stage on it, and give that output."


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A histogram file of one axis, whose values are numbers of events."""

    name: str
    stored: StoredHistogram

    @classmethod
    def read(cls, path: Path) -> Self:
        existing_file(path)
        try:
            stored = read_histogram(path, Request())
        except ConfigError as error:
            raise ConfigError(error.cause, f"{error.hint} {_FOR_EVENTS}".strip(), place="--data") from None
        values = stored.values
        are_counts = np.isfinite(values).all() and (values >= 0).all() and (values == np.rint(values)).all()
        if len(stored.edges) > 1 or not are_counts or stored.kind == DENSITIES or np.any(stored.empty):
            hint = "Their errors are Poisson's, so give the counts as measured, with nothing scaled or subtracted."
            raise ConfigError(f"{path} does not hold whole counts along one axis", hint, place="--data")
        edges = stored.edges[0]
        if edges.shape != (values.size + 1,) or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
            raise ConfigError(f"{path} needs finite, rising edges, one more than counts", place="--data")
        return cls(path.name, stored)

    def counts(self, text: str, quantity: Quantity) -> Counts:
        """In the file's bins that lie within the chosen range, with equally many joined into each."""
        [edges], values, choices = self.stored.edges, self.stored.values, quantity.choices
        self._refuse_unlike(quantity)
        low, high = choices.ends or edges[[0, -1]]
        slack = 1e-6 * np.diff(edges).min()  # For the rounding of a calibration.
        inside = np.flatnonzero((edges >= low - slack) & (edges <= high + slack))
        if len(inside) < 2:
            hint = f"Its bins go from {edges[0]:g} to {edges[-1]:g}."
            raise ConfigError(f"no bin of {self.name} lies within the range", hint, place="--range")
        cuts = inside[:: max(1, (len(inside) - 1) // (choices.bins or _USUAL_BINS))]
        counts = Counts(Binning(Axis(text, quantity.units[0], "given", len(cuts) - 1, edges[cuts].tolist())))
        counts.sumw += np.diff(np.r_[0, np.cumsum(values)][np.r_[0, cuts, -1]])
        counts.sumw2 += counts.sumw
        counts.entries = int(values.sum())
        return counts

    def _refuse_unlike(self, quantity: Quantity) -> None:
        choices, own = quantity.choices, self.stored.unit
        if quantity.units[1:] or choices.efficiency or choices.log_x:
            hint = "Name one quantity, and leave out --efficiency and --log-x."
            raise ConfigError(f"the counts of {self.name} cannot be compared with this plot", hint, place="--data")
        if own and (unit := quantity.units[0]) and unit.lower() != own.lower():
            hint = "Plot a formula that gives the file's numbers, like 'energy / keV'."
            raise ConfigError(f"{self.name} is in {own}, but the quantity is in {unit}", hint, place="--data")
