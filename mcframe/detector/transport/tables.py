"""Turns a geometry and its materials into the tables of the compiled loops."""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from mcframe.arrays import Array, Indices
from mcframe.detector.transport import records
from mcframe.detector.transport.geometry import Geometry, Placement
from mcframe.detector.transport.records import Record, Tables
from mcframe.detector.transport.solids import Solid
from mcframe.physics.attenuation import absorption_edges, attenuation
from mcframe.physics.compounds import MOST_ELEMENTS, composition_of
from mcframe.physics.constants import ELECTRON_MASS, FINE_STRUCTURE, HBAR, SPEED_OF_LIGHT
from mcframe.physics.elements import element, table
from mcframe.physics.materials import Medium
from mcframe.physics.passage import bethe_peak
from mcframe.physics.stopping import HALF_K, LOG_EXCESS, Projectile, stopping

_ATOMIC_MASS = 0.93149410372  # GeV
_HC = 2 * math.pi * HBAR * SPEED_OF_LIGHT * 1e7  # GeV Angstrom
_RUTHERFORD = math.pi * (FINE_STRUCTURE * HBAR * SPEED_OF_LIGHT / 10) ** 2 * 6.02214076e23  # GeV^2 cm^2 / mol
_SHAPES = {"box": records.BOX, "cylinder": records.CYLINDER, "sphere": records.SPHERE}


def build_tables(geometry: Geometry) -> tuple[Tables, Indices, Indices]:
    """The tables, and the volume and the copy of each of their placements. Sisters lie side by side there."""
    sphere = Solid("sphere", np.full(3, geometry.radius), 0.0, np.zeros(3), np.eye(3))
    ordered = [Placement("", -1, 0, sphere, geometry.medium, geometry.field, False, (0, 0))]
    numbers, daughters = [-1], {number: list[int]() for number in range(-1, len(geometry.placements))}
    for number, placement in enumerate(geometry.placements):
        daughters[placement.mother].append(number)
    media = list(dict.fromkeys(each.medium for each in (*ordered, *geometry.placements) if each.medium))
    placements = np.zeros(len(daughters), records.PLACEMENT).view(np.recarray)
    placements.mother[records.WORLD] = records.OUTSIDE
    for place, record in enumerate(placements):
        own, placement = daughters[numbers[place]], ordered[place]
        record.first_daughter, record.last_daughter = len(ordered), len(ordered) + len(own)
        placements.mother[record.first_daughter : record.last_daughter] = place
        numbers += own
        ordered += [geometry.placements[number] for number in own]
        record.matter = media.index(placement.medium) if placement.medium else records.VACUUM
        _fill_placement(record, placement)
    matter, elements = np.zeros(len(media), records.MATTER), np.zeros((len(media), MOST_ELEMENTS), records.ELEMENT)
    for number, medium in enumerate(media):
        matter[number], elements[number] = _matter(medium), _elements(medium)
    volumes, copies = np.array([(each.volume, each.copy) for each in ordered]).T
    return Tables(np.asarray(placements).view(records.PLACEMENT), matter, elements), volumes, copies


def _fill_placement(record: Record, placement: Placement) -> None:
    solid = placement.solid
    record.x, record.y, record.z = solid.centre
    record.half_x, record.half_y, record.half_z = solid.half
    (x, y, z), extent = solid.centre, solid.extent
    record.least_z, record.most_z = z - extent[2], z + extent[2]
    record.least_rho = math.hypot(*np.maximum(np.abs(solid.centre) - extent, 0)[:2])
    record.most_rho = math.hypot(*(np.abs(solid.centre) + extent)[:2])
    if solid.shape == "cylinder" and not solid.rotation[:2, 2].any():
        record.least_rho = max(record.least_rho, solid.inner - math.hypot(x, y))
        record.most_rho = solid.half[0] + math.hypot(x, y)
    record.form = _SHAPES[solid.shape]
    record.inner, record.thickness = solid.inner, solid.thickness
    record.rotation, record.is_rotated = solid.rotation, (solid.rotation != np.eye(3)).any()
    record.tesla = math.hypot(*placement.field)
    record.axis_x, record.axis_y, record.axis_z = placement.field / (record.tesla or 1)
    record.is_sensitive, record.is_curved = placement.sensitive, solid.is_curved_layer
    record.normal_axis = solid.normal_axis
    record.resolution_1, record.resolution_2 = placement.resolution


