"""Les Houches event files: Alwall et al., Comput. Phys. Commun. 176 (2007) 300.

The files are often not valid XML, so they are searched, not parsed. All the events of a chunk are read at once with
array operations, which raise ValueError for untidy or damaged text. Such a chunk is tidied and read again; if that
fails too, it is gone through line by line to name the fault. Long inputs try `lhe_loops` first.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mcframe.arrays import Array, Bools, Floats, Indices
from mcframe.core.events import OFFSETS, Column
from mcframe.core.particles import offsets_of
from mcframe.errors import ConfigError, excerpt
from mcframe.io.readers.base import (
    COPY_AGAIN,
    CORRECT_IT,
    REAL,
    WEIGHT,
    WHOLE,
    FormatOptions,
    Loaded,
    labelled,
    wants_particles,
)
from mcframe.io.readers.charges import charges_of
from mcframe.io.readers.chunks import START_BYTES, TextReader, cleaned
from mcframe.io.readers.cross_section import TrialSums, settle_cross_section
from mcframe.io.readers.lhe_header import OVERFLOW, Header, find_init, name_in, read_header
from mcframe.io.readers.numbers import number, parse_lines, parse_texts, slices, windows, with_c_exponents

COLUMNS = {"process_id": WHOLE, "event_scale": Column(float, "GeV"), "alpha_qed": REAL, "alpha_qcd": REAL}
FIELDS = {"color": WHOLE, "anticolor": WHOLE, "ctau": Column(float, "mm"), "spin": REAL}
_END = re.compile(rb"</LesHouchesEvents\s*>")
# The numbers of an event's first line and of a particle's line: i is an integer, f is finite, and x is any.
EVENT_LINE, PARTICLE_LINE = "iifxxx", "iiiiiifffffxx"
LIKE_A_PARTICLE = re.compile(rb"\n[ \t]*+(?:[-+]?[0-9]++[ \t]++){6}(?:[-+.0-9][^\s<#]*+[ \t]*+){7}(?![^\n<#])")
_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)
_SHORTEST_PARTICLE = 2 * len(PARTICLE_LINE) - 1
_REST_OF_TAG = rb"""((?:\s[^<>"']*(?:(?:"[^"]*"|'[^']*')[^<>"']*)*)?)>([^<]*)"""
WEIGHT_TAG = re.compile(rb"<(wgt|weights?)" + _REST_OF_TAG)
_WEIGHT_OR_EVENT = re.compile(rb"<(?:(wgt|weights?)" + _REST_OF_TAG + rb"|/event[\s>])")
_OPENING = re.compile(rb"""<event(?:\s(?:"[^"<]*"|'[^'<]*'|[^<>])*)?>""")
_TRIALS = re.compile(rb"""<event\s[^<>]*?\b(?:trials|ntries)\s*=\s*["']?\s*([^\s"'<>]+)[^<>]*>\s*\S+\s+\S+\s+(\S+)""")
_HASH_COMMENT = re.compile(rb"#[^\n<]*")
_BLANK_LINES = re.compile(rb"\n\s*\n")
_LINE = re.compile(rb"#[^\n]*|([^\s#][^\n#]*)")

_STATE_CHARGES = "state it in the header, in a block QNUMBERS"

Fault = tuple[int, str]  # The place in the text, and the cause.


