"""The read stage: its options, its input files, and its summary with the weights and the cross section."""

import glob
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from mcframe.arrays import Array
from mcframe.core.events import OFFSETS
from mcframe.core.particles import INDEX
from mcframe.errors import ConfigError, NoEventsError, at_key, did_you_mean, excerpt
from mcframe.generators.read.columns import ColumnChoice
from mcframe.generators.read.marks import Marks
from mcframe.generators.read.samples import Input, refuse_doubled, sample_warnings
from mcframe.io.names import listed
from mcframe.io.readers.base import WEIGHT, FormatOptions, Part, Ranges, Reader
from mcframe.io.readers.cross_section import differ
from mcframe.io.readers.formats import Format, open_reader
from mcframe.stage import Batch, EventStage, Label, Particles, Piece, Scope, Source, Summary, check_name, piece_ranges

_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}
_EXCLUDE_HINT = "To make it anew, give the read stage exclude: [{}]."
_MOST_NAMES = 6


def _listed(given: Any) -> Any:
    return list(given) if isinstance(given, list | tuple) else [given]


def _paths(given: Any) -> Any:
    return [os.fspath(path) if isinstance(path, os.PathLike) else path for path in _listed(given)]


def _requests(given: Any) -> Any:
    requests = _listed(given)
    for place, request in enumerate(requests):
        if isinstance(request, bool) or not isinstance(request, dict | str | int):
            raise ConfigError(
                f"expected a name or {{new: old}}, found {excerpt(request)}", "Write it like [pt, {mass: M}]."
            )
        for name, old in request.items() if isinstance(request, dict) else ():
            with at_key(*([place] if isinstance(given, list) else []), name):
                check_name(name)
                if isinstance(old, bool) or not isinstance(old, str | int):
                    raise ConfigError(
                        f"expected the file's name for it, found {excerpt(old)}", "Write it like {mass: M}."
                    )
    return requests


def _delimiter(given: Any) -> Any:
    mark = _DELIMITER_WORDS.get(given, given) if isinstance(given, str) else ""
    if len(mark) != 1 or mark.isalnum() or mark in '"\n\r.+-#':
        raise ConfigError(f"{excerpt(given)} cannot be a delimiter", 'Give one sign, like ";", or tab or space.')
    return mark


Paths = Annotated[list[str], Field(min_length=1), BeforeValidator(_paths), Label("file, glob or list")]
Requests = Annotated[
    list[str | dict[str, str]], Field(min_length=1), BeforeValidator(_requests), Label("list of names and {new: old}")
]
Patterns = Annotated[list[str], BeforeValidator(_listed), Label("list of names")]


class ReadOptions(EventStage.Options):
    path: Paths = Field(description="Relative to the config. A glob's files are read in sorted order.")
    format: Format | None = Field(None, description="Default: told from each file's content.")
    columns: Requests | None = Field(
        None, description="The columns, collections and fields to read, and new names; * is any text. Default: all."
    )
    exclude: Patterns | None = Field(None, description="Columns, collections and fields to leave out.")
    tree: str | None = Field(None, description="ROOT: the tree or RNTuple, if there are several.")
    group: str | None = Field(None, description="Plain HDF5: the group or dataset, if there are several.")
    delimiter: Annotated[str, BeforeValidator(_delimiter), Label("sign, tab or space")] | None = Field(
        None, description="CSV: what stands between cells. Default: told from the file."
    )
    decimal: Literal[".", ","] | None = Field(None, description="CSV: the decimal mark. Default: told from the file.")
    header: bool | None = Field(None, description="CSV: whether there is a heading. Default: told from the file.")


@dataclass(frozen=True)
class _Span:
    """The event ids that a file covers, and what is added to its own to get them."""

    reader: Reader
    start: int
    stop: int
    shift: int


