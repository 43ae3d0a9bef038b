"""Text files, compressed or not, as chunks of whole events. A first pass counts events; the second parses them."""

import codecs
import io
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xxhash

from mcframe.core.deferred import DeferredBytes
from mcframe.core.threads import keep_freed_memory
from mcframe.errors import ConfigError
from mcframe.io.readers import base
from mcframe.io.readers.base import FormatOptions, Loaded, Part, Ranges, Reader, read_errors
from mcframe.io.readers.compression import is_compressed, opened
from mcframe.io.text import encoding_of

_LONGEST_EVENT = 256 << 20
START_BYTES = 1 << 16


class Chunk(NamedTuple):
    offset: int
    size: int
    digest: int
    line: int
    start: int
    stop: int


def count_lines(text: bytes) -> int:
    characters, step = np.frombuffer(text, np.uint8), 1 << 18  # In steps that stay in the cache.
    return sum(int(np.count_nonzero(characters[at : at + step] == ord("\n"))) for at in range(0, len(text), step))


def cleaned(raw: bytes, offset: int) -> bytes:
    """A chunk without a byte order mark, and with plain line ends."""
    text = raw if offset else raw.removeprefix(codecs.BOM_UTF8)
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _unchanged(path: Path, chunk: Chunk, raw: bytes) -> bytes:
    """A chunk's cleaned text, which must be what the first pass saw."""
    if xxhash.xxh3_64_intdigest(raw) != chunk.digest:
        raise ConfigError(f"{path} has changed since the run began", "Run again once it is complete.")
    return cleaned(raw, chunk.offset)


def _read_again(path: Path, chunk: Chunk) -> bytes:
    with read_errors(path, "a second time"), path.open("rb") as file:
        file.seek(chunk.offset)
        return _unchanged(path, chunk, file.read(chunk.size))


