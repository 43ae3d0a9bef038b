"""The options that describe an apparatus: its volumes, their materials and their copies."""

from typing import Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mcframe.errors import ConfigError, at_key
from mcframe.physics.compounds import compound
from mcframe.physics.materials import Medium, find_medium
from mcframe.stage import Count, Label, Number, Options, Positive
from mcframe.toolkit.matter import OwnMaterial, check_within

VACUUM = "vacuum"
_DIMENSIONS = {
    "box": ("size",),
    "cylinder": ("radius", "length"),
    "tube": ("radius", "thickness", "length"),
    "sphere": ("radius",),
}


def _three(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 3:
        raise ConfigError("three numbers are needed here", "Write them as [x, y, z].")
    return given


def _pair(given: Any) -> Any:
    if isinstance(given, list | tuple) and len(given) != 2:
        raise ConfigError("a hit is measured in two directions", "Give one number for both, or [first, second].")
    return given if isinstance(given, list | tuple) else [given, given]


def _length(value: float) -> float:
    if not 1e-6 <= value <= 1e8:
        raise ConfigError(f"a length must be from 1 nm to 100 km, but is {value:g} mm", "Write it like 3 * cm.")
    return value


def _length_or_zero(value: float) -> float:
    return value and _length(value)


def _not_negative(value: float) -> float:
    if value < 0:
        raise ConfigError(f"must not be negative, but is {value:g}")
    return value


Length = Annotated[Number, AfterValidator(_length), Label("number > 0")]
Extent = Annotated[Number, AfterValidator(_length_or_zero), Label("number >= 0")]
Vector = Annotated[tuple[Number, Number, Number], BeforeValidator(_three), Label("[x, y, z]")]
Size = Annotated[tuple[Extent, Extent, Extent], BeforeValidator(_three), Label("[x, y, z]")]
Width = Annotated[Number, AfterValidator(_not_negative)]
Resolution = Annotated[tuple[Width, Width], BeforeValidator(_pair), Label("number | [first, second]")]


class Substance(OwnMaterial):
    """A material: a name, a chemical formula with a density, or the figures that the stage `material` takes."""

    name: str | None = Field(None, description="From the table, or vacuum. It may stand in place of this mapping.")
    formula: str | None = Field(None, description="In place of name: a chemical formula, like Bi4Ge3O12.")

    @classmethod
    def expand_shorthand(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _is_a_material(self) -> Self:
        self.medium()
        return self

    def medium(self) -> Medium | None:
        """None for vacuum."""
        kind = self.one_of("name", "formula", "z_over_a")
        self.check_density()
        if kind == "z_over_a":
            return self.own_medium()
        self.refuse("radiation_length", "sternheimer", reason=f"has no effect beside '{kind}'")
        if self.formula is not None:
            if self.density is None:
                raise ConfigError("a compound needs its density", "Add density, in g/cm^3.")
            if self.excitation_energy is not None:
                check_within("excitation_energy", self.excitation_energy * 1e9, 10, 1500, "eV", "Write like 75 * eV.")
            with at_key("formula"):
                return compound(self.formula, self.density, self.excitation_energy)
        self.refuse("excitation_energy", reason="has no effect beside 'name'")
        assert self.name is not None
        if self.name.lower() == VACUUM:
            self.refuse("density", reason="has no effect on a vacuum")
            return None
        medium = find_medium(self.name, "There is vacuum too, and any compound: {formula: PbWO4, density: 8.3}.")
        return medium if self.density is None else medium.at_density(self.density)

    @property
    def label(self) -> str:
        return self.name or self.formula or "own material"


class Repeat(Options):
    """Copies of a volume: in a row, in a ring, or one around the other."""

    count: Count = Field(description="The number of copies, with the first.")
    step: Vector | None = Field(None, description="A row: from each copy to the next, in mm.")
    around: Literal["x", "y", "z"] | None = Field(None, description="A ring: the axis about which copies are turned.")
    angle: Number | None = Field(None, description="With around: from each copy to the next. Default: 2 pi / count.")
    radius_step: Length | None = Field(None, description="Concentric tubes or spheres: the growth of the radius.")

    @model_validator(mode="after")
    def _is_one_pattern(self) -> Self:
        if self.one_of("step", "around", "radius_step") != "around":
            self.refuse("angle", reason="has no effect without 'around'")
        if not self.count:
            raise ConfigError("there must be at least one copy", key=("count",))
        _check_angle(self.angle or 0, "angle")
        return self


def _check_angle(angle: float, key: str) -> None:
    if abs(angle) > 6.2832:
        raise ConfigError(f"{angle:g} is more than a full turn", "Angles are in radians: write 30 * deg.", key=(key,))


class Volume(Options):
    """The options of one volume."""

    shape: Literal["box", "cylinder", "tube", "sphere"] = Field(description="The axis of a round one is its own z.")
    size: Size | None = Field(None, description="Of a box: its full lengths in mm.")
    radius: Length | None = Field(None, description="In mm. With a thickness, it is the inner radius.")
    thickness: Extent | None = Field(None, description="Of the wall of a tube or of a hollow sphere, in mm.")
    length: Extent | None = Field(None, description="Of a cylinder or a tube: the full length in mm.")
    at: Vector = Field((0, 0, 0), description="The centre, in mm.")
    rotate: Vector = Field((0, 0, 0), description="Angles about the x, then the y, then the z axis, like 90 * deg.")
    inside: str | None = Field(None, description="An earlier volume: this one is placed in the frame of each copy.")
    repeat: Annotated[
        list[Repeat], BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
    ] = Field([], description="Copies in a row or a ring. In a list, each entry repeats all the copies so far.")
    material: Substance = Field(description="A name, vacuum, or {formula: ..., density: ...}.")
    field: Vector | None = Field(None, description="In tesla, along the global axes. Default: that around it.")
    sensitive: bool = Field(False, description="Record hits, and make the columns NAME_energy and NAME_hits.")
    resolution: Resolution | None = Field(None, description="Of a hit's position within the layer, in mm.")

    @model_validator(mode="after")
    def _has_its_dimensions(self) -> Self:
        needed = _DIMENSIONS[self.shape]
        allowed = (*needed, "thickness") if self.shape == "sphere" else needed
        for name in ("size", "radius", "thickness", "length"):
            if name not in allowed and getattr(self, name) is not None:
                raise ConfigError(f"a {self.shape} has no {name}", f"It takes {', '.join(allowed)}.", key=(name,))
        if missing := [name for name in needed if getattr(self, name) is None]:
            raise ConfigError(f"a {self.shape} needs {' and '.join(missing)}", "Lengths are in mm.")
        if not self.sensitive:
            self.refuse("resolution", reason="has no effect without 'sensitive: true'")
        if self.thickness is None and any(repeat.radius_step for repeat in self.repeat):
            raise ConfigError("only tubes and hollow spheres can be repeated by radius_step", key=("repeat",))
        _check_angle(max(self.rotate, key=abs), "rotate")
        if self.is_absent and (self.sensitive or self.field is not None):
            key = "size" if self.size else "thickness" if self.thickness == 0 else "length"
            hint = "For a plane that only records, use a thin volume of vacuum."
            raise ConfigError("a sensitive volume, or one with a field, cannot have a length of 0", hint, key=(key,))
        return self

    @property
    def is_absent(self) -> bool:
        """Whether it takes up no space, as the absorber at the start of a scan."""
        return 0 in (*(self.size or ()), self.thickness, self.length)


class World(Options):
    """What lies around the volumes."""

    material: Substance = Field(cast(Any, VACUUM), description="As for a volume.")
    radius: Positive | None = Field(
        None, description="A particle escapes this far from the origin. Default: 1.5 times as far as any volume."
    )

    @classmethod
    def expand_shorthand(cls, given: Any) -> Any:
        is_material = isinstance(given, str) or (isinstance(given, dict) and given.keys() & Substance.model_fields)
        return {"material": given} if is_material else given