class LheReader(TextReader):
    """Reads the particles, the event weight and the named weights, and the beams and processes of <init>."""

    title = "LHE"
    fewest_compiled_bytes = 250 << 20

    def __init__(self, path: Path, options: FormatOptions) -> None:
        super().__init__(path, options)
        self._header = Header({}, {}, [], {}, [])
        self._trials = TrialSums()
        self._has_ended = False
        self._found_weights: dict[str, None] = {}
        self._weight_tags = 0  # In an event.
        self._is_long = path.stat().st_size >= self.fewest_compiled_bytes
        self._scan()
        if not self.run_info:
            hint = "Is it an LHE file, and has its header been written to the end?"
            raise ConfigError(f"{path} has no <init> block, and no event follows its header", hint)
        if not self._has_ended:
            cause = f"the file ends after {self.length:,} events without </LesHouchesEvents>, so it is cut short"
            raise self._error(self._last_line, cause, COPY_AGAIN)
        self.warnings += self._header.warnings
        self.warnings += settle_cross_section(self.run_info, self._trials.estimate(self.length))
        self._offer_events(COLUMNS, FIELDS)
        self._weights = self._offer_weights({name: self._header.weights.get(name, "") for name in self._found_weights})

    def _cut(self, text: bytes) -> int:
        start = 0
        if text.find(b"<LesHouchesEvents", 0, START_BYTES) >= 0:  # The header stays whole: it may quote an event.
            start = init.end() if (init := find_init(text)) else len(text)
        cut = text.rfind(b"</event>", start)
        while cut >= 0 and text.find(b"!", start) >= 0 and (comment := text.rfind(b"<!--", start, cut)) >= 0:
            if text.find(b"-->", comment, cut) >= 0:
                break
            cut = text.rfind(b"</event>", start, comment)
        return 0 if cut < 0 else cut + len(b"</event>")

    def _body(self, text: bytes, line: int) -> tuple[bytes, int]:
        """The text without header and comments, and its first line."""
        if line == 1 and (init := find_init(text)):
            text, line = text[init.end() :], 1 + text.count(b"\n", 0, init.end())
        return _without_comments(text), line

    def _count(self, text: bytes, line: int) -> int:
        if line == 1 and (init := find_init(text)):
            at = 1 + text.count(b"\n", 0, init.start())
            self._header = read_header(init)
            self.run_info = self._header.run
            if b"<eventfile " in text and not len(Tags(text[init.end() :]).opening):
                raise self._error(at, "this file only lists other files of events", "Give those under 'path'.")
        if not self.run_info:
            return 0
        text, line = self._body(text, line)
        tags = Tags(text, self._is_long)
        end = 0 if self._has_ended else next((at for at in tags.named(b"</LesHou") if _END.match(text, at)), None)
        if end is not None:
            self._has_ended = True
            if len(late := tags.opening[tags.opening >= end]):
                hint = "If several files were joined, give them as a list under 'path' instead."
                raise self._error(line + text.count(b"\n", 0, late[0]), "an event follows </LesHouchesEvents>", hint)
        if not tags.are_paired():
            raise self._fault(text, line, slice(0), "an <event> tag has no partner")
        if len(tags.named(b"<eventgr")) and not self.warnings:
            self.warnings.append("each event of an <eventgroup> is read as one of its own, though they are correlated")
            self.run_info["has_groups"] = True
        if not self._has_usual_weights(tags):
            self._find_weights(text, tags)
        if len(tags.opening) and _TRIALS.match(text, tags.opening[0]):
            with suppress(ValueError):  # Then no estimate is made.
                trials, weights = parse_texts([b" ".join(words) for words in _TRIALS.findall(text)], 2)
                self._trials.add(weights, trials)
        return len(tags.opening)

    def _count_lines(self, text: bytes) -> int:
        if not self._is_long:
            return super()._count_lines(text)
        from mcframe.io.readers import scanning

        return scanning.count_lines(text)

    def head(self) -> tuple[bytes, bytes]:
        """For a shower: the text up to the numbers of <init>, and that from there to its end."""
        text = cleaned(next(self._texts()), 0)
        init = find_init(text)
        assert init is not None
        return text[: init.start(1)], text[init.start(1) : init.end()]

    def texts(self, start: int) -> Iterator[bytes]:
        """For a shower: each event's text from one on, with the numbers straight after the tag."""
        for chunk, whole in self._chunk_texts(start, self.length):
            text = self._body(whole(), chunk.line)[0]
            tags, rows = Tags(text), slice(max(start - chunk.start, 0), None)
            for event in slices(text, tags.opening[rows], tags.closing[rows]):
                yield _for_shower(event)

    def _find_weights(self, text: bytes, tags: "Tags") -> None:
        """Collect the weights' names from the first event or, if that does not explain the tag count, from all."""
        for end in (*tags.closing[:1], *tags.closing[-1:]):
            found = WEIGHT_TAG.findall(text, tags.opening[0], end)
            kinds = dict.fromkeys((tag, attributes, len(values.split())) for tag, attributes, values in found)
            for kind in kinds:
                self._found_weights |= dict.fromkeys(_weight_names(*kind, self._header.listed))
            self._weight_tags = len(kinds)
            if self._has_usual_weights(tags):
                return

    def _has_usual_weights(self, tags: "Tags") -> bool:
        return len(tags.named(b"<wgt")) + len(tags.named(b"<weight")) == self._weight_tags * len(tags.opening)

    def _parse(self, text: bytes, line: int, rows: slice, labels: Collection[str]) -> Loaded:
        text, line = self._body(text, line)
        try:
            try:
                return self._load(text, rows, labels)
            except ValueError:
                return self._load(_tidied(text), rows, labels)
        except ValueError as error:
            raise self._fault(text, line, rows, str(error)) from None

    def _load(self, text: bytes, rows: slice, labels: Collection[str]) -> Loaded:
        is_compiled = wants_particles(labels) and self._repays_compiling(len(text))
        tags, parsed = Tags(text, is_compiled or self._is_long), None
        if is_compiled:
            from mcframe.io.readers.lhe_loops import parse_events

            parsed = parse_events(text, tags.opening[rows], tags.closing[rows])
        if parsed:
            _refuse_further_particles(text, parsed[2], tags.closing[rows])
            loaded = events_of(parsed[0], parsed[1], labels, self._header.charges)
        else:
            loaded = _parse_events(text, tags, rows, labels, self._header.charges)
        if wanted := {name: label for name, label in self._weights.items() if label in labels}:
            columns, counts = _parse_weights(text, tags, rows, list(self._weights), self._header.listed)
            loaded.arrays |= {label: columns[name] for name, label in wanted.items()}
            loaded.counts |= counts
        return loaded

    def _fault(self, text: bytes, line: int, rows: slice, otherwise: str) -> ConfigError:
        place, cause = next(_faults(text, rows), (0, f"in the events from here on: {otherwise}"))
        hint = COPY_AGAIN if "cut short" in cause else CORRECT_IT
        return self._error(line + text.count(b"\n", 0, place), cause, hint)