class TextReader(Reader):
    """Base of the text formats. A subclass says where text may be cut, counts a chunk's events and parses them."""

    piece_fraction = 1.0  # Less for a format that takes much more memory when parsed.
    longest_line = 16 << 20  # In bytes; no less than a piece.
    fewest_compiled_bytes = 0  # So much takes as long to parse as compiled loops take to load.
    _parsed_bytes = 0  # In this process, of the format.

    def __init__(self, path: Path, options: FormatOptions) -> None:
        super().__init__(path, options)
        self._chunks: list[Chunk] = []
        self._chunk_bytes = int(base.PIECE_BYTES * self.piece_fraction)
        with read_errors(path, "at its start"), opened(path) as file:
            start = file.read(START_BYTES)
            encoding = encoding_of(start)
            only_returns = b"\r" in start and b"\n" not in start
            self._recoding = encoding if encoding != "utf-8" else "latin-1" if only_returns else None
            self._can_seek = not is_compressed(file) and not self._recoding

    def _cut(self, text: bytes) -> int:
        """The last offset in a text that lies between two events, or 0."""
        raise NotImplementedError

    def _outline(self, text: bytes) -> bytes:
        """A chunk for `_count`, in which the lines that it does not need may be left empty."""
        return text

    def _count(self, text: bytes, line: int) -> int:
        """The number of events in a chunk. Called once for each chunk, in order."""
        raise NotImplementedError

    def _parse(self, text: bytes, line: int, rows: slice, labels: Collection[str]) -> Loaded:
        raise NotImplementedError

    def _repays_compiling(self, size: int) -> bool:
        """Whether to load compiled loops for a text of this size. Either way the values are the same."""
        type(self)._parsed_bytes += size
        last = self._chunks[-1]
        return max(last.offset + last.size, self._parsed_bytes) >= self.fewest_compiled_bytes

    def _scan(self) -> None:
        """The first pass: record where each chunk lies, its digest and its events."""
        offset, self._last_line = 0, 1
        keep_freed_memory()
        for raw in self._texts():
            text = self._outline(cleaned(raw, offset))
            start, self.length = self.length, self.length + self._count(text, self._last_line)
            self._chunks.append(
                Chunk(offset, len(raw), xxhash.xxh3_64_intdigest(raw), self._last_line, start, self.length)
            )
            offset += len(raw)
            self._last_line += self._count_lines(text)

    def _count_lines(self, text: bytes) -> int:
        return count_lines(text)

    def parts(self, start: int, stop: int, labels: Collection[str], ranges: Ranges) -> Iterator[Part]:
        parser = copy(self)
        parser._chunks = self._chunks[-1:]  # It is pickled with every piece, and a large file has many chunks.
        for chunk, text in self._chunk_texts(start, stop):
            for low, high in ranges(max(start, chunk.start), min(stop, chunk.stop)):
                rows = slice(low - chunk.start, high - chunk.start)
                yield Part(low, high, partial(parser._load_rows, text, chunk.line, rows, labels))

    def _load_rows(self, text: Callable[[], bytes], line: int, rows: slice, labels: Collection[str]) -> Loaded:
        return self._parse(text(), line, rows, labels)

    def _chunk_texts(self, start: int, stop: int) -> Iterator[tuple[Chunk, Callable[[], bytes]]]:
        """The chunks that hold a range of events, each with a function that gives its text."""
        if start >= self.length:
            return
        first = next(number for number, chunk in enumerate(self._chunks) if chunk.stop > start)
        chunks = [chunk for chunk in self._chunks[first:] if chunk.start < stop]
        if self._can_seek:
            yield from ((chunk, DeferredBytes(partial(_read_again, self.path, chunk))) for chunk in chunks)
        else:
            for chunk, raw in zip(chunks, islice(self._texts(), first, None), strict=False):
                yield chunk, partial(bytes, _unchanged(self.path, chunk, raw))

    def _texts(self) -> Iterator[bytes]:
        rest, offset, line_length = b"", 0, 0
        for block in self._blocks():
            first = len(block)
            for end in (b"\n", b"\r"):
                first = at if (at := block.find(end, 0, first)) >= 0 else first
            if line_length + first > self.longest_line:
                cause = f"this line is longer than {self.longest_line >> 20} MB, the limit for {self.title}"
                raise self._error(self._lines_before(offset) + 1, cause, f"Is it really {self.title}?")
            last = max(last := block.rfind(b"\n"), block.rfind(b"\r", last + 1))
            line_length = len(block) - last - 1 + (line_length if last < 0 else 0)
            if cut := self._cut(rest):
                yield rest[:cut]
            elif len(rest) > _LONGEST_EVENT:
                cause = f"no event ends within {_LONGEST_EVENT >> 20} MB from here, which is the limit"
                raise self._error(self._lines_before(offset - len(rest)) + 1, cause, f"Is it really {self.title}?")
            rest = rest[cut:] + block
            offset += len(block)
        if rest:
            yield rest

    def _blocks(self) -> Iterator[bytes]:
        try:
            with read_errors(self.path, "to its end"), opened(self.path) as file:
                text = self._recoding and io.TextIOWrapper(file, self._recoding)
                written_as = "latin-1" if self._recoding == "latin-1" else "utf-8"
                size = self._chunk_bytes
                while block := text.read(size).encode(written_as) if text else file.read(size):
                    yield block
        except ConfigError as error:
            error.cause += f" (after line {self._lines_before_damage():,})"
            raise

    def _lines_before(self, offset: int) -> int:
        """The number of lines that end within the first bytes of the text."""
        lines = 0
        for block in self._blocks():
            if offset <= 0:
                break
            lines, offset = lines + block.count(b"\n", 0, offset), offset - len(block)
        return lines

    def _lines_before_damage(self) -> int:
        lines = 0
        with suppress(Exception), opened(self.path) as file:
            while block := file.read1(4096):  # type: ignore[attr-defined]
                lines += block.count(b"\n")
        return lines

    def _error(self, line: int, cause: str, hint: str = "") -> ConfigError:
        return ConfigError(f"{self.path}:{line}: {cause}", hint)
