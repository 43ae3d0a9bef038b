"""An apparatus as placed solids, each with its material, its field and the solid that holds it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mcframe.arrays import Array, Floats, Indices
from mcframe.detector.transport.options import Repeat, Volume, World
from mcframe.detector.transport.solids import TOLERANCE, Solid
from mcframe.errors import ConfigError, did_you_mean
from mcframe.physics.materials import Medium

MOST_PLACEMENTS = 10_000
WORLD_MARGIN = 1.5  # Above sqrt(2), so that half a turn of a helix between any two volumes stays within the world.


@dataclass(frozen=True, eq=False)
class Placement:
    """One copy of a volume.

    Attributes
    ----------
    name : str
    volume, copy : int
        As in the hits: the volume's place in the config, and the copy's number, both from 0.
    solid : Solid
    medium : Medium or None
        None for vacuum.
    field : array
        In tesla, along the global axes; its own, or that around it.
    sensitive : bool
    resolution : (float, float)
        In mm, along `Solid.measured_axes`.
    mother : int
        The place in `Geometry.placements` of the smallest solid that holds it, or -1.
    """

    name: str
    volume: int
    copy: int
    solid: Solid
    medium: Medium | None
    field: Floats
    sensitive: bool
    resolution: tuple[float, float]
    mother: int = -1


class Geometry:
    """The volumes of a transport stage, placed and checked for overlaps.

    Attributes
    ----------
    volumes : dict of Volume
        The options, by name.
    placements : list of Placement
        By volume, and then by copy.
    field, medium
        Those of the world around the volumes.
    radius : float
        Of the world, a sphere around the origin.
    """

    def __init__(self, volumes: Mapping[str, Volume], field: tuple[float, float, float], world: World) -> None:
        self.volumes = dict(volumes)
        self.field, self.medium = np.array(field, float), world.material.medium()
        self.placements: list[Placement] = []
        for number, (name, volume) in enumerate(volumes.items()):
            medium, resolution = volume.material.medium(), volume.resolution or (0.0, 0.0)
            self.placements += [
                Placement(name, number, copy, solid, medium, self.field, volume.sensitive, resolution)
                for copy, solid in enumerate(self._solids(name, volume))
            ]
        if not self.placements:
            raise ConfigError("every volume has a length of 0", "Add a sensitive one.", key=("volumes",))
        self._first = np.searchsorted([each.volume for each in self.placements], np.arange(len(volumes)))
        self._nest()
        farthest = max(each.solid.distances(np.zeros(3))[1] for each in self.placements)
        self.radius = world.radius or WORLD_MARGIN * farthest
        if self.radius < farthest:
            cause = f"the volumes reach {farthest:.6g} mm from the origin, beyond the world"
            raise ConfigError(cause, "Make it larger, or leave it out.", key=("world", "radius"))

    def placement_of(self, volume: Array, copy: Array) -> Indices:
        """The places in `placements` for the fields volume and copy of some hits."""
        return np.asarray(self._first[volume] + copy, np.intp)

    def _solids(self, name: str, volume: Volume) -> list[Solid]:
        if volume.inside in self.volumes and self.volumes[volume.inside].is_absent and not volume.is_absent:
            cause = f"'{name}' does not fit inside '{volume.inside}', which has a length of 0"
            raise ConfigError(cause, "Place it by 'at' alone.", key=("volumes", name))
        if volume.is_absent:
            return []
        frames = [each.solid for each in self.placements if each.name == volume.inside]
        if volume.inside is not None and not frames:
            hint = did_you_mean(volume.inside, {each.name: None for each in self.placements})
            raise ConfigError(f"no earlier volume is called '{volume.inside}'", hint, key=("volumes", name, "inside"))
        count = math.prod(repeat.count for repeat in volume.repeat) * max(len(frames), 1)
        if len(self.placements) + count > MOST_PLACEMENTS:
            hint = "Use one volume for a segmented layer, and find the cell from the position of the hit."
            raise ConfigError(f"there are over {MOST_PLACEMENTS:,} copies of volumes", hint, key=("volumes", name))
        solids = [_solid(volume)]
        for repeat in volume.repeat:
            solids = [_copy(solid, repeat, number) for number in range(repeat.count) for solid in solids]
        if not frames:
            return solids
        placed = [(frame, _moved(solid, frame.rotation, frame.centre)) for frame in frames for solid in solids]
        if not all(frame.contains(solid) for frame, solid in placed[: len(solids)]):
            hint = f"Its position counts from the centre of '{volume.inside}'. The bore of a tube is not inside it."
            raise ConfigError(f"'{name}' does not fit inside '{volume.inside}'", hint, key=("volumes", name))
        return [solid for _, solid in placed]

    def _nest(self) -> None:
        """Find each placement's mother, and hand down the fields."""
        holders: list[list[int]] = [[] for _ in self.placements]
        for i, j in self._neighbours():
            first, second = self.placements[i].solid, self.placements[j].solid
            if first.overlaps(second):
                holds, is_held = first.contains(second), second.contains(first)
                if holds == is_held:
                    raise self._overlap_error(self.placements[i], self.placements[j], holds)
                holders[j if holds else i].append(i if holds else j)
        for number in sorted(range(len(holders)), key=lambda each: len(holders[each])):
            placement = self.placements[number]
            mother = max(holders[number], key=lambda each: len(holders[each]), default=-1)
            own = self.volumes[placement.name].field
            around = self.field if mother < 0 else self.placements[mother].field
            self.placements[number] = replace(placement, mother=mother, field=around if own is None else np.array(own))

    def _neighbours(self) -> Iterator[tuple[int, int]]:
        """The pairs whose bounding boxes overlap."""
        centres = np.array([each.solid.centre for each in self.placements])
        extents = np.array([each.solid.extent for each in self.placements])
        for j in range(len(centres)):
            is_near = (np.abs(centres[:j] - centres[j]) < extents[:j] + extents[j] - TOLERANCE).all(axis=1)
            yield from ((int(i), j) for i in np.flatnonzero(is_near))

    def _overlap_error(self, first: Placement, second: Placement, is_same: bool) -> ConfigError:
        a, b = (
            f"'{each.name}'" + (f" (copy {each.copy})" if self.volumes[each.name].repeat or each.copy else "")
            for each in (first, second)
        )
        return ConfigError(
            f"the volumes {a} and {b} {'fill the same space' if is_same else 'overlap partly'}",
            "Volumes may touch, or one may lie wholly within another. 'at' is the centre, sizes are full lengths, "
            "and the radius of a tube is the inner one.",
            key=("volumes", second.name),
        )