def _without_comments(text: bytes) -> bytes:
    """Blank out XML comments, keeping the line numbers."""
    return _COMMENT.sub(lambda match: b" " + b"\n" * match[0].count(b"\n"), text) if b"!" in text else text


def _places_of(character: str, text: bytes) -> Indices:
    characters, step = np.frombuffer(text, np.uint8), 1 << 18  # In steps that stay in the cache.
    found = [np.flatnonzero(characters[at : at + step] == ord(character)) + at for at in range(0, len(text) + 1, step)]
    return np.concatenate(found)


class Tags:
    """Where the tags of a text start."""

    def __init__(self, text: bytes, is_compiled: bool = False) -> None:
        if is_compiled:
            from mcframe.io.readers import scanning

            starts = scanning.places_of("<", text)
        else:
            starts = _places_of("<", text)
        self.starts = starts[starts <= len(text) - 8]
        self._first_eight = windows(text.ljust(8), self.starts, 8).view("<u8")[:, 0]
        self.opening = self._of_event(b"<event")
        self.closing = self._of_event(b"</event")

    def _of_event(self, name: bytes) -> Indices:
        return np.sort(np.concatenate([self.named(name + bytes([after])) for after in b"> \t\n"]))

    def named(self, start: bytes) -> Indices:
        fits: Bools = self._first_eight & np.uint64(256 ** len(start) - 1) == int.from_bytes(start, "little")
        return self.starts.compress(fits)

    def are_paired(self) -> bool:
        opening, closing = self.opening, self.closing
        return len(opening) == len(closing) and bool((opening < closing).all() and (closing[:-1] < opening[1:]).all())