def _elements(medium: Medium) -> Array:
    elements, atoms = np.zeros(MOST_ELEMENTS, records.ELEMENT), 0.0
    for row, (z, fraction) in enumerate(composition_of(medium)):
        weight, _, edge, k_fraction, fluorescence, lines, parts = element(z)
        atoms += _RUTHERFORD * medium.grams_per_mm * fraction * z * z / weight
        elements[row] = (z, weight * _ATOMIC_MASS, atoms, edge, k_fraction, fluorescence, *lines, *parts)
    return elements


@lru_cache(64)
def _matter(medium: Medium) -> Record:
    matter, grams, composition = np.zeros(1, records.MATTER)[0], medium.grams_per_mm, composition_of(medium)
    matter["grams"], matter["radiation_length"] = grams, medium.radiation_length / grams
    matter["excitation"], matter["bethe_peak"] = medium.excitation, bethe_peak(medium)
    matter["xi"] = HALF_K * medium.z_over_a * grams
    matter["element_count"], matter["is_guessed"] = len(composition), not medium.composition
    numbers, fractions = np.array(composition, float).T
    moles = fractions / [element(z).weight for z, _ in composition]
    matter["nuclei"], matter["electrons"] = _RUTHERFORD * grams * (moles @ numbers[:, None] ** [2, 1])
    matter["z"] = z = math.exp(np.average(np.log(numbers), weights=moles * numbers * (numbers + 1)))
    # A quarter of Moliere's screening angle squared, times p^2.
    matter["screening"] = 1.13 * (FINE_STRUCTURE * ELECTRON_MASS / 0.885) ** 2 * z ** (2 / 3) / 4
    # Electrons scatter so much that they get no farther than this fraction of their range.
    matter["detour"] = min(1, 0.6 + 4 / z)
    for projectile in Projectile:
        power, radiative, csda = stopping(medium, projectile)
        emitted = radiative * (np.exp(LOG_EXCESS) * ELECTRON_MASS > records.RADIATES_FROM)
        matter["stopping"][projectile] = np.stack([(power - emitted) * grams, csda / grams, emitted * grams], axis=1)
    _fill_attenuation(matter, medium)
    _fill_atomic_factors(matter, numbers.astype(int), moles)
    return matter


def _octaves(bits: int, count: int) -> Array:
    """The first numbers from 1 up that have so many bits after the leading one."""
    octave, part = np.divmod(np.arange(count), 1 << bits)
    return np.asarray(np.ldexp(1 + part / (1 << bits), octave))


def _fill_attenuation(matter: Record, medium: Medium) -> None:
    """Coefficients in 1/mm at the start of each cell, with two more rows at each absorption edge."""
    composition = composition_of(medium)
    cells = records.LEAST_PHOTON * _octaves(records.PHOTON_BITS, records.PHOTON_CELLS)
    edges = np.concatenate([[2 * ELECTRON_MASS], *(absorption_edges(z) for z, _ in composition)])
    energy = np.unique(np.concatenate([cells, edges * (1 - 1e-9), edges * (1 + 1e-9)]))
    parts = np.array([fraction * attenuation(z, energy) for z, fraction in composition]) * medium.grams_per_mm
    coherent, incoherent, _, pair = parts.sum(axis=0)
    absorption = np.cumsum(parts[:, 2], axis=0)
    columns = np.stack([energy, coherent + incoherent + pair + absorption[-1], coherent, incoherent, pair, *absorption])
    matter["photon"][: len(energy), : len(columns)] = columns.T
    matter["cell_rows"] = np.minimum(np.searchsorted(energy, cells), len(energy) - 2)
    matter["greatest_photon"] = cells[-1]


def _fill_atomic_factors(matter: Record, numbers: Array, moles: Array) -> None:
    known = table("momentum_transfer")
    transfer2 = np.r_[0, records.LEAST_TRANSFER2 * _octaves(records.TRANSFER_BITS, records.TRANSFERS - 1)]
    x = np.minimum(np.sqrt(transfer2) / _HC, known[-1])
    form, incoherent = (
        PchipInterpolator(known, table(name)[numbers - 1], axis=1)(x) for name in ("form_factor", "scattering_function")
    )
    square = moles @ form**2
    matter["transfer2"] = transfer2
    matter["form_factor"] = np.r_[0, np.cumsum(np.diff(transfer2) * (square[1:] + square[:-1]) / 2)]
    matter["scattering_function"] = moles @ incoherent / (moles @ numbers)
