"""Tables of numbers in text files, however they were saved. A first pass settles the type of each column."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mcframe.arrays import Array
from mcframe.core.events import Column
from mcframe.errors import excerpt
from mcframe.io.readers.base import INEXACT, FormatOptions, Loaded
from mcframe.io.readers.chunks import TextReader, cleaned
from mcframe.io.readers.csv_cells import TRUTHS, Cell, CellCounts, cell_of, is_ambiguous, plain_number, shapes_of
from mcframe.io.readers.csv_layout import COMMENT_LINE, BadQuote, Layout, Row, filled, find_layout, rows_of
from mcframe.io.text import PLAIN_NUMBERS, decode

if TYPE_CHECKING:
    from mcframe.io.readers.csv_loops import Cells

_LEAST_COMPILED_BYTES = 10 << 20  # A smaller table is read before numba would have been loaded.
_EXACT_DIGITS = 15
_NO_DIGITS = str.maketrans("0123456789", "1" * 10)
_NAME_THE_MARK = 'Name the decimal mark: decimal: "." or decimal: ",".'
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_BLANK_LINE = re.compile(rb"\n[ \t]*(?=\n\s*\S)")


class CsvReader(TextReader):
    """Reads CSV, TSV and blank-separated tables."""

    title = "CSV"
    option_names = ("delimiter", "decimal", "header")
    piece_fraction = 1 / 8
    longest_line = 1 << 20

    def __init__(self, path: Path, options: FormatOptions) -> None:
        super().__init__(path, options)
        self._options = options
        self._layout = Layout(",")
        self._cell_counts: list[CellCounts] = []
        self._passed_over: Counter[str] = Counter()
        self._places: dict[str, tuple[int, bool]] = {}  # By label: the column, and whether Python reads its cells.
        self._plain_chunks: set[int] = set()  # The first lines of those in which every line is a row without quotes.
        self._regular_chunks: set[int] = set()  # Likewise, of those that the compiled loops read.
        self._file_bytes = path.stat().st_size
        self._last_row: tuple[int, Row] = 0, []
        self._blank_lines = 0
        self._scan()
        if any(_TOTAL.fullmatch(cell.strip()) for cell in self._last_row[1]):
            self.warnings.append(f"line {self._last_row[0]} looks like a row of totals, but is read as an event")
        if self._blank_lines:
            self.warnings.append(f"{self._blank_lines:,} blank lines are passed over; write NaN for a missing value")
        self.notes += [f"passed over {count:,} {what}" for what, count in self._passed_over.items() if count]
        self._mark = options.decimal or max(
            ".,", key=lambda mark: sum(of.votes(mark) for of in self._cell_counts if of.is_numbers)
        )
        for place, counts in enumerate(self._cell_counts):
            self._offer_column(place, counts)

    def _cut(self, text: bytes) -> int:
        """Cut after the last line break outside quotes or, if a stray quote leaves none, after the last of all."""
        last = cut = text.rfind(b"\n") + 1
        quotes = text.count(b'"', 0, cut)
        while quotes % 2 and last - cut < 1 << 16 and cut:
            cut, end = text.rfind(b"\n", 0, cut - 1) + 1, cut
            quotes -= text.count(b'"', cut, end)
        return cut if cut and not quotes % 2 else last

    def _begin(self, text: str) -> None:
        self._layout = layout = find_layout(text, self._options)
        self._cell_counts = [CellCounts() for _ in range(layout.width)]
        misfit = next((line for line, row in reversed(layout.titles.items()) if sum(map(bool, row)) > 1), None)
        if misfit and not layout.heading:
            cause = f"this line of {filled(layout.titles[misfit])} cells is no heading for rows of {layout.width}"
            raise self._error(misfit, cause, f"If it is a title, start it with #. {PLAIN_NUMBERS}")
        self._passed_over["lines above the table"] = len(layout.titles)
        self.warnings += [layout.warning] if layout.warning else []
        if layout.units and layout.heading_line:
            self.notes.append(f"line {layout.first_line - 1} holds the units")
        if not layout.heading and layout.width:
            self.notes.append("there is no heading, so the columns are named column_1, column_2...")

    def _rows(self, raw: bytes, line: int, passed_over: Counter[str] | None = None) -> dict[int, Row]:
        """The rows of the table in a chunk, or their shapes, by line."""
        layout, text = self._layout, decode(raw, "utf-8")[0]
        if (above := layout.first_line - line) > 0:
            text, line = "".join(text.split("\n", above)[above:]), layout.first_line
        try:
            rows = dict(rows_of(text, layout.delimiter, line))
        except BadQuote as bad:
            raise self._error(bad.line, bad.cause, 'Inside quotes, write a quote as "".') from None
        width, heading = layout.width, None if layout.warning or self._options.header else layout.heading
        headings = [heading, [decode(shapes_of(cell.encode()), "utf-8")[0] for cell in heading or ()]]
        odd = [number for number, row in rows.items() if len(row) != width or not row[0].strip() or row in headings]
        found = Counter({"comments among the rows": len(COMMENT_LINE.findall(text)) if "#" in text else 0})
        for number in odd:
            row = rows[number]
            if row in headings or (not filled(row) and len(row) > 1):
                found["repeats of the heading" if filled(row) else "rows with nothing but delimiters"] += 1
                del rows[number]
            elif width and (len(row) < width or filled(row) > width):
                cause = f"this row has {len(row)} cells, where the others have {width}"
                hint = "Is the file cut short?" if len(row) < width else f"Put text in quotes. {PLAIN_NUMBERS}"
                raise self._error(number, cause, hint)
        if passed_over is not None:
            passed_over.update(found)
        return rows

    def _count(self, text: bytes, line: int) -> int:
        if line == 1:
            self._begin(decode(text, "utf-8")[0])
        if not self._layout.width:
            if self._rows(text, line):
                raise self._error(line, "no column of numbers starts here", "If it is a table, set 'delimiter'.")
            return 0
        is_large = max(self._file_bytes, len(self._chunks) * self._chunk_bytes) >= _LEAST_COMPILED_BYTES
        is_body = line > self._layout.first_line
        if is_large and is_body and (split := self._split(text)) and self._count_regular(split, line):
            self._regular_chunks.add(line)
            return int(split.starts.shape[1])
        shapes = self._rows(shapes_of(text), line, self._passed_over)
        rows: list[Row] = []
        by_column = zip(*shapes.values(), strict=False)
        for place, (counts, cells) in enumerate(zip(self._cell_counts, by_column, strict=False)):
            counts.add(counted := Counter(cells))
            if not counts.first_empty and counts.count("empty"):
                counts.first_empty = next(at for at, row in shapes.items() if cell_of(row[place]).kind == "empty")
            if long := set(filter(_is_long_integer, counted)):
                rows = rows or list(self._rows(text, line).values())
                counts.add_integers(row[place] for row, shape in zip(rows, cells, strict=True) if shape in long)
        self._note_diagnostics(text, line, shapes)
        lines = text.count(b"\n") + (not text.endswith(b"\n"))
        if text.isascii() and not re.search(b'["#]', text) and len(shapes) == lines:
            self._plain_chunks.add(line)
        return len(shapes)

    def _split(self, text: bytes) -> "Cells | None":
        from mcframe.io.readers.csv_loops import Cells

        return Cells.split(text, self._layout.delimiter, self._layout.width)

    def _count_regular(self, cells: "Cells", line: int) -> bool:
        """As the rest of `_count`. Counts nothing and returns False if a row may be a heading or a Markdown rule."""
        columns = [cells.shapes(place) for place in range(self._layout.width)]
        if any("---" in shape for counted, _, _ in columns for shape in counted):
            return False
        if self._layout.heading and all(
            cell.translate(_NO_DIGITS) in {shape.translate(_NO_DIGITS) for shape in counted}
            for cell, (counted, _, _) in zip(self._layout.heading, columns, strict=False)
        ):
            return False
        for place, (counts, (counted, shapes, firsts)) in enumerate(zip(self._cell_counts, columns, strict=True)):
            counts.add(counted)
            if not counts.first_empty and counts.count("empty"):
                counts.first_empty = line + next(row for row, shape in shapes.items() if cell_of(shape).kind == "empty")
            if long := [row for row, shape in shapes.items() if _is_long_integer(shape)]:
                counts.add_integers(cells.texts(place, np.flatnonzero(np.isin(firsts, long))))
        self._last_row = line + len(firsts) - 1, [shapes[firsts[-1]] for _, shapes, firsts in columns]
        return True

    def _note_diagnostics(self, text: bytes, line: int, shapes: dict[int, Row]) -> None:
        if shapes:
            self._last_row = max(shapes), shapes[max(shapes)]
        if self._layout.width == 1:
            rows = text.split(b"\n", max(self._layout.heading_line - line, 0))[-1]
            self._blank_lines += len(_BLANK_LINE.findall(rows))

    def _offer_column(self, place: int, counts: CellCounts) -> None:
        written, name, unit = self._layout.title(place)
        readings, empty = counts.readings(self._mark), counts.count("empty")
        is_whole = bool(readings) and all(reading.is_whole for reading in readings)
        if empty == self.length and not filled(self._layout.heading[place : place + 1]):
            return
        if not (counts.is_numbers or counts.is_truths):
            self.skipped[written] = "text"
            return
        limits = np.iinfo(np.int64), np.iinfo(np.uint64)
        fitting = [limit.dtype for limit in limits if limit.min <= counts.lowest and counts.highest <= limit.max]
        if is_whole and not fitting:
            self.skipped[written] = "integers beyond 64 bits"
            return
        dtype = float if empty else bool if counts.is_truths else fitting[0] if is_whole else float
        label = self._offer(written, Column(dtype, unit), name)
        self._places[label] = place, not empty and bool(readings) and all(reading.is_plain for reading in readings)
        if readings:
            self.metadata[label] = {"precision": counts.precision(self._mark)}

    def check(self, labels: Collection[str]) -> None:
        for label in labels:
            counts = self._cell_counts[self._places[label][0]]
            if fault := self._fault(label, counts):
                raise self._unreadable(label, *fault)
            if empty := counts.count("empty"):
                line = counts.first_empty
                self.warnings.append(f"{label}: {empty:,} cells hold no value and become NaN, the first on line {line}")
            other = ".,".replace(self._mark, "")
            if counts.has_ambiguous(other) and not (counts.votes(self._mark) or self._options.decimal):
                self.warnings.append(
                    f"{label}: going by the other columns, 1{other}234 is read as 1234; 'decimal' confirms it"
                )
        if self._mark == "," and not self._options.decimal:
            self.notes.append("a comma is the decimal mark")

    def _fault(self, label: str, counts: CellCounts) -> tuple[str, str] | None:
        """Why a column cannot be read, and a hint; or None."""

        def at_first(is_meant: Callable[[Cell], bool], cause: str) -> str:
            line, cell = self._find(label, is_meant)
            return f"{self.path}:{line}: {excerpt(cell)} in the column {self.entries[label].origin} {cause}"

        mark, readings = self._mark, counts.readings(self._mark)
        if counts.is_truths:
            if counts.count("truth", "empty") < self.length:
                return at_first(lambda cell: cell.kind not in ("truth", "empty"), "is not true or false"), "Mend it."
            return None
        if readings.total() + counts.count("empty") < self.length:
            cause = "is not a number" + (" with a decimal comma" if mark == "," else "")
            hint = "Write it like -1234.5."
            hint += "" if self._layout.heading else " If that line is a heading, add header: true."
            return at_first(lambda cell: cell.kind != "empty" and mark not in cell.readings, cause), hint
        if not self._options.decimal and not any(of.votes(mark) for of in self._cell_counts if of.is_numbers):
            # Files with semicolons come from places where a point may separate thousands.
            signs = ",." if self._layout.delimiter == ";" else ","
            if counts.has_ambiguous(signs):
                cause = at_first(
                    lambda of: is_ambiguous(of.readings.get("."), of.readings.get(","), signs), "is ambiguous"
                )
                return cause, _NAME_THE_MARK
        is_large = max(-counts.lowest, counts.highest) > 2**53
        if is_large and counts.count("empty") and all(reading.is_whole for reading in readings):
            return f"{self.path}: the column {self.entries[label].origin} {INEXACT}", "Fill them in."
        return None

    def _find(self, label: str, is_meant: Callable[[Cell], bool]) -> tuple[int, str]:
        place = self._places[label][0]
        for chunk, raw in zip(self._chunks, self._texts(), strict=False):
            text = cleaned(raw, chunk.offset)
            for line, shapes in self._rows(shapes_of(text), chunk.line).items():
                if is_meant(cell_of(shapes[place])):
                    return line, self._rows(text, chunk.line)[line][place]
        raise self._error(1, "the file has changed since the run began")

    def _parse(self, text: bytes, line: int, rows: slice, labels: Collection[str]) -> Loaded:
        if line in self._regular_chunks and (cells := self._split(text)):
            return Loaded({label: self._regular_values(label, cells, rows) for label in labels})
        if line in self._plain_chunks and all(self._places[label][1] for label in labels):
            # NumPy's parser is the faster one.
            table = np.loadtxt(
                decode(text, "utf-8")[0].split("\n")[rows],
                [(label, self.entries[label].column.dtype) for label in labels],
                comments=None,
                delimiter=self._layout.delimiter.strip(" ") or None,
                usecols=[self._places[label][0] for label in labels],
                ndmin=1,
            )
            return Loaded({label: table[label] for label in labels})
        columns = list(zip(*list(self._rows(text, line).values())[rows], strict=False))
        return Loaded({label: self._values(label, columns[self._places[label][0]]) for label in labels})

    def _regular_values(self, label: str, cells: "Cells", rows: slice) -> Array:
        place = self._places[label][0]
        if self._cell_counts[place].is_truths:
            return self._values(label, cells.texts(place, rows))
        values, left = cells.numbers(place, rows, self._mark, self.entries[label].column.dtype)
        values[left] = self._values(label, cells.texts(place, left + rows.start))
        return values

    def _values(self, label: str, cells: Sequence[str]) -> Array:
        dtype = self.entries[label].column.dtype
        place, is_plain = self._places[label]
        if self._cell_counts[place].is_truths:
            return np.array([TRUTHS.get(cell.strip().lower(), np.nan) for cell in cells], dtype)
        plain = cells if is_plain else [plain_number(cell, self._mark) for cell in cells]
        return np.fromiter(map(float if dtype.kind == "f" else int, plain), dtype, len(cells))


def _is_long_integer(shape: str) -> bool:
    return len(shape) > _EXACT_DIGITS and any(reading.is_whole for reading in cell_of(shape).readings.values())