def _parse_events(
    text: bytes, tags: Tags, rows: slice, labels: Collection[str], charges: Mapping[int, float]
) -> Loaded:
    opening, closing = tags.opening[rows], tags.closing[rows]
    ends = np.r_[_places_of("\n", text), len(text), len(text)]
    tag_line = np.searchsorted(ends, opening)
    # The numbers start on the next line only if nothing follows the tag.
    last_characters = np.frombuffer(text, np.uint8)[ends[tag_line] - 1]
    unsure = last_characters != ord(">")
    if not all(line.rstrip().endswith(b">") for line in slices(text, opening[unsure], ends[tag_line[unsure]])):
        raise ValueError("text follows an <event> tag")
    count, process, weight, scale, qed, qcd = _numbers(text, ends, tag_line + 1, EVENT_LINE)
    if not wants_particles(labels):
        return Loaded(_named(process, weight, scale, qed, qcd))
    if ((count < 0) | (tag_line + 1 + count >= np.searchsorted(ends, closing))).any():
        raise ValueError("an event has too few particles")
    offsets = offsets_of(count)
    lines = np.repeat(tag_line + 2 - offsets[:-1], count) + np.arange(offsets[-1])
    particles = _numbers(text, ends, lines, PARTICLE_LINE)
    _refuse_further_particles(text, ends[tag_line + 1 + count], closing)
    return events_of([count, process, weight, scale, qed, qcd], particles, labels, charges)


def _refuse_further_particles(text: bytes, after: Indices, closing: Indices) -> None:
    has_room = closing - after > _SHORTEST_PARTICLE
    if LIKE_A_PARTICLE.search(b"".join(slices(text, after[has_room], closing[has_room]))):
        raise ValueError("an event has too many particles")


def _named(process: Array, weight: Array, scale: Array, qed: Array, qcd: Array) -> dict[str, Array]:
    return {WEIGHT: weight, "process_id": process, "event_scale": scale, "alpha_qed": qed, "alpha_qcd": qcd}


def events_of(
    events: Sequence[Array], particles: Sequence[Array], labels: Collection[str], charges: Mapping[int, float]
) -> Loaded:
    """Name the numbers of the events' and the particles' lines. `charges` are those that the file states."""
    count = events[0]
    pid, status, mother, mother2, color, anticolor, px, py, pz, energy, mass, ctau, spin = particles
    offsets = offsets_of(count)
    bad_mothers = (np.maximum(mother, mother2) > np.repeat(count, count)) | (np.minimum(mother, mother2) < 0)
    fields = {
        OFFSETS: offsets, "index": np.arange(offsets[-1]) - np.repeat(offsets[:-1], count), "px": px, "py": py,
        "pz": pz, "energy": energy, "mass": mass, "pid": pid, "status": status, "parent": np.maximum(mother - 1, -1),
        "parent2": np.maximum(mother2 - 1, -1), "color": color, "anticolor": anticolor, "ctau": ctau, "spin": spin,
    }  # fmt: skip
    counts = {
        "particles name a mother that their event does not have": int(np.count_nonzero(bad_mothers)),
        "particles have the status 0, which LHE lacks, so status == 1 misses them": int(np.count_nonzero(status == 0)),
    }
    if "particles.charge" in labels:
        fields["charge"], is_guessed, guesses = charges_of(pid, charges)
        if guesses:
            rows = np.repeat(np.arange(len(count)), count)
            balance, guessed, incoming = (
                np.bincount(rows, values, len(count))
                for values in (fields["charge"] * status * (np.abs(status) == 1), is_guessed, status == -1)
            )
            broken = np.count_nonzero((np.abs(balance) > 0.1) & (guessed > 0) & (incoming > 0))
            counts |= guesses | {f"events do not conserve charge, so a guess is wrong; {_STATE_CHARGES}": int(broken)}
    return Loaded(_named(*events[1:]) | labelled(fields), counts)


