"""The picture of an apparatus with tracks and hits: three projections and a view in 3-D."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle, product
from typing import Any

import numpy as np

from mcframe.arrays import Floats
from mcframe.core.particles import Particles
from mcframe.detector.transport.geometry import Geometry
from mcframe.detector.transport.solids import Solid
from mcframe.io.names import listed
from mcframe.toolkit.checks import canvas

SIZE = (10.2, 8.6)

_VIEWS = ((2, 0), (2, 1), (0, 1))  # The axes to the right and upwards.
_SENSITIVE = ("#2b7bba", "#17a2a8", "#6f63c2", "#3d9970", "#b05fa6")
_PASSIVE = ("#8c8c8c", "#b08d57", "#5f6b73", "#a6a04a")
_KINDS = {"photon": "#e0a100", "electron or positron": "#d1342f", "muon": "#14406b", "hadron or ion": "#1d7d37"}
_KIND_OF = {22: "photon", 11: "electron or positron", 13: "muon"}
_MOST_IN_LEGEND = 12
_ANGLES = np.linspace(0, 2 * np.pi, 49)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES], axis=1)
_CORNERS = np.array(list(product((-1.0, 1.0), repeat=3)))
_EDGES = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]


@dataclass
class Scene:
    """What is drawn. Tracks and hits are arrays of points."""

    geometries: list[Geometry]
    event_ids: list[int] = field(default_factory=list)
    missing: list[int] = field(default_factory=list)  # Events that were cut before any apparatus.
    tracks: dict[str, list[Floats]] = field(default_factory=dict)  # By the kind of particle.
    hits: list[Floats] = field(default_factory=list)

    def add(self, event_id: int, followed: Sequence[tuple[Particles, Particles | None]]) -> None:
        """Add an event's hits and steps."""
        (self.event_ids if followed else self.missing).append(event_id)
        for hits, steps in followed:
            self.hits.append(_points(hits))
            if steps is not None and len(steps):
                starts = np.flatnonzero(np.diff(steps["track"], prepend=-1))
                for pid, points in zip(steps["pid"][starts], np.split(_points(steps), starts[1:]), strict=True):
                    self.tracks.setdefault(_KIND_OF.get(abs(pid), "hadron or ion"), []).append(points)

    def bounds(self) -> Floats:
        """The low and the high corner of a box around the volumes and the starts of the tracks."""
        solids = [each.solid for geometry in self.geometries for each in geometry.placements]
        points = [each.centre + sign * each.extent for each in solids for sign in (-1, 1)]
        points += [track[0] for tracks in self.tracks.values() for track in tracks]
        low, high = np.min(points, axis=0), np.max(points, axis=0)
        margin = 0.06 * (high - low).max()
        return np.array([low - margin, high + margin])

    def title(self) -> str:
        ids, cut = (list(map(str, part)) for part in (self.event_ids, self.missing))
        parts = [f"event{'s' * (len(ids) > 1)} {listed(ids, 6)}"] * bool(ids)
        return "; ".join(parts + [f"cut before the apparatus: {listed(cut, 4)}"] * bool(cut))


def _points(particles: Particles) -> Floats:
    return np.stack([particles[name] for name in "xyz"], axis=1)


def draw_scene(figure: Any, scene: Scene, name: str = "") -> None:
    from matplotlib.collections import LineCollection, PathCollection
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    bounds, volumes = scene.bounds(), list(_volumes(scene))
    hits = np.concatenate([np.empty((0, 3)), *scene.hits])
    for number, view in enumerate(_VIEWS):
        axes = figure.add_subplot(2, 2, number + 1)
        for _, colour, solids, opacity in volumes:
            shapes = [_silhouette(solid, view) for solid in solids]
            faces = [(colour, opacity * is_filled) for _, is_filled in shapes]
            outlines = PathCollection([path for path, _ in shapes], facecolors=faces, edgecolors=colour, linewidths=0.7)
            axes.add_collection(outlines, autolim=False)
        for kind, tracks in scene.tracks.items():
            lines = LineCollection([track[:, view] for track in tracks], colors=_KINDS[kind], linewidths=1.1)
            axes.add_collection(lines, autolim=False)
        axes.scatter(*hits[:, view].T, s=11, color="black", zorder=3, linewidths=0)
        axes.update_datalim(bounds[:, view])
        axes.margins(0)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set(xlabel=f"{'xyz'[view[0]]} [mm]", ylabel=f"{'xyz'[view[1]]} [mm]")
    _draw_in_space(figure.add_subplot(2, 2, 4, projection="3d"), scene, volumes, hits)
    handles: list[Any] = [
        Patch(facecolor=(colour, 0.3), edgecolor=colour, label=label) for label, colour, *_ in volumes[:_MOST_IN_LEGEND]
    ]
    handles += [Line2D([], [], color=colour, label=kind) for kind, colour in _KINDS.items() if kind in scene.tracks]
    handles += [Line2D([], [], color="black", marker=".", linestyle="", label="hit")] * bool(len(hits))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 4))
    figure.suptitle(": ".join(filter(None, (canvas.short(name), scene.title()))), fontsize=10)


