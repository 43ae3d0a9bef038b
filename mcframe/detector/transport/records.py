"""The records and tables that the compiled loops work on. Units are GeV, mm and ns."""

from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from mcframe.arrays import Array, Floats
from mcframe.physics.compounds import MOST_ELEMENTS
from mcframe.physics.stopping import LOG_EXCESS

Record: TypeAlias = Any
Vector: TypeAlias = tuple[float, float, float]

BOX, CYLINDER, SPHERE = range(3)
WORLD, OUTSIDE, VACUUM = 0, -1, -1  # The first placement; its mother; the matter of an empty one.
# Numba would compile a function anew for each plain integer that it is called with.
PHOTON, ELECTRON, POSITRON = cast(list[int], list(np.array([22, 11, -11])))
STOPPED, LOOPER, SHOWER, GUESSED_ELEMENT, RADIATING = (1 << bit for bit in range(5))  # What befell a primary.

# What the compiled loops are made of.
SOURCES = (
    "detector/transport/*.py",
    "numerics/splitmix.py",
    "physics/helix.py",
    "physics/stopping.py",
    "physics/constants.py",
)

# Grids are even within each octave, so that the leading bits of a number are its cell.
LEAST_PHOTON, PHOTON_BITS, PHOTON_CELLS = 1e-6, 6, 1701  # The grid of photon energies ends near 100 GeV.
LEAST_TRANSFER2, TRANSFER_BITS, TRANSFERS = 2.0**-52, 3, 316  # After 0. It ends where the form factors do.
RADIATES_FROM = 1.503e-3  # The bremsstrahlung of slower electrons is deposited along their path.
SHOWERS_FROM = 10.03e-3


def _record(floats: str, integers: str = "", *others: tuple[Any, ...]) -> np.dtype[Any]:
    scalars = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype([*scalars, *others], align=True)


# The daughters of a placement are those from first_daughter up to last_daughter, which is not one.
# It lies between least_z and most_z, and between least_rho and most_rho from the z axis.
PLACEMENT = _record(
    "least_z most_z least_rho most_rho "
    "x y z half_x half_y half_z inner thickness tesla axis_x axis_y axis_z resolution_1 resolution_2",
    "form is_rotated mother first_daughter last_daughter matter is_sensitive is_curved normal_axis",
    ("rotation", "f8", (3, 3)),
)
# `atoms` is the Z^2 n that makes Rutherford's cross section, summed up to this element.
ELEMENT = _record("z mass atoms k_edge k_fraction fluorescence line_1 line_2 line_3 part_1 part_2")
POWER, RANGE, RADIATIVE = range(3)
# The columns for photons. From ABSORPTION on there is one for each element, summed with those before.
ENERGY, TOTAL, COHERENT, INCOHERENT, PAIR, ABSORPTION = cast(list[int], list(np.arange(6)))
MATTER = _record(
    "grams radiation_length excitation xi bethe_peak nuclei electrons z screening greatest_photon detour",
    "element_count is_guessed",
    ("stopping", "f8", (4, len(LOG_EXCESS), 3)),
    ("cell_rows", "i8", (PHOTON_CELLS,)),
    ("photon", "f8", (PHOTON_CELLS + 24 * MOST_ELEMENTS, ABSORPTION + MOST_ELEMENTS)),
    ("transfer2", "f8", (TRANSFERS,)),  # Values of (q / 2)^2.
    ("form_factor", "f8", (TRANSFERS,)),  # The integral of F^2 up to there.
    ("scattering_function", "f8", (TRANSFERS,)),  # S / Z.
)
# over_beta2, over_p_beta2 and variance are those of scattering.highland_variance, for the path so far. A photon
# that has just interacted has a clearance: no surface is nearer.
TRACK = _record(
    "x y z ux uy uz time kinetic mass charge over_beta2 over_p_beta2 variance clearance",
    "pid place last_place next_place is_primary",
)
# The sums for one primary are in the order of TALLIES.
TALLIES = ("deposited", "escaped", "grams", "radiation_lengths", "proper_time", "collisions", "flags")
STATE = _record(
    "max_angle world_margin away deposited escaped grams radiation_lengths proper_time collisions unrecorded",
    "straggling scattering keeps_steps keeps_escaped flags primary track waiting hits first_hit crossing steps leaving",
    ("counter", "u8"),
)
PRIMARY_ROWS = ("x", "y", "z", "time", "px", "py", "pz", "mass", "charge", "pid")
TRUE_POSITION = ("true_x", "true_y", "true_z")
HIT_ROWS = ("x", "y", "z", "time", "energy", "path", "primary", "place", *TRUE_POSITION)
STEP_ROWS = ("x", "y", "z", "time", "kinetic_energy", "deposit", "pid", "track", "primary", "place")
ESCAPED_ROWS = ("vx", "vy", "vz", "vt", "px", "py", "pz", "energy", "mass", "charge", "pid", "primary")


def padded_rows(count: int, size: int) -> Floats:
    """Zeros in rows a little longer than `size`. Rows of 2^n would evict each other from the cache."""
    return np.zeros((count, size + 72))


class Tables(NamedTuple):
    placements: Array
    matter: Array
    elements: Array  # A row for each matter.


class Outputs(NamedTuple):
    """Each has a row for each field. The last column takes whatever finds no room, and is never read."""

    hits: Floats
    steps: Floats
    escaped: Floats