def _numbers(text: bytes, ends: Indices, lines: Indices, kinds: str) -> list[Array]:
    values = parse_lines(text, ends[lines - 1] + 1, ends[lines], len(kinds))
    return [checked(row, kind) for row, kind in zip(values, kinds, strict=True)]


def checked(values: Floats, kind: str) -> Array:
    if kind != "x" and not (np.abs(values) < (2**53 if kind == "i" else np.inf)).all():
        raise ValueError("is not a finite number")
    if kind != "i":
        return values
    whole = values.astype(np.int64)
    if (whole != values).any():
        raise ValueError("is not a whole number")
    return whole


def _weight_names(tag: bytes, attributes: bytes, count: int, listed: Sequence[str]) -> list[str]:
    """The names of the numbers in a <wgt>, <weight> or <weights> tag. Unnamed ones are numbered from 1."""
    if tag == b"weights":
        return [*listed[:count], *map(str, range(len(listed) + 1, count + 1))]
    name = name_in(attributes)
    return [name] if name and count == 1 else [f"{name} {place + 1}".strip() for place in range(count)]


def _parse_weights(
    text: bytes, tags: Tags, rows: slice, names: Sequence[str], listed: Sequence[str]
) -> tuple[dict[str, Floats], dict[str, int]]:
    """A column for each named weight, with NaN where an event lacks it; and the counts of anomalies."""
    opening, closing = tags.opening[rows], tags.closing[rows]
    with suppress(ValueError):
        return _parse_uniform_weights(text, tags, opening, closing, names), {}
    found = _WEIGHT_OR_EVENT.findall(text, opening[0], closing[-1] + len(b"</event>"))
    kinds: dict[tuple[bytes, bytes, int], int] = {(b"", b"", 0): 0}
    kind_of = np.array([kinds.setdefault((tag, more, len(values.split())), len(kinds)) for tag, more, values in found])
    event_of = np.cumsum(kind_of == 0)
    order = np.argsort(kind_of, kind="stable")
    places = {name: place for place, name in enumerate(names)}
    table, filled = np.full((len(names), len(opening)), np.nan), np.zeros((len(names), len(opening)), bool)
    total = 0
    groups = zip(kinds, np.split(order, np.cumsum(np.bincount(kind_of))[:-1]), strict=True)
    # A weight with its own name overrules one that has it by its place in a list.
    for kind, members in sorted(groups, key=lambda group: group[0][0] != b"weights"):
        if width := kind[2]:
            values = parse_texts([found[member][2].replace(b"\n", b" ") for member in members.tolist()], width)
            total += values.size
            for name, row in zip(_weight_names(*kind, listed), values, strict=True):
                if name in places:
                    table[places[name], event_of[members]] = row
                    filled[places[name], event_of[members]] = True
    left_out = total - int(filled.sum())
    counts = {
        "events lack some of the named weights, which are NaN there": int(np.count_nonzero(~filled.all(axis=0))),
        "weights are left out, as their event gives that name twice or earlier events lack it": left_out,
    }
    return dict(zip(names, table, strict=True)), counts


def _parse_uniform_weights(
    text: bytes, tags: Tags, opening: Indices, closing: Indices, names: Sequence[str]
) -> dict[str, Floats]:
    """The fast path for the usual case, in which all events have the same <wgt> tags in the same order."""
    starts, others = (
        found[slice(*np.searchsorted(found, (opening[0], closing[-1])))]
        for found in map(tags.named, (b"<wgt", b"<weight"))
    )
    table = starts.reshape(len(opening), len(names))
    first = [WEIGHT_TAG.match(text, start) for start in table[0].tolist()]
    order = [name_in(tag[2]) for tag in first if tag]
    if len(others) or sorted(order) != sorted(names) or ((table[:, 0] < opening) | (table[:, -1] > closing)).any():
        raise ValueError("the events differ in their weights")
    lengths = np.array([tag.start(3) - tag.start() for tag in first if tag])
    for length in np.unique(lengths).tolist():
        alike = table[:, lengths == length].clip(max=len(text) - length)
        written = windows(text, alike.ravel(), length).reshape(len(opening), -1)
        if (written != written[0]).any():
            raise ValueError("the events differ in their weights")
    ends = tags.starts[np.searchsorted(tags.starts, starts) + 1]
    values = parse_lines(text, (table + lengths).ravel(), ends, 1)
    return dict(zip(order, values.reshape(table.shape).T, strict=True))


