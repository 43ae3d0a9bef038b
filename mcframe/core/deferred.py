"""Bytes of a piece's payload that the worker reads for itself, if it is on this machine."""

import copyreg
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import IO, Any


@dataclass(frozen=True)
class DeferredBytes:
    """Call it for the bytes. A pickle holds them, since a Dask worker may not see the file."""

    read: Callable[[], bytes]

    def __call__(self) -> bytes:
        return self.read()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (bytes, self.read())


def dump_for_this_machine(value: Any, file: IO[bytes]) -> None:
    """Pickle a value, and leave its deferred bytes unread."""
    pickler = pickle.Pickler(file, 5)
    pickler.dispatch_table = {**copyreg.dispatch_table, DeferredBytes: lambda each: (DeferredBytes, (each.read,))}
    pickler.dump(value)
