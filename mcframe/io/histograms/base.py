"""What is asked of a histogram file, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mcframe.arrays import Bools, Floats

COUNTS, DENSITIES = "counts", "densities"


@dataclass(frozen=True)
class Request:
    name: str | None = None  # Which of the file's histograms.
    axis_names: Sequence[str] = ()  # They order the axes of a table whose heading has them.
    decimal: str | None = None
    missing: float = 0.0  # For a bin that a plain text table does not list.


@dataclass
class StoredHistogram:
    edges: list[Floats]
    values: Floats
    kind: str | None  # "counts" or "densities", if the file says.
    empty: Bools | None = None  # The bins that the file has no measurement for; their values are placeholders.
    notes: list[str] = field(default_factory=list)  # How the file was taken, for the summary.
    unit: str | None = None  # Of the edges of a spectrum.