def _tidied(text: bytes) -> bytes:
    """Put each event's numbers on the lines straight after its tag, without comments or blank lines."""
    text = _OPENING.sub(b"<event>\n", OVERFLOW.sub(b" nan ", text)).replace(b"<", b"\n<")
    kept = re.sub(rb"(<w[^<>]*>)|" + _HASH_COMMENT.pattern, rb"\1", text) if b"#" in text else text
    return _BLANK_LINES.sub(b"\n", kept)


def _for_shower(event: bytes) -> bytes:
    """Pythia misreads Fortran's exponents, and comments among the numbers."""
    tag = _OPENING.match(event)
    assert tag is not None
    numbers, bracket, rest = event[tag.end() :].partition(b"<")
    lines = [line[1] for line in _LINE.finditer(with_c_exponents(OVERFLOW.sub(b" 0 ", numbers))) if line[1]]
    return b"\n".join(
        [b" ".join(tag[0].split()), *lines, *_HASH_COMMENT.findall(numbers), bracket + rest + b"</event>"]
    )


def _faults(text: bytes, rows: slice) -> Iterator[Fault]:
    tags = Tags(text)
    for order, place in enumerate(np.sort(np.r_[tags.opening, tags.closing]).tolist()):
        if text.startswith(b"</", place) != order % 2:
            yield place, "the event before this one has no </event>" if order % 2 else "this </event> has no <event>"
    if len(tags.opening) > len(tags.closing):
        yield tags.opening[-1], "the file ends inside the event that starts here, so it is cut short"
    for start, end in zip(tags.opening[rows].tolist(), tags.closing[rows].tolist(), strict=True):
        yield from _event_faults(text, start, end)


def _event_faults(text: bytes, start: int, end: int) -> Iterator[Fault]:
    tag = _OPENING.match(text, start)
    lines = [line for line in _LINE.finditer(text, tag.end(), text.index(b"<", tag.end())) if line[1]] if tag else []
    if not lines:
        yield start, "no numbers follow this <event> tag"
    yield from _line_faults(lines[0], EVENT_LINE, "an event's first line")
    count = int(number(lines[0][0].split()[0]))
    for line in lines[1 : 1 + max(count, 0)]:
        yield from _line_faults(line, PARTICLE_LINE, "a particle's line")
    announced = lines[: 1 + max(count, 0)]
    if (found := len(announced) - 1 + len(LIKE_A_PARTICLE.findall(text, announced[-1].end(), end))) != count:
        yield lines[0].start(), f"this event announces {count} particles, but has {found}"
    for weight in WEIGHT_TAG.finditer(text, start, end):
        for word in weight[3].split():
            yield from _word_faults(weight.start(), word, "x")


def _line_faults(line: re.Match[bytes], kinds: str, what: str) -> Iterator[Fault]:
    words = line[0].split()
    if len(words) != len(kinds):
        yield line.start(), f"{what} must hold {len(kinds)} numbers, but this one has {len(words)}"
    for word, kind in zip(words, kinds, strict=True):
        yield from _word_faults(line.start(), word, kind)


def _word_faults(place: int, word: bytes, kind: str) -> Iterator[Fault]:
    cause = "is not a number"
    try:
        value = number(OVERFLOW.sub(b"nan", word) if kind == "x" else word)
        cause = "is not a whole number" if kind == "i" else "is not a finite number"
        checked(np.array([value]), kind)
    except ValueError:
        yield place, f"{excerpt(word.decode(errors='replace'))} {cause}"
