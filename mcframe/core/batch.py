"""One block of events, as one stage sees it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mcframe.arrays import Array, Bools, Floats, Indices
from mcframe.core.names import EVENT_ID
from mcframe.errors import KeyPath, McframeError, did_you_mean
from mcframe.rng.normal import normal_from_uniform
from mcframe.rng.streams import BLOCK_SIZE, BlockStreams


class Batch:
    """The surviving events of one block, as read-only NumPy columns.

    ``batch["x"]`` is a column and ``len(batch)`` the number of events.
    """

    def __init__(self, columns: Mapping[str, Array], streams: BlockStreams, owned: Collection[str]) -> None:
        self._columns = dict(columns)
        self._streams = streams
        self._owned = owned
        self._counts: dict[str, Any] = {}
        self._drawn: set[tuple[str, str]] = set()
        self._kept: Bools | None = None

    def __len__(self) -> int:
        return len(self._columns[EVENT_ID])

    def __getitem__(self, name: str) -> Array:
        if name not in self._columns:
            raise McframeError(f"there is no column '{name}'", did_you_mean(name, self._columns))
        return self._columns[name]

    def uniform(self, column: str, draw: str = "value") -> Floats:
        """One number in (0, 1) for each event, from a stream of a column that this stage makes.

        Parameters
        ----------
        column : str
            The column that the numbers are for.
        draw : str
            Names the stream. Each draw for a column needs its own name.
        """
        if not isinstance(draw, str) or (column, draw) in self._drawn:
            raise McframeError(
                f"the draw {draw!r} for '{column}' is not a new name; a repeated draw would give the same numbers",
                f'Give each draw its own name, like batch.normal("{column}", "noise").',
            )
        self._drawn.add((column, draw))
        return self._surviving(self._stream(column, draw, 0, self._span))

    def normal(self, column: str, draw: str = "value") -> Floats:
        """Like `uniform`, but standard normal."""
        return normal_from_uniform(self.uniform(column, draw))

    def keep(self, passed: Bools) -> None:
        """Drop the events for which `passed` is false, once this stage has finished."""
        passed = np.asarray(passed)
        if passed.dtype != np.bool_ or passed.shape != (len(self),):
            raise McframeError(f"keep() needs {len(self)} booleans, but got {passed.dtype} of shape {passed.shape}")
        self._kept = passed if self._kept is None else self._kept & passed

    def count(self, name: str, amount: Any) -> None:
        """Add a number or an array to a total of the run, which is stored under /results."""
        self._counts[name] = self._counts.get(name, 0) + amount

    # The rest serves the built-in stages.

    @property
    def _span(self) -> int:
        """The number of positions in the block up to its last surviving event."""
        return int(self._columns[EVENT_ID][-1]) % BLOCK_SIZE + 1

    def _surviving(self, by_position: Array) -> Array:
        if len(self) == self._span:
            return by_position
        positions: Indices = (self._columns[EVENT_ID] & np.uint64(BLOCK_SIZE - 1)).astype(np.intp)
        return by_position.take(positions)

    def _stream(self, column: str, draw: str, attempt: int, count: int) -> Floats:
        if column not in self._owned:
            raise McframeError(
                f"the stage draws from the stream of '{column}', a column that it does not make",
                "Name the column that the numbers are for, so that no two stages share a stream.",
            )
        return self._streams.uniforms(column, draw, attempt, count)

    def _add(self, name: str, values: Array) -> Array:
        """Let later formulas of the same stage see a new column."""
        self._columns[name] = values
        return values

    def _refuse(self, wrong: Bools, values: Array, cause: str, mend: str, key: KeyPath) -> None:
        """Stop the run at the first event that is wrong."""
        if wrong.any():
            row = int(np.argmax(wrong))
            value = np.broadcast_to(values, len(self))[row]
            raise McframeError(f"{cause}: {value:.12g} in event {self[EVENT_ID][row]}", mend, key=key)
