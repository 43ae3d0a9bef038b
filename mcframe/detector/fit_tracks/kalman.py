"""The fit of one track after another by an iterated Kalman filter.

R. Fruehwirth, Nucl. Instrum. Methods A 262, 444 (1987). The filter runs from the last hit to the first, and so ends
with the best estimate at the track's start. If the seed was too far off, it runs forwards and backwards again.
The reference trajectory is kept near the true points, since a strip's hit says too little to linearise about.
A fit that diverges is repeated with the true momentum as its seed, and then with fewer hits.
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from mcframe.arrays import Array, Floats, Indices
from mcframe.detector.fit_tracks.propagation import (
    approach,
    between,
    cross,
    cross_layer,
    dot,
    field_of,
    frame,
    in_frame,
    orient,
    over_beta2,
    plus,
    return_to_plane,
    slide,
    to_global,
    unit,
)
from mcframe.detector.fit_tracks.records import DIVERGED, HELIX, LINE, NEEDS_THREE, TOO_FEW_HITS
from mcframe.detector.transport.navigation import across, locate_straight, move, to_local
from mcframe.detector.transport.records import SOURCES, SPHERE, VACUUM, WORLD, Record, Tables, Vector
from mcframe.numerics.compiled import compiled, source_digest, subroutine

_MOST_ROUNDS = 8
_EXACT = 1e-6  # The least error of a hit, as a fraction of the track's length.
_SHARPEST_TURN, _LONGEST_TURN = math.cos(1.303), 3.003  # Between chords, and in all.
_ABSURD_CHI2 = 1.003e4  # For each hit.
_LEAST_TURN, _LEAST_CHORD = 1.003e-3, 0.503  # rad, mm
_POOR_AIM = 0.01003  # rad
_ARRIVED, _LOST, _AIMED_ANEW = range(3)
_NONE = (0.0, 0.0, 0.0)
_NO_GAP = cast(int, np.int64(-1))  # Numba would compile anew for a plain integer.


@subroutine
def _width(placements: Array, hit: Record) -> float:
    return float(max(placements[hit.place].resolution_1, placements[hit.place].resolution_2))


@subroutine
def _distant(hits: Array, start: int, step: int) -> int:
    """The next hit that is far enough from one to give a direction, or else the hit at that end."""
    number = start + step
    while 0 < number < len(hits) - 1:
        chord = between(hits[start], hits[number])
        if dot(chord, chord) > _LEAST_CHORD**2:
            break
        number += step
    return number


@subroutine
def _outgoing(hits: Array) -> int:
    """How many hits come before the track curls back."""
    start, turned, previous = 0, 0.0, _NONE
    while start < len(hits) - 1:
        end = _distant(hits, start, 1)
        chord = between(hits[start], hits[end])
        if dot(chord, chord) <= _LEAST_CHORD**2:
            break
        chord = unit(chord)
        if start:
            cosine = dot(chord, previous)
            turned += math.sqrt(abs(2 - 2 * cosine))
            if cosine < _SHARPEST_TURN or turned > _LONGEST_TURN:
                return start + 1
        start, previous = end, chord
    return len(hits)


@subroutine
def _circle(placements: Array, hits: Array) -> float:
    """The k of the helix through the first, the middle and the last hit, in the field at the middle one."""
    middle = hits[len(hits) // 2]
    field = field_of(placements[middle.place])
    if len(hits) < 3 or dot(field, field) == 0:
        return 0.0
    axis, first, second = unit(field), between(hits[0], middle), between(middle, hits[-1])
    rise = dot(first, axis) + dot(second, axis)
    first, second = plus(first, -dot(first, axis), axis), plus(second, -dot(second, axis), axis)
    a, b, whole = math.sqrt(dot(first, first)), math.sqrt(dot(second, second)), plus(first, 1.0, second)
    curvature = -2 * dot(cross(first, second), axis) / (a * b * math.sqrt(dot(whole, whole)))
    arc = (
        2 / curvature * (math.asin(min(max(curvature * a / 2, -1), 1)) + math.asin(min(max(curvature * b / 2, -1), 1)))
    )
    k = curvature * arc / math.sqrt((arc * arc + rise * rise) * dot(field, field))
    return k if math.isfinite(k) else 0.0


@subroutine
def _seed(state: Record, track: Record, placements: Array, hits: Array, k: float) -> None:
    """Aim the track from the hit at which a pass starts at its neighbour."""
    start = 0 if state.sense > 0 else len(hits) - 1
    chord = between(hits[start], hits[_distant(hits, start, int(state.sense))])
    state.k = k * state.sense
    bend = plus(_NONE, state.k / 2, cross(chord, field_of(placements[hits[start].place])))
    u = unit(chord)
    track.ux, track.uy, track.uz = unit(plus(u, -1 / math.sqrt(max(1 - dot(bend, bend), 0.05)), bend))


@subroutine
def _measure(state: Record, track: Record, point: Vector, errors: tuple[Vector, Vector, Vector]) -> None:
    """Update the deviation with a point, whose error is the sum of three independent vectors."""
    v00 = v11 = state.floor**2
    v01 = 0.0
    for error in errors:
        a, b, _ = in_frame(state, track, error)
        v00, v01, v11 = v00 + a * a, v01 + a * b, v11 + b * b
    a, b, _ = in_frame(state, track, plus(point, -1.0, (track.x, track.y, track.z)))
    covariance, gain, deviation = state.covariance, state.gain, state.deviation
    for axis in range(2):  # Two independent measurements: a, and b less what it shares with a.
        h0, h1 = (1.0, 0.0) if axis == 0 else (-v01 / v00, 1.0)
        for n in range(5):
            gain[n] = h0 * covariance[0, n] + h1 * covariance[1, n]
        weight = 1 / (h0 * gain[0] + h1 * gain[1] + (v00 if axis == 0 else v11 + h0 * v01))
        residual = h0 * (a - deviation[0]) + h1 * (b - deviation[1])
        state.chi2 += residual * residual * weight
        for i in range(5):
            deviation[i] += gain[i] * residual * weight
            for j in range(5):
                covariance[i, j] -= gain[i] * gain[j] * weight


@subroutine
def _measured_axes(solid: Record, hit: Record) -> tuple[Vector, Vector]:
    """As `Solid.measured_axes`."""
    if solid.is_curved:
        offset = between(solid, hit)
        x, y, z = to_local(solid, offset[0], offset[1], offset[2])
        first = unit((-y, x + 1e-30, 0.0))
        second = unit(cross((x, y, z), first)) if solid.form == SPHERE else (0.0, 0.0, 1.0)
    else:
        first = (0.0, 1.0, 0.0) if solid.normal_axis == 0 else (1.0, 0.0, 0.0)
        second = (0.0, 1.0, 0.0) if solid.normal_axis == 2 else (0.0, 0.0, 1.0)
    return (to_global(solid, first), to_global(solid, second)) if solid.is_rotated else (first, second)


@subroutine
def _shift(state: Record, track: Record, a: float, b: float) -> None:
    """Move the reference within its frame. The estimate stays."""
    first, second, _ = frame(state, track)
    x, y, z = plus(plus(_NONE, a, first), b, second)
    move(track, x, y, z)
    state.deviation[0] -= a
    state.deviation[1] -= b


@subroutine
def _tilt(state: Record, track: Record, a: float, b: float) -> None:
    """Turn the reference by two slopes. The estimate stays."""
    first, second, u = frame(state, track)
    u = unit(plus(plus(u, a, first), b, second))
    orient(state, track, u, unit(plus(first, -dot(first, u), u)))
    state.deviation[2] -= a
    state.deviation[3] -= b


@subroutine
def _recentre(state: Record, track: Record) -> None:
    """Move and turn the reference to the estimate."""
    _shift(state, track, state.deviation[0], state.deviation[1])
    _tilt(state, track, state.deviation[2], state.deviation[3])


@subroutine
def _follow(state: Record, track: Record, point: Vector, chord: float) -> tuple[float, float]:
    """Move the reference to a point, and turn it by the slopes by which it has missed that. Returns those."""
    a, b, _ = in_frame(state, track, plus(point, -1.0, (track.x, track.y, track.z)))
    _shift(state, track, a, b)
    scale = 1 / max(chord, _LEAST_CHORD, 2 * (abs(a) + abs(b)))
    a, b = a * scale, b * scale
    if a * a + b * b > _LEAST_TURN**2:
        _tilt(state, track, a, b)
    return a, b


@subroutine
def _filter(state: Record, track: Record, tables: Tables, hits: Array) -> int:
    """One pass over the hits, from the track's present direction and k, or only a better direction to start in."""
    placements, start = tables.placements, hits[0 if state.sense > 0 else -1]
    track.x, track.y, track.z, track.place = start.x, start.y, start.z, start.place
    track.last_place = WORLD
    orient(state, track, (track.ux, track.uy, track.uz), across(track, 1.0, 0.0))
    aim, width = frame(state, track), state.floor
    for hit in hits:
        width = max(width, _width(placements, hit))
    for i in range(5):
        state.deviation[i] = 0.0
        for j in range(5):
            state.covariance[i, j] = 0.0
    # Wide enough not to count, and narrow enough for rounding.
    length, tesla = state.floor / _EXACT, placements[hits[len(hits) // 2].place].tesla or 1.0
    state.covariance[0, 0] = state.covariance[1, 1] = (300 * width) ** 2
    state.covariance[2, 2] = state.covariance[3, 3] = (0.3 + 300 * width / length) ** 2
    state.covariance[4, 4] = 0.0 if state.is_line else (1 + 10 * abs(state.k) + 1e7 * width / (tesla * length**2)) ** 2
    state.chi2 = state.nonlinearity = state.crossed = state.xi = 0.0
    state.saw_field, previous, gap = 0, start, _NO_GAP
    for number in range(len(hits)):
        index = number if state.sense > 0 else len(hits) - 1 - number
        hit = hits[index]
        point, solid = (hit.x, hit.y, hit.z), placements[hit.place]
        first, second = _measured_axes(solid, hit)
        normal = cross(first, second)
        if not approach(state, track, tables, point, _NONE, normal, 0.0, gap):
            return _LOST
        goes_direct = number < len(hits) - 1 and hits[index + (state.sense > 0)].is_direct > 0
        if gap >= 0 or goes_direct:
            cross_layer(state, track, tables, hit, gap >= 0, goes_direct)
        errors = plus(_NONE, solid.resolution_1, first), plus(_NONE, solid.resolution_2, second), _NONE
        _measure(state, track, (hit.measured[0], hit.measured[1], hit.measured[2]), errors)
        way = between(previous, hit)
        chord = math.sqrt(dot(way, way))
        a, b = _follow(state, track, point, chord)
        if number == 1 and state.aims_left and a * a + b * b > _POOR_AIM**2:  # As across a dipole.
            state.aims_left -= 1
            track.ux, track.uy, track.uz = unit(plus(plus(aim[2], a, aim[0]), b, aim[1]))
            return _AIMED_ANEW
        if number > 1 or len(hits) == 2:
            error = (a * a + b * b) * chord / max(_width(placements, hit), state.floor)
            state.nonlinearity = max(state.nonlinearity, error)
        if goes_direct:
            gap = solid.mother
        else:
            return_to_plane(state, track, solid, point, normal)
            track.place, gap = hit.place, _NO_GAP
        previous = hit
    return _ARRIVED if math.isfinite(state.chi2) else _LOST


@subroutine
def _turn_round(state: Record, track: Record) -> None:
    """Take the estimate as the reference of a pass the other way."""
    _recentre(state, track)
    track.ux, track.uy, track.uz = -track.ux, -track.uy, -track.uz
    state.k, state.sense = -(state.k + state.deviation[4]), -state.sense


@subroutine
def _sensor_lengths(track: Record, tables: Tables, hits: Array, k: float) -> float:
    """A first guess at `state.ahead`."""
    total = 0.0
    for number in range(len(hits)):
        matter = tables.placements[hits[number].place].matter
        if matter != VACUUM:
            total += hits[number].path / tables.matter[matter].radiation_length / (1 + (number == len(hits) - 1))
    return total * over_beta2(track, k)


@subroutine
def _fit(state: Record, track: Record, tables: Tables, hits: Array, seed: float, point: Vector, line: Vector) -> int:
    """Leave the estimate at the closest approach to the reference, heading backwards. A line keeps its seed of k."""
    placements, whole = tables.placements, between(hits[0], hits[-1])
    state.floor = _EXACT * math.sqrt(dot(whole, whole))
    state.sense, state.ahead = 1.0 if state.is_line else -1.0, _sensor_lengths(track, tables, hits, seed)
    _seed(state, track, placements, hits, seed)
    attempt, state.aims_left = -1, 4
    while attempt < _MOST_ROUNDS - 1:
        u, start_k = (track.ux, track.uy, track.uz), state.k
        outcome = _filter(state, track, tables, hits)
        if outcome == _LOST:
            return DIVERGED
        if outcome == _AIMED_ANEW:
            state.k = start_k
            continue
        if state.sense > 0:
            _turn_round(state, track)
            continue
        attempt += 1
        if not state.is_line and (len(hits) < 3 or not state.saw_field):
            return NEEDS_THREE if state.saw_field else LINE
        change, sigma = abs(state.deviation[4]), math.sqrt(abs(state.covariance[4, 4]))
        is_linear = change < 0.0503 * max(abs(state.k), sigma) and state.nonlinearity < 0.303
        if not (state.is_line or is_linear or (attempt and change < (0.103 if attempt < 4 else 1.0) * sigma)):
            _turn_round(state, track)
            continue
        _recentre(state, track)
        state.k += state.deviation[4]
        start_k *= state.k / (state.k - state.deviation[4]) if state.k != state.deviation[4] else 1.0
        state.deviation[4] = 0.0
        within_first = hits[0].path / 2 * (hits[0].path < state.floor / _EXACT)
        if not approach(state, track, tables, point, line, _NONE, within_first, _NO_GAP):
            return DIVERGED
        if attempt > 3 or not state.scattering or abs(state.crossed - state.ahead) <= 0.303 * state.crossed / len(hits):
            return DIVERGED if state.chi2 > _ABSURD_CHI2 * len(hits) else LINE if state.is_line else HELIX
        state.ahead, state.k = state.crossed, start_k
        track.ux, track.uy, track.uz = u
    return DIVERGED


@subroutine
def _covariance(state: Record, offset: int, a: Vector) -> float:
    """The variance of the offset (0) or the slope (2) along a vector of the frame."""
    c, i, j = state.covariance, offset, offset + 1
    return float(a[0] * a[0] * c[i, i] + 2 * a[0] * a[1] * c[i, j] + a[1] * a[1] * c[j, j])


@subroutine
def _store(state: Record, track: Record, result: Record) -> None:
    """Turn the estimate forwards again."""
    u = (-track.ux, -track.uy, -track.uz)
    side = unit((-u[1], u[0] + 1e-30, 0.0))
    down, side = in_frame(state, track, cross(side, u)), in_frame(state, track, side)
    result.x, result.y, result.z = track.x, track.y, track.z
    result.ux, result.uy, result.uz = u
    result.k, result.chi2, result.v_k = -(state.k + state.deviation[4]), state.chi2, state.covariance[4, 4]
    result.v_theta, result.v_phi = _covariance(state, 2, down), _covariance(state, 2, side)
    result.v_down, result.v_side = _covariance(state, 0, down), _covariance(state, 0, side)
    result.k_theta = down[0] * state.covariance[2, 4] + down[1] * state.covariance[3, 4]


@subroutine
def _field_at(track: Record, placements: Array, point: Vector) -> Vector:
    track.x, track.y, track.z, track.place = point[0], point[1], point[2], WORLD
    track.ux, track.uy, track.uz, track.last_place = 0.0, 0.0, 1.0, WORLD
    locate_straight(placements, track, False)
    return field_of(placements[max(track.place, WORLD)])


def _compile(digest: str) -> Callable[..., None]:
    """Numba's cache is keyed by the closure, so with the digest it notices a change in any subroutine."""

    def fit_tracks(
        states: Array,
        tracks: Array,
        tables: Tables,
        all_hits: Array,
        starts: Indices,
        given: Floats,
        constraint: Floats,
        has_field: bool,
        results: Array,
    ) -> None:
        """Fit the hits from each start to the next. `given` has the rows of GIVEN, and `constraint` widths or none."""
        _ = digest
        state, track, placements = states[0], tracks[0], tables.placements
        known, field = (math.nan, math.nan, math.nan), _NONE
        for number in range(len(results)):
            hits, result = all_hits[starts[number] : starts[number + 1]], results[number]
            hits = hits[: _outgoing(hits)]
            result.hits, result.outcome = len(hits), TOO_FEW_HITS
            if len(hits) < 2:
                continue
            point = (given[3, number], given[4, number], given[5, number])
            if point != known:
                known, field = point, _field_at(track, placements, point)
            line = unit(field) if dot(field, field) > 0 else _NONE
            track.mass, track.charge = given[0, number], abs(given[1, number])
            track.pid = 11 if track.mass < 1e-3 else 0
            state.is_line, is_retry = not has_field, False
            while True:
                seed = (0.0 if is_retry else _circle(placements, hits)) or given[6, number]
                seed = track.charge / given[2, number] if state.is_line else seed
                result.outcome = _fit(state, track, tables, hits[: result.hits], seed, point, line)
                if result.outcome == LINE and not state.is_line:
                    state.is_line = 1
                elif result.outcome == DIVERGED and has_field and (not is_retry or result.hits > 3):
                    result.hits -= is_retry  # The last hit is the likeliest to graze its layer.
                    state.is_line, is_retry = 0, True
                else:
                    break
            if dot(line, line) > 0 and not state.is_line:
                u = (track.ux, track.uy, track.uz)
                slide(state, track, plus(u, -dot(u, line), line), field_of(placements[max(track.place, WORLD)]))
            if len(constraint):
                errors = (constraint[0], 0.0, 0.0), (0.0, constraint[1], 0.0), (0.0, 0.0, constraint[2])
                _measure(state, track, point, errors)
                _recentre(state, track)
            _store(state, track, result)

    return compiled(fit_tracks, allocates=False)


fit_tracks = _compile(source_digest("detector/fit_tracks/*.py", *SOURCES))
