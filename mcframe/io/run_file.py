"""Reading an output file."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from mcframe.arrays import Array
from mcframe.core.inputs import existing_file
from mcframe.errors import ConfigError, McframeError, did_you_mean
from mcframe.io import layout
from mcframe.io.hdf5 import reading

_AS_STORED = ("format_version", "stream_version", "seed", "engine", "events", "events_generated", "created")
_AS_JSON = ("versions", "inputs", "digests", "cut_flow", "summary", "warnings")


class RunFile:
    """The output of a run. ``file["x"]`` reads a column and ``len(file)`` is the number of events.

    The file is open only while something is being read, so there is nothing to close.

    Attributes
    ----------
    path : pathlib.Path
    columns : list of str
    units : dict
        The unit of each column that has one.
    seed : int
    config : str
        The resolved config, as YAML.
    results : dict
        What each stage counted or measured, by the stage's name.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = existing_file(Path(path)).absolute()
        with self._opened() as file:
            version = file.attrs.get("format_version")
            if version is None or layout.EVENTS not in file:
                raise ConfigError(f"{path} was not written by mcframe", "Open it with h5py.")
            if version > layout.FORMAT_VERSION:
                raise ConfigError(f"{path} has the newer format version {version}", "Upgrade mcframe.")
            self._info = {name: _plain(file.attrs[name]) for name in (*_AS_STORED, "config", "run_digest")}
            self._info |= {name: json.loads(file.attrs[name]) for name in _AS_JSON}
            self._dtypes = {name: str(dataset.dtype) for name, dataset in file[layout.EVENTS].items()}
            self.units: dict[str, str] = {
                name: dataset.attrs["unit"] for name, dataset in file[layout.EVENTS].items() if "unit" in dataset.attrs
            }
            self.results = _load(file[layout.RESULTS])
            self.seed = int(self._info["seed"])
        self.columns = list(self._dtypes)
        self.config: str = self._info["config"]

    def __len__(self) -> int:
        return int(self._info["events"])

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise KeyError(f"{self.path.name} has no column {name!r}. {did_you_mean(str(name), self.columns)}")
        with self._opened() as file:
            if json.loads(file.attrs["digests"]) != self._info["digests"]:
                raise ConfigError(f"{self.path} has been replaced since it was opened", "Open it again.")
            return np.asarray(file[layout.EVENTS][name])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Allows `with mcframe.open(...)`, as is usual for files."""

    def __repr__(self) -> str:
        return f"<mcframe file {self.path.name}: {len(self):,} events; {', '.join(self.columns)}>"

    def info(self) -> dict[str, Any]:
        """Provenance, columns and results as plain data, as `mcframe info --json` prints them."""
        columns = {name: {"dtype": dtype, "unit": self.units.get(name)} for name, dtype in self._dtypes.items()}
        return {"path": str(self.path), **self._info, "columns": columns, "results": _plain(self.results)}

    @contextmanager
    def _opened(self) -> Iterator[h5py.File]:
        try:
            with reading(self.path) as file:
                yield file
        except McframeError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise ConfigError(
                f"{self.path} is not a whole mcframe file: {error}", "If it was copied, copy it again."
            ) from error


def open(path: str | os.PathLike[str]) -> RunFile:
    """Open the output of a run.

    Examples
    --------
    >>> events = mcframe.open("scatter.h5")
    >>> events["reco_energy"][events["detected"]].mean()
    """
    return RunFile(path)


def _load(group: h5py.Group) -> dict[str, Any]:
    results = {name: _plain(value) for name, value in group.attrs.items()}
    for name, item in group.items():
        results[name] = _load(item) if isinstance(item, h5py.Group) else item[()]
    return results


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