class Read(Source):
    """Take the events from files: LHE, LHEH5, HepMC, CSV, HDF5, ROOT or Parquet.

    LHE and HepMC give the collection particles and the column weight. Without `events`, all events are read.
    """

    Options = ReadOptions  # type: ignore[assignment]
    options: ReadOptions
    input_option = "path"

    def declare(self, scope: Scope) -> None:
        self._files = _open_files(self.options, scope)
        readers = [reader for _, reader in self._files if reader.length]
        self._choice = ColumnChoice(readers, self.options.columns, self.options.exclude)
        for reader in readers:
            with at_key("path"):
                reader.check(self._choice.labels)
        self._spans = _spans(readers)
        metadata = readers[0].metadata
        self._weights = [label for label in self._choice.labels if "weight" in metadata.get(label, ())]
        marks = Marks(readers, self._choice, self._weights)
        for name, column in self._choice.columns.items():
            scope.makes(name, marks.marked(name, column), hint=_EXCLUDE_HINT)
        for name, columns in self._choice.fields.items():
            marked = {key: marks.marked(f"{name}.{key}", column) for key, column in columns.items()}
            scope.makes_collection(name, marked, hint=_EXCLUDE_HINT)
        inputs = [Input.of(name, reader, self._choice.labels) for name, reader in self._files if reader.samples]
        refuse_doubled(inputs)
        self.is_stratified = any(sample.has_fixed_counts for each in inputs for sample in each.samples)
        is_weighted = any(scope.within(name).weight() for name in (None, *self._choice.fields))
        self._warnings = [*marks.warnings(), *sample_warnings(inputs, is_weighted)]

    def length(self) -> int:
        return self._spans[-1].stop

    def pieces(self, start: int, stop: int, state: Any, streams: Any) -> Iterator[Piece]:
        return self.pieces_within(start, stop, piece_ranges)

    @property
    def readers(self) -> list[Reader]:
        """Those of the files that hold events, in order."""
        return [span.reader for span in self._spans]

    def pieces_within(self, start: int, stop: int, ranges: Ranges) -> Iterator[Piece]:
        """Pieces that also end where these ranges of event ids do."""
        for span in self._spans:
            low, high, shift = max(start, span.start), min(stop, span.stop), span.shift
            if low < high:
                for part in span.reader.parts(
                    low - shift, high - shift, self._choice.labels, partial(_ranges, ranges, shift)
                ):
                    ids = None if part.ids is None else part.ids + shift
                    yield Piece(part.start + shift, part.stop + shift, part, ids=ids)

    def process(self, batch: Batch) -> dict[str, Any]:
        return self.load(batch, batch.payload)

    def load(self, batch: Batch, part: Part) -> dict[str, Any]:
        loaded = part.load()
        arrays = loaded.arrays
        batch.count("events", len(batch))
        for words, count in loaded.counts.items():
            batch.count(f"odd/{words}", count)
        for label in self._weights:
            batch.sum(f"sum/{label}", arrays[label])
        if WEIGHT in self._weights:
            batch.sum("squares", arrays[WEIGHT] ** 2)
            batch.count("negative", np.count_nonzero(arrays[WEIGHT] < 0))
        choice = self._choice
        made: dict[str, Any] = {name: self._typed(name, arrays) for name in choice.columns}
        for name, keys in choice.fields.items():
            source = choice.collection_labels[name]
            values = {key: self._typed(f"{name}.{key}", arrays) for key in keys}
            index = {INDEX: arrays[f"{source}.{INDEX}"]} if f"{source}.{INDEX}" in arrays else {}
            made[name] = Particles(arrays[f"{source}.{OFFSETS}"], index | values)
        return made

    def _typed(self, name: str, arrays: Mapping[str, Array]) -> Array:
        """A column in the type common to all the files. Integers that would change are refused."""
        label, dtype = self._choice.sources[name]
        values = arrays[label]
        typed = values.astype(dtype, copy=False)
        if values.dtype == dtype or values.dtype.kind not in "iu":
            return typed
        if (typed.astype(values.dtype) != values).any() or (dtype.kind == "u" and (values < 0).any()):
            cause = f"{label} holds integers that do not fit in {dtype}, the type that another file needs for it"
            raise ConfigError(cause, f"Read the files one at a time, or add exclude: [{label}].", key=("path",))
        return typed

    def total_cross_section(self, totals: Mapping[str, Any]) -> tuple[float, float] | None:
        results = Read.summarise(Read.summary_facts(self), totals).results
        return (results["cross_section"], results["cross_section_error"]) if "cross_section" in results else None

    def summary_facts(self) -> dict[str, Any]:
        facts = _facts(self._files, self._choice, self._weights)
        spans = [span for span in self._spans if span.reader.keeps_ids]
        samples = [each._replace(shift=each.shift + span.shift) for span in spans for each in span.reader.samples]
        return facts | {"warnings": [*self._warnings, *facts["warnings"]], "input_samples": list(map(list, samples))}

    @classmethod
    def summarise(cls, facts: Mapping[str, Any], totals: Mapping[str, Any]) -> Summary:
        files, events = facts["files"], totals.get("events", 0)
        table = {key: [file[key] for file in files] for key in ("path", "format", "events")}
        source = f"{len(files):,} files" if files[1:] else files[0]["path"]
        line = f"{events:,} event{'s' * (events != 1)} from {source} ({', '.join(dict.fromkeys(table['format']))})"
        summary = Summary({"events": events, "files": table}, [line], list(facts["warnings"]))
        summary.results |= {key: files[0][key] for key in ("weight_rule", "beams", "processes") if key in files[0]}
        summary.results |= {f"columns/{name}/origin": origin for name, origin in facts["origins"].items()}
        summary.results |= {
            f"columns/{name}/{kind}": n for name, of in facts["precision"].items() for kind, n in of.items()
        }
        summary.results |= {"skipped": facts["skipped"]} if facts["skipped"] else {}
        summary.warnings += [f"{totals[key]:,} {key[4:]}" for key in totals if key.startswith("odd/") and totals[key]]
        for label, about in facts["weights"].items():
            described = {key: text for key, text in about.items() if key != "column"}
            summary.results[f"weights/{about['column']}"] = described | {"sum": float(totals.get(f"sum/{label}", 0))}
        mean = None
        if WEIGHT in facts["weights"] and events:
            total, squares, negative = float(totals[f"sum/{WEIGHT}"]), float(totals["squares"]), totals["negative"]
            summary.results |= {
                "sum_of_weights": total,
                "sum_of_squared_weights": squares,
                "negative_weights": negative,
            }
            named = f"; named weights: {len(facts['weights']) - 1:,}" if len(facts["weights"]) > 1 else ""
            summary.lines.append(f"sum of weights {total:.10g}, {negative:,} negative{named}")
            spread = max(squares - total * total / events, 0) / (events - 1) if events > 1 else math.nan
            mean = total / events, math.sqrt(spread / events)
        _add_cross_section(summary, [file for file in files if file["events"]], mean)
        summary.lines += facts["notes"]
        return summary


