"""Streaming columns into an HDF5 file."""

import json
from array import array
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xxhash

from mcframe.arrays import Array
from mcframe.core.names import Column
from mcframe.io import layout
from mcframe.io.atomic import PartialFile


class _ColumnWriter:
    """Gathers rows into whole chunks, so that the file does not depend on how the rows arrived."""

    def __init__(self, group: h5py.Group, name: str, column: Column, most_rows: int, compression: str | None) -> None:
        self._buffer = np.zeros(min(max(most_rows, 1), layout.CHUNK_ROWS), column.dtype.newbyteorder("<"))
        self._buffered = 0
        self._compressed = compression is not None
        self.dataset = group.create_dataset(
            name,
            shape=(0,),
            maxshape=(None,),
            dtype=self._buffer.dtype,
            chunks=self._buffer.shape,
            compression=compression,
            shuffle=self._compressed,
        )
        if column.unit is not None:
            self.dataset.attrs["unit"] = column.unit
        self.rows = 0
        self.chunk_digests = array("Q")

    def append(self, values: Array) -> None:
        size = len(self._buffer)
        if len(values) == size and not self._buffered:
            self._write(np.ascontiguousarray(values, self._buffer.dtype))
            return
        while len(values):
            taken, values = values[: size - self._buffered], values[size - self._buffered :]
            self._buffer[self._buffered : self._buffered + len(taken)] = taken
            self._buffered += len(taken)
            if self._buffered == size:
                self.flush()

    def flush(self) -> None:
        if self._buffered:
            self._write(self._buffer[: self._buffered])
            self._buffered = 0

    def _write(self, chunk: Array) -> None:
        start, self.rows = self.rows, self.rows + len(chunk)
        self.dataset.id.set_extent((self.rows,))
        if self._compressed or len(chunk) < len(self._buffer):
            self.dataset[start:] = chunk
        else:
            self.dataset.id.write_direct_chunk((start,), chunk.data)
        self.chunk_digests.append(xxhash.xxh3_64_intdigest(chunk.data))


class Writer:
    def __init__(
        self,
        file: h5py.File,
        partial: PartialFile,
        columns: Mapping[str, Column],
        most_rows: int,
        compression: str | None,
    ) -> None:
        self._file = file
        self._partial = partial
        events = file.create_group(layout.EVENTS, track_order=True)
        self._columns = {
            name: _ColumnWriter(events, name, column, most_rows, compression) for name, column in columns.items()
        }

    def append(self, block: Mapping[str, Array]) -> None:
        for name, column in self._columns.items():
            column.append(block[name])
            self._partial.check()

    def finish(self, attributes: Mapping[str, Any], results: Mapping[str, Any]) -> None:
        digests = {}
        for column in self._columns.values():
            column.flush()
            self._partial.check()
            path = column.dataset.name
            self._file[layout.CHUNK_DIGESTS + path] = of_chunks = np.array(column.chunk_digests, "<u8")
            digests[path] = "xxh3_128:" + xxhash.xxh3_128_hexdigest(of_chunks.tobytes())
        _store(self._file.create_group(layout.RESULTS, track_order=True), results)
        self._file.attrs.update(format_version=layout.FORMAT_VERSION, digests=json.dumps(digests), **attributes)


def _store(group: h5py.Group, results: Mapping[str, Any]) -> None:
    for name, value in results.items():
        if isinstance(value, Mapping):
            _store(group.create_group(name, track_order=True), value)
        elif np.ndim(value):
            group[name] = value
        else:
            group.attrs[name] = value


@contextmanager
def writing(
    path: Path, columns: Mapping[str, Column], most_rows: int, compression: str | None, *, replace: bool
) -> Iterator[Writer]:
    """The file appears at `path` if the block ends without an error; otherwise nothing is left."""
    partial = PartialFile(path)
    file = None
    try:
        # No chunk cache: chunks are written once, whole. The format is that of HDF5 1.8, which all tools read.
        file = h5py.File(partial, "w", libver=("v108", "v108"), rdcc_nbytes=0)
        yield Writer(file, partial, columns, most_rows, compression)
        file.close()
    except BaseException:
        with suppress(Exception):
            if file:
                file.close()
        partial.discard()
        partial.check()  # A failed write is the cause of whatever HDF5 raised after it.
        raise
    partial.publish(replace=replace)