@dataclass(frozen=True, eq=False)
class Apparatus:
    """What later stages may know of a transport stage. It is the `metadata` of its hits' field volume."""

    geometry: Geometry
    scattering: bool
    straggling: bool


def _solid(volume: Volume) -> Solid:
    centre = np.array(volume.at)
    rotation = _rotation(2, volume.rotate[2]) @ _rotation(1, volume.rotate[1]) @ _rotation(0, volume.rotate[0])
    if volume.size is not None:
        return Solid("box", np.array(volume.size) / 2, 0.0, centre, rotation)
    assert volume.radius is not None
    inner, outer = (volume.radius, volume.radius + volume.thickness) if volume.thickness else (0.0, volume.radius)
    if volume.length is None:
        return Solid("sphere", np.full(3, outer), inner, centre, rotation)
    return Solid("cylinder", np.array([outer, outer, volume.length / 2]), inner, centre, rotation)


def _rotation(axis: int, angle: float) -> Floats:
    """The matrix of a right-handed rotation about an axis, exact for right angles."""
    cosine, sine = (0.0 if abs(value) < 1e-14 else value for value in (math.cos(angle), math.sin(angle)))
    return np.roll([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]], (axis, axis), (0, 1))


def _moved(solid: Solid, rotation: Floats, shift: Floats) -> Solid:
    return replace(solid, centre=rotation @ solid.centre + shift, rotation=rotation @ solid.rotation)


def _copy(solid: Solid, repeat: Repeat, number: int) -> Solid:
    if repeat.step is not None:
        return _moved(solid, np.eye(3), number * np.array(repeat.step))
    if repeat.around is not None:
        angle = 2 * math.pi / repeat.count if repeat.angle is None else repeat.angle
        return _moved(solid, _rotation("xyz".index(repeat.around), number * angle), np.zeros(3))
    growth = number * (repeat.radius_step or 0.0)
    half = solid.half + growth * np.array([1, 1, solid.shape == "sphere"])
    return replace(solid, half=half, inner=solid.inner + growth)
