"""The compiled loop over primaries, and the memory that it writes to."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcframe.arrays import Array, Floats
from mcframe.detector.transport import records
from mcframe.detector.transport.charged import follow_charged
from mcframe.detector.transport.photons import follow_neutral
from mcframe.detector.transport.records import WORLD, Outputs, Record, Tables
from mcframe.detector.transport.scoring import finish_hits, note_step
from mcframe.detector.transport.secondaries import STACK_SIZE
from mcframe.numerics.compiled import compiled, source_digest, subroutine
from mcframe.numerics.splitmix import GAMMA, mix

_MOST_ROOM_AHEAD = 1 << 20


class Settings(NamedTuple):
    max_angle: float
    world_margin: float  # The world reaches this many times as far as the vertex, at least.
    straggling: bool
    scattering: bool
    keeps_steps: bool
    keeps_escaped: bool


@subroutine
def _start(track: Record, primaries: Floats, column: int) -> None:
    """Read a primary, whose fields are as in PRIMARY_ROWS."""
    track.x, track.y, track.z = primaries[0, column], primaries[1, column], primaries[2, column]
    px, py, pz = primaries[4, column], primaries[5, column], primaries[6, column]
    track.time, track.mass, track.charge = primaries[3, column], primaries[7, column], primaries[8, column]
    track.pid, track.place, track.last_place, track.is_primary = int(primaries[9, column]), WORLD, WORLD, 1
    p2 = px * px + py * py + pz * pz
    p, track.clearance = math.sqrt(p2), 0.0
    track.ux, track.uy, track.uz = (px / p, py / p, pz / p) if p > 0 else (0.0, 0.0, 1.0)
    track.kinetic = p if track.mass == 0 else p2 / (math.sqrt(p2 + track.mass * track.mass) + track.mass)


def _compile(digest: str) -> Callable[..., int]:
    """The loop. Numba's cache is keyed by its closure, so with the digest it notices a change in any subroutine."""

    def run(
        states: Array,
        primaries: Floats,
        keys: Array,
        first: int,
        tracks: Array,
        tables: Tables,
        outputs: Outputs,
        tallies: Floats,
    ) -> int:
        """Follow the primaries from `first` on. Returns the first for which the outputs had no room."""
        _ = digest
        state, track, stack, world = states[0], tracks[0], tracks[1:], tables.placements[WORLD]
        for column in range(first, keys.shape[1]):
            before = (state.hits, state.steps, state.leaving)
            seed = mix(mix(mix(keys[0, column]) + keys[1, column]) + keys[2, column] * GAMMA)
            state.counter, state.primary, state.first_hit, state.track, state.flags = seed, column, state.hits, 0, 0
            state.deposited = state.escaped = state.grams = state.radiation_lengths = state.unrecorded = 0.0
            state.proper_time, state.collisions, state.away = 0.0, 0.0, math.inf
            _start(track, primaries, column)
            distance = math.sqrt(track.x * track.x + track.y * track.y + track.z * track.z)
            world.half_x = world.half_y = world.half_z = max(world.thickness / 2, state.world_margin * distance)
            while True:
                note_step(state, outputs.steps, track)
                if track.charge == 0:
                    follow_neutral(state, track, stack, tables, outputs)
                else:
                    follow_charged(state, track, stack, tables, outputs)
                if state.waiting == 0:
                    break
                state.waiting -= 1
                state.track += 1
                tracks[0] = stack[state.waiting]
            finish_hits(state, outputs.hits, tables.placements)
            # The last column takes what does not fit, so nothing that is kept may lie in it.
            is_full = state.hits >= outputs.hits.shape[1] or state.steps >= outputs.steps.shape[1]
            if is_full or state.leaving >= outputs.escaped.shape[1]:
                state.hits, state.steps, state.leaving = before
                return column
            sums = (state.deposited, state.escaped, state.grams, state.radiation_lengths, state.proper_time)
            for row, value in enumerate((*sums, state.collisions, float(state.flags))):
                tallies[row, column] = value
        return int(keys.shape[1])

    return compiled(run, allocates=False)


_run = _compile(source_digest(*records.SOURCES))


def transport(
    tables: Tables, settings: Settings, primaries: Floats, keys: Array, reserve: Callable[[int], None]
) -> tuple[dict[str, Floats], ...]:
    """Follow some primaries, and return their tallies, hits, steps and escaped particles, each by field.

    `keys` has three whole numbers for each, which decide its random numbers; `primaries` may have padding.
    `reserve` is told how many rows are expected before more memory is taken.
    """
    size = keys.shape[1]
    states: Any = np.zeros(1, records.STATE)
    for name, value in settings._asdict().items():
        states[name] = value
    tables = tables._replace(placements=tables.placements.copy())  # The loop sets the size of the world.
    tracks, tallies = np.empty(STACK_SIZE + 1, records.TRACK), records.padded_rows(len(records.TALLIES), size)
    names = (records.HIT_ROWS, records.STEP_ROWS, records.ESCAPED_ROWS)
    outputs, done = [np.empty((len(rows), 1024)) for rows in names], 0
    while True:
        start, done = done, _run(states, primaries, keys, done, tracks, tables, Outputs(*outputs), tallies)
        counts = [int(states[name][0]) for name in ("hits", "steps", "leaving")]
        if done == size:
            filled = [tallies[:, :size], *(output[:, :count] for output, count in zip(outputs, counts, strict=True))]
            return tuple(dict(zip(*each, strict=True)) for each in zip((records.TALLIES, *names), filled, strict=True))
        expected = [count * size // max(done, 1) for count in counts]
        reserve(max(*expected, 2 * max(each.shape[1] for each in outputs) * (done == start)))
        for number, (old, count) in enumerate(zip(outputs, counts, strict=True)):
            # Pages that are never written to take no memory.
            room = max(2 * old.shape[1], min(expected[number] * 5 // 4, _MOST_ROOM_AHEAD))
            outputs[number] = np.empty((len(old), room))
            outputs[number][:, :count] = old[:, :count]
