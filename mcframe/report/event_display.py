"""Finds the apparatus of a run and follows chosen events through it again, for `mcframe display` and the report."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mcframe.config.plan import BasePlan
from mcframe.core.batch import Batch
from mcframe.core.checks import Panel
from mcframe.core.events import EVENT_ID
from mcframe.core.particles import Particles
from mcframe.core.step import Step
from mcframe.detector.transport.geometry import Apparatus
from mcframe.errors import ConfigError, McframeError, excerpt
from mcframe.io.hdf5 import is_output_file
from mcframe.io.run_file import RunFile
from mcframe.jobs.regenerate import Access, generated_ids, stored_plan
from mcframe.report.event_drawing import SIZE, Scene, draw_scene
from mcframe.report.outline import Outline
from mcframe.rng.streams import BLOCK_SIZE
from mcframe.runner.block import bare_events, pieces, run_step, streams_of
from mcframe.runner.pipeline import Pipeline
from mcframe.runner.result import AnyPath, Result
from mcframe.toolkit.checks import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_EVENTS, _MOST_SEARCHED, _ENOUGH_PARTICLES = 1000, 200, 5


def display(
    source: Result | Pipeline | AnyPath, *event_ids: int, output: AnyPath | None = None, force: bool = False
) -> "Figure":
    """Draw the volumes of the transport stages, and the tracks and hits of some events, in three views and in 3-D.

    Parameters
    ----------
    source : Result, Pipeline or path
        An output file or a config.
    *event_ids : int
        They need not have passed the cuts. Default: none for a config, and for a file its first few with hits.
    output : path, optional
        A .png, .pdf or .svg to write.
    force : bool
        Replace an existing picture.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(source, Result | Pipeline):
        source = Result(source) if is_output_file(source) else Pipeline(source)
    if isinstance(source, Result):
        return source.display(*event_ids, output=output, force=force)
    path = _checked(output, source._plan.path or Path(), force)
    ids = _checked_ids(event_ids, source.event_ids, "the run")
    return _figure(_scene(source._plan, ids), source._plan.path, path, force)


def display_file(
    file: RunFile, event_ids: Sequence[int], access: Access, output: AnyPath | None, force: bool
) -> "Figure":
    if file._commitment:
        hint = "Display the config that it was made from."
        raise ConfigError(f"{file.path.name} belongs to a challenge, whose events cannot be followed again", hint)
    path, ids = _checked(output, file.path, force), _checked_ids(event_ids, generated_ids(file), file.path.name)
    plan = stored_plan(file, access)
    scene = _scene(plan, ids) if ids else _first_events(file, plan)
    return _figure(scene, None if file._in_memory else file.path, path, force)


def report_panel(file: RunFile, outline: Outline, access: Access) -> Panel | None:
    """The picture for the report, if the run has an apparatus."""
    if not _apparatus_steps(outline):
        return None
    scene, notes = _scene(outline, ()), ["Its events are not drawn, since a stage before could not be rebuilt."]
    if not outline.absent:
        try:
            scene = _first_events(file, stored_plan(file, access))
            notes = ["mcframe display draws any other event."]
        except McframeError as error:
            notes = [f"Its events are not drawn: {error.cause}."]
    return Panel("", notes, draw=partial(draw_scene, scene=scene), size=SIZE)


def _checked(output: AnyPath | None, source: Path, force: bool) -> Path | None:
    return None if output is None else canvas.checked_output(output, (".png", ".pdf", ".svg"), source, force)


def _checked_ids(given: Sequence[int], known: range, owner: str) -> list[int]:
    try:
        ids = list(dict.fromkeys(map(operator.index, given)))
    except TypeError:
        hint = 'Write it like display(3, 7, output="a.png").'
        raise ConfigError(f"event ids are whole numbers, not {excerpt(given)}", hint) from None
    if len(ids) > _MOST_EVENTS:
        raise ConfigError(f"{len(ids):,} events are too many for one picture", f"Choose up to {_MOST_EVENTS:,}.")
    for event_id in ids:
        if event_id not in known:
            held = f"Its ids run from {known[0]:,} to {known[-1]:,}." if known else "It has no events."
            raise ConfigError(f"{owner} has no event {event_id:,}", held)
    return ids


def _figure(scene: Scene, source: Path | None, path: Path | None, force: bool) -> "Figure":
    figure = canvas.figure_of(partial(draw_scene, scene=scene, name=source.name if source else ""), SIZE)
    if path:
        canvas.write(path, canvas.rendered(figure, path.suffix[1:].lower()), force)
    return figure


def _apparatus_steps(plan: BasePlan) -> dict[Apparatus, tuple[Step, str]]:
    """The step that first makes the hits of each apparatus, and their collection."""
    found: dict[Apparatus, tuple[Step, str]] = {}
    for step in plan.steps:
        for name, fields in step.makes.collections.items():
            if "volume" in fields and isinstance(apparatus := fields["volume"].metadata, Apparatus):
                found.setdefault(apparatus, (step, name))
    return found


def _scene(plan: BasePlan, event_ids: Iterable[int]) -> Scene:
    if not (found := _apparatus_steps(plan)):
        hint = "The picture is of the volumes of a transport stage. One within a mix must be moved after it."
        raise ConfigError("the pipeline has no apparatus to draw", hint)
    scene = Scene([apparatus.geometry for apparatus in found])
    for event_id in event_ids:
        scene.add(event_id, list(_followed(plan, event_id)))
    return scene


def _first_events(file: RunFile, plan: BasePlan) -> Scene:
    """The first stored events with hits, up to a few particles; without any, the first event."""
    scene, ids = _scene(plan, ()), file._rows(0, min(len(file), _MOST_SEARCHED)).columns[EVENT_ID].tolist()
    particles = 0
    for event_id in ids:
        followed = list(_followed(plan, event_id))
        if count := sum(len(set(hits["truth"].tolist())) for hits, _ in followed):
            scene.add(event_id, followed)
            if (particles := particles + count) >= _ENOUGH_PARTICLES:
                break
    return scene if particles else _scene(plan, (ids or generated_ids(file))[:1])


def _followed(plan: BasePlan, event_id: int) -> Iterator[tuple[Particles, Particles | None]]:
    """The hits and the points of the tracks, in each apparatus that an event reaches."""
    wanted = {step.name: name for step, name in _apparatus_steps(plan).values()}
    piece = next(pieces(plan, event_id, event_id + 1))
    events = bare_events(piece)
    for step in plan.steps:
        if not (wanted and len(events) and step.touches_events):
            continue
        applied = run_step(plan, step, events, piece)
        if hits := wanted.pop(step.name, None):
            batch = Batch(events, streams_of(plan)(event_id // BLOCK_SIZE), step.makes)
            trace = getattr(step.stage, "trace", None)
            yield applied.before_cut.collections[hits], trace(batch) if trace else None
        events = applied.events