Drawn = tuple[str, str, list[Solid], float]  # A volume's label, colour, copies and opacity.


def _volumes(scene: Scene) -> Iterator[Drawn]:
    colours = {True: cycle(_SENSITIVE), False: cycle(_PASSIVE)}
    for geometry in scene.geometries:
        for name, volume in geometry.volumes.items():
            if not (own := [each for each in geometry.placements if each.name == name]):
                continue
            about = [volume.material.label, *[f"{np.linalg.norm(own[0].field):g} T"] * bool(own[0].field.any())]
            label = canvas.short(f"{name.lstrip('_')} ({', '.join(about)})", 40)
            opacity = 0.1 if not own[0].medium else 0.25 if len(own) == 1 else 0.12
            yield label, next(colours[volume.sensitive]), [each.solid for each in own], opacity


def _silhouette(solid: Solid, view: tuple[int, int]) -> tuple[Any, bool]:
    """The outline as a matplotlib path, and whether to fill it: a tube seen from the side would hide its inside."""
    from matplotlib.path import Path

    is_open = solid.shape == "sphere" or abs(solid.rotation[3 - sum(view), 2]) > 0.999
    if solid.shape == "sphere":
        rings = [solid.centre[list(view)] + radius * _CIRCLE[:, :2] for radius in (solid.half[0], solid.inner)]
    else:
        corners = np.concatenate(_wires(solid)) if solid.shape == "cylinder" else solid.to_global(_CORNERS * solid.half)
        rings = [_hull(corners[:, view]), _hull(solid.to_global(solid.inner * _CIRCLE)[:, view])]
    paths = [Path(rings[0], closed=True), *[Path(rings[1][::-1], closed=True)] * bool(solid.inner and is_open)]
    return Path.make_compound_path(*paths), is_open or not solid.inner


def _hull(points: Floats) -> Floats:
    """The convex hull, counterclockwise and closed, from the farthest point in each of many directions."""
    scale = np.maximum(np.ptp(points, axis=0), 1e-9)
    angles = np.linspace(0.01, 2 * np.pi + 0.01, 97)
    farthest = np.argmax((points / scale) @ np.array([np.cos(angles), np.sin(angles)]), axis=0)
    return np.asarray(points[farthest[np.diff(farthest, prepend=-1) != 0]])


def _wires(solid: Solid) -> list[Floats]:
    """Lines on the outer surface."""
    if solid.shape == "box":
        local = [_CORNERS[list(edge)] for edge in _EDGES]
    elif solid.shape == "sphere":
        local = [np.roll(_CIRCLE, shift, axis=1) for shift in range(3)]
    else:
        rims = _CIRCLE + np.array([[[0, 0, -1]], [[0, 0, 1]]])
        local = [*rims, *(rims[:, number] for number in range(0, 48, 12))]
    return [solid.to_global(line * solid.half) for line in local]


def _draw_in_space(axes: Any, scene: Scene, volumes: Sequence[Drawn], hits: Floats) -> None:
    from mpl_toolkits.mplot3d.art3d import Line3DCollection  # type: ignore[import-untyped]

    bounds = scene.bounds()
    for _, colour, solids, _ in volumes:
        wires = [wire[i : i + 2] for solid in solids for wire in _wires(solid) for i in range(len(wire) - 1)]
        axes.add_collection3d(Line3DCollection(wires, colors=colour, linewidths=0.5, alpha=0.6))
    for kind, tracks in scene.tracks.items():
        if len(segments := np.concatenate([_clipped(track, bounds) for track in tracks])):
            axes.add_collection3d(Line3DCollection(segments, colors=_KINDS[kind], linewidths=1.1))
    axes.scatter(*hits.T, s=9, color="black", linewidths=0, depthshade=False)
    axes.set(xlim=bounds[:, 0], ylim=bounds[:, 1], zlim=bounds[:, 2], xlabel="x", ylabel="y", zlabel="z")
    sides = np.diff(bounds, axis=0)[0]
    axes.view_init(elev=20, azim=-55)
    axes.set_box_aspect(sides, zoom=0.95)
    axes.grid(visible=False)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_pane_color((1, 1, 1, 0))
        axis.get_major_locator().set_params(nbins=3)
    axes.tick_params(labelsize=7.5, pad=0)


def _clipped(track: Floats, bounds: Floats) -> Floats:
    """The parts of a track's segments that lie within a box."""
    start, step = track[:-1], np.diff(track, axis=0)
    crossings = (bounds[:, None] - start) / np.where(step == 0, 1e-30, step)
    ends = np.stack([np.maximum(crossings.min(0).max(1), 0), np.minimum(crossings.max(0).min(1), 1)], axis=1)
    return np.asarray((start[:, None] + ends[..., None] * step[:, None])[ends[:, 0] < ends[:, 1]])
