"""What the gun, scatter and decay stages record: their collection of particles, and the particle data they used."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcframe.arrays import Array, Indices
from mcframe.core.events import Fields
from mcframe.core.particles import INDEX
from mcframe.errors import ConfigError
from mcframe.physics import pdg
from mcframe.physics.lorentz import FourMomentum, Vertex
from mcframe.stage import Column, Particles, Scope, standard_fields

FINAL, DECAYED = 1, 2  # Status codes.
INTO = "The new collection."
WEIGHT_COLUMN = "The column for the weights. Default: weight."

_AT_ONCE = 8192  # Rows that stay in the cache while their particles are written in turn.
_MOMENTUM = ("px", "py", "pz", "energy", "mass")
_VERTEX = ("vx", "vy", "vz", "vt")


def declare_record(scope: Scope, into: str, **more: Any) -> Fields:
    """Promise the record as the collection `into`, with any more fields, and return all its fields."""
    if into in scope.collections:
        hint = "Collections are never overwritten: name the new one, like into: more_particles."
        raise ConfigError(f"the collection '{into}' is already made", hint, key=("into",))
    fields = standard_fields(*_MOMENTUM, "pid", "charge", "status") | {"parent": Column(int, link=into)}
    fields |= standard_fields(*_VERTEX) | more
    scope.makes_collection(into, fields)
    return standard_fields(INDEX) | fields


def declare_weight(scope: Scope, name: str | None, column: Column | None = None) -> str:
    """Promise the column of event weights, and return its name."""
    if name is None and "weight" in scope.columns:
        raise ConfigError(
            "the column 'weight' is already made",
            "Add weight_column: another_weight. The event's weight is then the product of the two.",
        )
    scope.makes(name or "weight", column or Column(is_weight=True))
    return name or "weight"


def particle_fields(four_momentum: FourMomentum, vertex: Vertex, **others: Any) -> dict[str, Any]:
    """The fields of one particle in each row. Unless `others` says otherwise, it is final and has no parent."""
    values = (*four_momentum.momentum, four_momentum.energy, four_momentum.mass, *vertex.position, vertex.time)
    return dict(zip((*_MOMENTUM, *_VERTEX), values, strict=True)) | {"status": FINAL, "parent": -1} | others


class Group(NamedTuple):
    """Rows that hold the same sequence of particles. A field has a value for each of those rows, or one for all."""

    rows: Indices | None  # None: all.
    particles: Sequence[Mapping[str, Any]]


def assemble(fields: Fields, groups: Sequence[Group], size: int) -> Particles:
    """Put groups that cover `size` rows together as one collection."""
    if groups[0].rows is None:
        sequence = groups[0].particles
        made = {name: _interleaved([each[name] for each in sequence], fields[name].dtype, size) for name in fields}
        return Particles(np.arange(size + 1) * len(sequence), made)
    counts = np.empty(size, np.intp)
    for group in groups:
        counts[group.rows] = len(group.particles)
    offsets = Particles.from_counts(counts, {INDEX: counts[:0]}).offsets  # Reserves room before any field is made.
    # Lining a field up and then fetching from it is three times as fast as writing each value to its place.
    order, stop = np.empty(offsets[-1], np.intp), 0
    spans = []
    for group in groups:
        firsts = offsets[group.rows]
        for place, particle in enumerate(group.particles):
            start, stop = stop, stop + len(firsts)
            order[firsts + place] = np.arange(start, stop)
            spans.append((slice(start, stop), particle))
    made = {}
    span_numbers = np.repeat(np.arange(len(spans)), [span.stop - span.start for span, _ in spans]).take(order)
    for name, column in fields.items():
        if not any(np.ndim(particle[name]) for _, particle in spans):
            made[name] = np.array([particle[name] for _, particle in spans], column.dtype).take(span_numbers)
            continue
        lined_up = np.empty(stop, column.dtype)
        for span, particle in spans:
            lined_up[span] = particle[name]
        made[name] = lined_up.take(order)
    return Particles(offsets, made)


def _interleaved(sequence: Sequence[Any], dtype: np.dtype[Any], size: int) -> Array:
    """One field as a flat array, row by row, from its values for each particle of the sequence."""
    table = np.empty((size, len(sequence)), dtype)
    varying = [(place, values) for place, values in enumerate(sequence) if np.ndim(values)]
    constants = np.tile(np.array([0 if np.ndim(values) else values for values in sequence], dtype), (_AT_ONCE, 1))
    for start in range(0, size, _AT_ONCE):
        rows = table[start : start + _AT_ONCE]
        if len(varying) < len(sequence):
            rows[:] = constants[: len(rows)]
        for place, values in varying:
            rows[:, place] = values[start : start + _AT_ONCE]
    return table.ravel()


def data_results(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """The results that record the data of each distinct particle. Values of None are left out."""
    distinct = [entry for place, entry in enumerate(entries) if entry not in entries[:place]]
    return {"pdg_edition": pdg.EDITION} | {
        f"particles/{place}/{key}": value
        for place, entry in enumerate(distinct)
        for key, value in entry.items()
        if value is not None
    }


def data_entry(species: pdg.Species, mass: float | None) -> dict[str, Any]:
    """One particle's entry for `data_results`."""
    return {"name": species.name, "pid": species.pid, "charge": species.charge, "mass": mass}
