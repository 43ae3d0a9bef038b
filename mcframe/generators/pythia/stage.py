"""The pythia stage: its options, its groups of events, and its summary with the cross section."""

import math
import os
import re
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from mcframe.arrays import Floats
from mcframe.core.events import OFFSETS
from mcframe.core.source import Streams
from mcframe.errors import ConfigError, McframeError
from mcframe.generators.pythia.client import PythiaError, Setup, ask
from mcframe.generators.pythia.settings import read_settings
from mcframe.generators.read.stage import Paths, Read, note_cross_section
from mcframe.io.names import unused, usable_name
from mcframe.io.readers import hepmc
from mcframe.io.readers.base import COMMON_FIELDS, PARTICLES, WEIGHT, Part
from mcframe.io.readers.charges import charges_of
from mcframe.io.readers.lhe import LheReader
from mcframe.rng.streams import BLOCK_SIZE
from mcframe.stage import Batch, Column, Count, EventStage, Label, Particles, Piece, Scope, Source, Summary, fraction

GROUP = 64  # Consecutive events that come from one seed and one copy of the initialised Pythia.
_INTEGRATION_EVENTS = 20_000
_SEEDS = 900_000_000
_QUIET = [f"Next:number{what} = 0" for what in ("Count", "ShowLHA", "ShowInfo", "ShowProcess", "ShowEvent")]
_MOST_REJECTED = 0.01  # Of the events, without a warning.
_KEPT, _KEPT_SQUARES, _FAILED = "kept weights", "kept squares", "failed/"


def _lines(given: Any) -> Any:
    """YAML reads an unquoted "Top:all: on" as a mapping, and its value as text or a number."""
    entries = given if isinstance(given, list | tuple) else [given]
    return [
        "\n".join(f"{name} = {value}" for name, value in entry.items()) if isinstance(entry, Mapping) else entry
        for entry in entries
    ]


class PythiaOptions(EventStage.Options):
    settings: Annotated[list[str], BeforeValidator(_lines), Label("list of lines")] = Field(
        [], description='As Pythia reads them, like "Top:gg2ttbar = on". They overrule those of cmnd.'
    )
    cmnd: Annotated[str, BeforeValidator(lambda x: os.fspath(x) if isinstance(x, os.PathLike) else x)] | None = Field(
        None, description="A command file of such lines, relative to the config."
    )
    lhe: Paths | None = Field(None, description="Les Houches events to shower. Without `events`, all are used.")
    integration_events: Count | None = Field(
        None, description="Hard processes that set-up makes to find the cross section. Default: 20000."
    )


class _Group(NamedTuple):
    """The payload of a piece, which lies within one group."""

    seed: tuple[int, int]
    start: int  # Within the group.
    stop: int
    lhe_events: list[bytes]  # From the start of the group.
    lhe_weights: Part | None = None