def _ranges(ranges: Ranges, shift: int, start: int, stop: int) -> Iterator[tuple[int, int]]:
    return ((low - shift, high - shift) for low, high in ranges(start + shift, stop + shift))


def _spans(readers: list[Reader]) -> list[_Span]:
    """The event ids of each file, which follow those of the file before it. Shards of one run keep their own."""
    ordered = sorted(readers, key=lambda reader: reader.shard or ("", 0))
    are_shards = all(
        later.shard and earlier.shard and later.shard[0] == earlier.shard[0] and later.shard[1] >= earlier.length
        for earlier, later in pairwise(ordered)
    )
    spans: list[_Span] = []
    for reader in ordered if are_shards else readers:
        start = spans[-1].stop if spans else 0
        shift = 0 if are_shards else start
        spans.append(_Span(reader, start, shift + reader.length, shift))
    return spans


def _open_files(options: ReadOptions, scope: Scope) -> list[tuple[str, Reader]]:
    """Each file as the config names it, with its reader."""
    given = {field.name: getattr(options, field.name) for field in fields(FormatOptions)}
    files: list[tuple[str, Reader]] = []
    with at_key("path", default=True):
        for written in [match for pattern in options.path for match in _matches(pattern, scope)]:
            reader = scope.read_input(
                written, partial(open_reader, given=options.format, options=FormatOptions(**given))
            )
            if any(reader.path.samefile(earlier.path) for _, earlier in files if earlier.path.name == reader.path.name):
                reader.warnings.append("the file is named more than once, so its events repeat")
            files.append((written, reader))
        if not any(reader.length for _, reader in files):
            raise NoEventsError(f"{files[0][1].path}{' and the other files hold' if files[1:] else ' holds'} no events")
    unused = set(given).difference(*(reader.option_names for _, reader in files))
    options.refuse(*sorted(unused), reason=f"has no effect on {files[0][1].title} files")
    return files


def _matches(pattern: str, scope: Scope) -> list[str]:
    folder = scope.folder
    path = folder / os.path.expanduser(pattern)
    if "://" in pattern:
        raise ConfigError(f"{excerpt(pattern)} is an address, not a file", "Download it first.")
    if os.path.exists(path) and not (path.is_file() or path.is_dir()):
        raise ConfigError(f"{path} is not an ordinary file", "The input is read twice, so it cannot be a pipe.")
    if os.path.lexists(path) or not any(sign in pattern for sign in "*?["):
        return [pattern]
    # By code point, which no locale changes.
    found = sorted(glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True))
    if not (files := [match for match in found if not (folder / match).is_dir()]):
        beside = sorted(os.listdir(path.parent)) if os.path.isdir(path.parent) else []
        hint = did_you_mean(path.name, beside, "The folder holds") or f"It was looked for at {path.absolute()}."
        raise ConfigError(f"no file matches {excerpt(pattern, 200)}", hint)
    return files


