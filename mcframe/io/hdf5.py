"""Opening an HDF5 file to read it."""

import io
import os
import struct
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

_HEAP, _HEAP_FIRST_READ = b"GCOL\x01\0\0\0", 4096
_HEAP_ENTRY = struct.Struct("<H6xQ")  # Its number, which is 0 for free space, and its size.


class _HeapCheckingReader(io.BufferedReader):
    """Checks each global heap as it is read: these have no checksum, and a bad length can make HDF5 hang."""

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer)
        if count == _HEAP_FIRST_READ and bytes(buffer[:8]) == _HEAP:
            end = min(start + int.from_bytes(buffer[8:16], "little"), self.seek(0, os.SEEK_END))
            at = start + 16
            while self.seek(min(at, end)) + _HEAP_ENTRY.size <= end:
                number, size = _HEAP_ENTRY.unpack(self.read(_HEAP_ENTRY.size))
                if not (number or size):
                    raise OSError("a heap of texts is damaged")
                at += _HEAP_ENTRY.size + -(-size // 8) * 8 if number else size
            self.seek(start + count)
        return count


def is_output_file(path: str | os.PathLike[str]) -> bool:
    """Whether to take a file for a run. By its name, a damaged or missing one counts too."""
    return Path(path).suffix.lower() in (".h5", ".hdf5") or bool(h5py.is_hdf5(os.path.expanduser(path)))


@contextmanager
def reading(path: Path | bytes) -> Iterator[h5py.File]:
    # Through a file object, which takes no HDF5 lock and cannot clash with the user's own h5py handle.
    with io.BytesIO(path) if isinstance(path, bytes) else _HeapCheckingReader(io.FileIO(path)) as source:
        try:
            file = h5py.File(source, "r")
        except OSError as error:
            # h5py's frames hold on to the file object; if they outlive Python, HDF5 crashes at exit.
            traceback.clear_frames(error.__traceback__)
            raise
        with file:
            yield file


def members(group: h5py.Group) -> list[tuple[str, Any]]:
    """A group's members. A damaged one raises, where `items` would give None."""
    return [(name, group[name]) for name in group]