class Pythia(Source):
    """Generate collisions with Pythia 8, or shower Les Houches events. Needs the extra pythia.

    Makes the collection particles, as `read` does from HepMC, and the columns weight and pythia_process.
    Bierlich et al., SciPost Phys. Codebases 8 (2022).
    """

    Options = PythiaOptions  # type: ignore[assignment]
    options: PythiaOptions
    input_option = "lhe"
    is_generator = True
    _is_nested = False

    def declare(self, scope: Scope) -> None:
        options = self.options
        self._settings = settings = read_settings(options.cmnd, options.settings, scope)
        self._read: Read | None = None
        uniforms = scope.streams(0).uniforms(PARTICLES, "set-up", 0, 3)
        self._integration_seed = _seed(uniforms[1:])
        lines = [*_QUIET, "Random:setSeed = on", f"Random:seed = {_seed(uniforms)[0]}"]
        self._setup = Setup((*(line.text for line in settings.lines), *lines), files=tuple(settings.files.items()))
        if paths := options.lhe or settings.lhe:
            options.refuse("integration_events", reason="has no effect on LHE files")
            self._declare_lhe(paths, scope)
        else:
            scope.makes(WEIGHT, Column(is_weight=True, is_generator_weight=True))
        with self._explained():
            self._about = ask(self._setup, "describe")
        self._variations: dict[str, str] = {}
        for name in self._about["weights"]:
            self._variations[name] = unused(usable_name(f"{WEIGHT} {name}"), [*scope.columns])
            scope.makes(self._variations[name], Column(is_generator_weight=True))
        scope.makes("pythia_process", int)
        scope.makes_collection(PARTICLES, COMMON_FIELDS | hepmc.FIELDS)

    def _declare_lhe(self, paths: list[str] | str, scope: Scope) -> None:
        """A read stage gives the weights and the cross section, so that they are those of the unshowered events."""
        self._read = Read(path=paths, format="lhe", columns=[f"{WEIGHT}*"])
        try:
            self._read.declare(scope)
        except McframeError as error:
            error.key = ("lhe",) if self.options.lhe else ("cmnd",) if self.options.cmnd else ("settings",)
            raise
        reader = self._read.readers[0]
        assert isinstance(reader, LheReader)
        lines = (*self._setup.lines, "Beams:frameType = 4", "Merging:includeWeightInXsection = on")
        self._setup = self._setup._replace(lines=lines, lhe_head=_taking_all(reader), lhe_event=next(reader.texts(0)))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except PythiaError as error:
            lines = self._settings.lines
            if error.line is not None and lines:
                hint = "Pythia's manual lists the settings and their ranges."
                raise lines[min(error.line, len(lines) - 1)].error(error.cause, hint) from None
            has_none = "no process" in error.cause
            raise ConfigError(error.cause, 'Add one, like "Top:all = on".' if has_none else error.hint) from None

    @cached_property
    def _integral(self) -> tuple[float, float, float] | None:
        if self._read or self._about["has_subcollisions"]:
            return None
        count = max(self.options.integration_events or _INTEGRATION_EVENTS, 100)
        with self._explained():
            value, error, mean = ask(self._setup, "integrate", self._integration_seed, count)
        return value, error, mean

    def prepare(self) -> None:
        self._integral  # noqa: B018

    def length(self) -> int | None:
        return self._read.length() if self._read else None

    def pieces(self, start: int, stop: int, state: Any, streams: Streams) -> Iterator[Piece]:
        plain = (Piece(*ends) for ends in _group_ranges(start, stop))
        texts, group = self._lhe_texts(start - start % GROUP), deque[bytes]()
        block, uniforms = -1, np.empty((0, 2))
        for piece in self._read.pieces_within(start, stop, _group_ranges) if self._read else plain:
            if block != piece.start // BLOCK_SIZE:
                block = piece.start // BLOCK_SIZE
                uniforms = streams(block).uniforms(PARTICLES, "seed", 0, 2 * BLOCK_SIZE // GROUP).reshape(-1, 2)
            first = piece.start - piece.start % GROUP
            if piece.start == first:
                group.clear()
            while self._read and first + len(group) < piece.stop:
                group.append(next(texts))
            seed = _seed(uniforms[first % BLOCK_SIZE // GROUP])
            yield replace(
                piece, payload=_Group(seed, piece.start - first, piece.stop - first, list(group), piece.payload)
            )

    def _lhe_texts(self, start: int) -> Iterator[bytes]:
        for reader in self._read.readers if self._read else ():
            assert isinstance(reader, LheReader)
            yield from reader.texts(start)
            start = max(start - reader.length, 0)

    def process(self, batch: Batch) -> dict[str, Any]:
        from mcframe.generators.pythia.record import particle_fields

        group: _Group = batch.payload
        if self._read:
            events, causes = ask(self._setup, "shower", group.seed, group.start, group.lhe_events, [*self._variations])
            for cause, count in Counter(causes).items():
                batch.count(_FAILED + cause.replace("/", " "), count)
        else:
            events = ask(self._setup, "generate", group.seed, group.start, group.stop, [*self._variations])
        rows = np.array([event["place"] - group.start for event in events], np.intp)

        def spread(values: Any) -> Floats:
            column = np.zeros(len(batch))
            column[rows] = values
            return column

        if self._read:
            assert group.lhe_weights is not None
            scale = spread([event["weight"] / event["lhe_weight"] for event in events])  # Of a merging, or else 1.
            made = {name: values * scale for name, values in self._read.load(batch, group.lhe_weights).items()}
            batch.keep(scale != 0)
        else:
            made = {WEIGHT: spread([event["weight"] for event in events])}
            batch.count("failures", sum(event["failures"] for event in events))
            batch.count("selected", sum(event["selected"] for event in events))
        for place, label in enumerate(self._variations.values()):
            made[label] = made[WEIGHT] * spread([event["factors"][place] for event in events])
        batch.count("kept", len(events))
        batch.sum(_KEPT, made[WEIGHT])
        batch.sum(_KEPT_SQUARES, made[WEIGHT] ** 2)
        fields = particle_fields(events)
        fields["charge"] = charges_of(fields["pid"], self._about["charges"]).values
        counts = spread(np.diff(fields.pop(OFFSETS))).astype(np.intp)
        codes = spread([event["code"] for event in events]).astype(np.int64)
        return made | {"pythia_process": codes, PARTICLES: Particles.from_counts(counts, fields)}

    def total_cross_section(self, totals: Mapping[str, Any]) -> tuple[float, float] | None:
        self._is_nested = True  # Only a mix asks.
        results = Pythia.summarise(Pythia.summary_facts(self), totals).results
        return (results["cross_section"], results["cross_section_error"]) if "cross_section" in results else None

    def mean_weight(self) -> float:
        return self._integral[2] if self._integral else 1.0

    def summary_facts(self) -> dict[str, Any]:
        facts = {key: self._about[key] for key in ("version", "beams", "is_matching")}
        facts |= {"notes": self._settings.notes, "variations": self._variations, "is_nested": self._is_nested}
        facts |= {"lhe": self._read.summary_facts()} if self._read else {}
        return facts | ({"integral": list(self._integral[:2])} if self._integral else {})

    @classmethod
    def summarise(cls, facts: Mapping[str, Any], totals: Mapping[str, Any]) -> Summary:
        kept, generator = totals.get("kept", 0), f"Pythia {facts['version']}"
        total, squares = (float(totals.get(key, 0)) for key in (_KEPT, _KEPT_SQUARES))
        if "lhe" in facts:
            summary = Read.summarise(facts["lhe"], totals)
            _after_showering(summary, kept, total, squares, generator)
            failures = {key.removeprefix(_FAILED): totals[key] for key in sorted(totals) if key.startswith(_FAILED)}
            events = summary.results["events"]
            lost = sum(failures.values()) if facts["is_matching"] else events - kept
            if lost > _MOST_REJECTED * events:
                cause = f", most often with: {max(failures, key=failures.__getitem__)}" if failures else ""
                summary.warnings.append(f"Pythia has rejected {fraction(lost, events)} LHE events{cause}")
        else:
            summary = Summary({"events": kept, "beams": facts["beams"]}, [f"{kept:,} events from {generator}"])
            _add_cross_section(summary, facts, kept, totals.get("selected", 0), totals.get("failures", 0))
        summary.results |= {"generator": generator, "sum_of_weights": total, "sum_of_squared_weights": squares}
        summary.results |= {f"weights/{label}": {"name": name} for name, label in facts["variations"].items()}
        summary.lines += facts["notes"]
        return summary


def _seed(uniforms: Floats) -> tuple[int, int]:
    return 1 + int(uniforms[0] * (_SEEDS - 1)), int(uniforms[1] * 16_777_213)


def _group_ranges(start: int, stop: int) -> Iterator[tuple[int, int]]:
    while start < stop:
        end = min(stop, start - start % GROUP + GROUP)
        yield start, end
        start = end


def _taking_all(reader: LheReader) -> bytes:
    """The file's header with IDWTUP -4, under which Pythia takes every event with its weight."""
    before, numbers = reader.head()
    changed, count = re.subn(rb"\A((?:\s|#.*)*(?:\S+\s+){8})[-+]?[0-9](?=\s)", rb"\g<1>-4", numbers)
    if not count or "processes" not in reader.run_info:
        raise ConfigError(f"{reader.path} lacks the beams and processes in <init>, which Pythia needs", key=("lhe",))
    return before + changed


def _add_cross_section(summary: Summary, facts: Mapping[str, Any], kept: int, selected: int, failures: int) -> None:
    """That of the hard processes, times the fraction of them that become whole events, as Pythia itself has it."""
    summary.results |= {"hard_processes": selected, "failures": failures}
    if failures > _MOST_REJECTED * kept + 1:
        summary.warnings.append(f"Pythia failed {failures:,} times, and drew other events; this may bias the sample")
    if "integral" not in facts:
        summary.warnings.append("the cross section is not known for nuclei or a second hard process")
        return
    (value, error), accepted = facts["integral"], kept / selected if selected else 1.0
    error = math.hypot(error * accepted, value * accepted * math.sqrt(max(1 - accepted, 0) / max(kept, 1)))
    source = f"{fraction(kept, selected)} hard processes became events" if kept < selected else "integrated in set-up"
    note_cross_section(summary, value * accepted, error, source)
    if facts["is_nested"] and selected - kept > _MOST_REJECTED * kept + 1:
        summary.warnings.append(
            f"the mix takes {value:.6g} pb, though Pythia rejects some hard processes; "
            f"give the process cross_section: {value * accepted:.6g}"
        )


def _after_showering(summary: Summary, kept: int, total: float, squares: float, generator: str) -> None:
    """Scale the files' cross section by the fraction of their weight that is left."""
    results, events = summary.results, summary.results["events"]
    summary.lines.append(f"{generator} has showered {fraction(kept, events)}")
    results["showered"] = kept
    before = results.get("sum_of_weights")
    if "cross_section" in results and before and total != before:
        left = total / before
        spread = math.sqrt(abs(squares * (1 - 2 * left) + left**2 * results["sum_of_squared_weights"])) / abs(before)
        value, error = results["cross_section"], results["cross_section_error"]
        results.pop("stated_cross_section_error", None)
        note_cross_section(summary, value * left, math.hypot(error * left, value * spread), "after showering")