def _facts(files: Sequence[tuple[str, Reader]], choice: ColumnChoice, weights: Sequence[str]) -> dict[str, Any]:
    readers = [reader for _, reader in files if reader.length]
    names = {label: name for name, (label, _) in choice.sources.items()}
    origins = {name: choice.entries[label].origin for label, name in names.items()}
    skipped = {name: what for reader in readers for name, what in reader.skipped.items()}
    changed = [
        f"'{origins[name]}' as {name}"
        for label, name in names.items()
        if name == label
        and label not in weights
        and origins[name] not in (label, label.replace(".", "_"))
        and not ("." in label and label.endswith(f".{origins[name]}"))
    ]
    notes = [*dict.fromkeys(note for reader in readers for note in reader.notes)]
    notes += [f"read {listed(changed, _MOST_NAMES)}"] if changed else []
    kinds = [f"{name} ({what})" for name, what in skipped.items()]
    notes += [f"skipped {listed(kinds, _MOST_NAMES)}"] if skipped else []
    warnings = [f"{path}: {text}" for path, reader in files for text in reader.warnings]
    warnings += [f"{path} holds no events" for path, reader in files if not reader.length]
    precisions = {
        name: [reader.metadata.get(label, {}).get("precision") for reader in readers] for label, name in names.items()
    }
    return {
        "files": [{"path": path, "format": of.title, "events": of.length, **of.run_info} for path, of in files],
        "notes": notes,
        "warnings": warnings[:20] + ([f"and {len(warnings) - 20:,} more warnings"] if warnings[20:] else []),
        "origins": {name: origin for name, origin in origins.items() if origin != name},
        "skipped": list(skipped),
        "weights": {label: {"column": names[label], **readers[0].metadata[label]["weight"]} for label in weights},
        "precision": {name: _finest(found) for name, found in precisions.items() if any(found)},
    }


def _finest(precisions: list[dict[str, int] | None]) -> dict[str, int]:
    """The greatest precision among the files, in digits or decimals as the first file has it."""
    kind = next(iter(next(filter(None, precisions))))
    return {kind: max(precision.get(kind, 0) for precision in precisions if precision)}


def _stated(summary: Summary, files: Sequence[Mapping[str, Any]]) -> tuple[float, float] | None:
    """The average of the files' stated cross sections. Errors are averaged too: files often share one integration."""
    stating = [file for file in files if "stated" in file]
    if not stating:
        return None
    if other := next((file for file in stating if differ(file["stated"], stating[0]["stated"])), None):
        summary.warnings.append(
            f"{stating[0]['path']} states {stating[0]['stated'][0]:.6g} pb and {other['path']} {other['stated'][0]:.6g}"
            " pb; the cross section is their average, which is right only for samples of one process"
        )
    events = sum(file["events"] for file in stating)
    value, error = (math.fsum(file["events"] / events * file["stated"][part] for file in stating) for part in (0, 1))
    if not any("basis" in file for file in stating):
        summary.results |= {"stated_cross_section": value, "stated_cross_section_error": error}
    return value, error


def _add_cross_section(summary: Summary, files: Sequence[Mapping[str, Any]], mean: tuple[float, float] | None) -> None:
    found = stated = _stated(summary, files)
    source = " or ".join(dict.fromkeys(file.get("basis", "as stated") for file in files if "stated" in file))
    rules = {abs(file.get("weight_rule", 0)) for file in files}
    if len({(*file["beams"]["pid"], *file["beams"]["energy"]) for file in files if "beams" in file}) > 1:
        summary.warnings.append("the files have different beams; those of the first are recorded and exported")
    if len(rules) > 1:
        summary.warnings.append("the files follow different rules for their weights, which may not be comparable")
    if mean and rules in ({1}, {4}) and not any({"has_groups", "adds_up", "has_trials"} & set(file) for file in files):
        if rules == {4} or not stated:
            # Equal weights have no spread, but carry the error of the generator's integral.
            found, source = (mean[0], float(np.fmax(mean[1], stated[1] if stated else math.nan))), "the mean weight"
        if stated and differ(mean, stated):
            summary.warnings.append(f"the mean weight is {mean[0]:.6g} pb, but the file states {stated[0]:.6g} pb")
    if found:
        note_cross_section(summary, *found, source)


def note_cross_section(summary: Summary, value: float, error: float, source: str) -> None:
    """Store a cross section in pb, and add its line."""
    summary.results |= {"cross_section": value, "cross_section_error": error, "cross_section_unit": "pb"}
    summary.lines.append(f"cross section {value:.6g}{f' +- {error:.2g}' * math.isfinite(error)} pb ({source})")
