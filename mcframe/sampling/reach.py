"""How far out a density has to be followed on an infinite range."""

import numpy as np

from mcframe.arrays import Floats
from mcframe.sampling.cells import INNER
from mcframe.sampling.density import Density, DensityError

FAR = 2.0**100

_RUNGS_PER_OCTAVE = 32
_LADDER = np.ldexp(
    1 + (np.arange(_RUNGS_PER_OCTAVE) + INNER) / _RUNGS_PER_OCTAVE, np.arange(-200, 1000)[:, None]
).ravel()


def origins(low: Floats, high: Floats) -> Floats:
    """Where distances are measured from: the finite end of each range, or 0."""
    return np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))


def cut_off(low: Floats, high: Floats, reach: Floats) -> tuple[Floats, Floats]:
    start = origins(low, high)
    return np.where(np.isinf(low), start - reach, low), np.where(np.isinf(high), start + reach, high)


def scan_reach(density: Density, low: Floats, high: Floats) -> Floats:
    """For each infinite range, a power of two beyond which a scan along that axis finds nothing that matters."""
    start = origins(low, high)
    first_step = np.maximum(np.abs(start), 1.0)
    near_low, near_high = cut_off(low, high, first_step)
    inner = near_low + INNER * (near_high - near_low)
    reach = first_step.copy()
    for axis in np.flatnonzero(np.isinf(low) | np.isinf(high)):
        directions = [np.sign(end) for end in (low[axis], high[axis]) if np.isinf(end)]
        points = np.tile(inner[:, None, None], (1, len(directions), len(_LADDER)))
        points[axis] = start[axis] + np.outer(directions, _LADDER)
        with np.errstate(all="ignore"):
            values = np.abs(density(points))
            # In logarithms, because the mass per octave of a density that does not fall would overflow.
            mass = np.log(np.where(np.isfinite(values), values, 0.0).max(axis=0)) + np.log(_LADDER)
        if np.isinf(mass.max()):
            continue
        last = np.flatnonzero(mass >= mass.max() - 30)[-1]
        # Far out, an abrupt end is the formula overflowing, as x / (1 + x^2) does, and no real end.
        abrupt = last + 1 == len(mass) or (np.isinf(mass[last + 1]) and _LADDER[last] > 2.0**80)
        if abrupt:
            raise slow_tail(density.names[axis])
        reach[axis] = np.ldexp(4.0, np.frexp(_LADDER[last])[1])
    return reach


def slow_tail(name: str) -> DensityError:
    return DensityError(
        f"the density cannot be normalised: it does not fall fast enough as {name} goes to infinity",
        f"Give {name} a finite range.",
    )
