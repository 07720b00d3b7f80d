"""Finds the group of each reference patch within a window.

The window is cut into *panels* of candidates: ROWS along y, and one in each lane along x. The rows
of a panel share most of what they read.
"""

import math
from collections.abc import Iterator

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import ranged_jobs, run_jobs
from nlm_gpu._backends.cpu.selection import pick_least
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_empty, with_slack
from nlm_gpu._backends.patch_groups import Matches, Matching, offsets_in

ROWS = 8
_PANEL = ROWS * LANES
_PRODUCTS_PER_JOB = 2**25
_INFINITY = np.float32(np.inf)


def match_patches(planes: Array, matching: Matching, threads: int) -> Iterator[Matches]:
    values, shape, (side_z, side_y, side_x) = (
        with_slack(planes, ROWS),
        planes.shape[1:],
        matching.sides,
    )
    # A tuple's length is known to the compiler, which then unrolls the loops down a patch.
    patch = offsets_in((len(planes), side_z, 1, side_x), planes.shape), (0,) * side_y
    room = tuple(length - side for length, side in zip(shape, matching.sides, strict=True))
    depth, height, width = matching.window(shape)
    panels = depth * math.ceil(height / ROWS) * math.ceil(width / LANES)
    window = (shape, room, matching.radii, np.float32(matching.locality))

    def match(start: int, stop: int, first: int, found: Matches) -> None:
        scratch = np.empty(panels, np.int64), aligned_empty(panels * _PANEL)
        rows = found.members[start:stop], found.distances[start:stop]
        _match(values, *patch, matching.corners, first + start, *window, *scratch, *rows)

    per_job = _PRODUCTS_PER_JOB // (panels * _PANEL * len(planes) * math.prod(matching.sides))
    for batch in matching.batches():
        members = np.empty((len(batch), matching.group), np.int32)
        found = Matches(
            members, np.empty_like(members, np.float32), len(batch) / matching.references
        )
        run_jobs(ranged_jobs(match, len(batch), per_job, batch.start, found), threads, None)
        yield found


@kernel
def _match(
    values: Array,
    tops: Array,
    down: tuple[int, ...],
    corners: tuple[Array, Array, Array],
    first: int,
    shape: Triple,
    room: Triple,
    radii: Triple,
    locality: float,
    starts: Array,
    measured: Array,
    members: Array,
    distances: Array,
) -> None:
    """`tops` are the offsets of the columns of a patch, and `down` is as long as one of those."""
    was_flushing, limit, pitch = simd.flush_denormals(True), 0, shape[2]
    for group in range(len(members)):
        row, column = divmod(first + group, len(corners[2]))
        plane, row = divmod(row, len(corners[1]))
        z, y, x = corners[0][plane], corners[1][row], corners[2][column]
        reference, panels = (z * shape[1] + y) * pitch + x, 0
        bottom, right = min(y + radii[1], room[1]), min(x + radii[2], room[2])
        for plane in range(max(z - radii[0], 0), min(z + radii[0], room[0]) + 1):
            for row in range(max(y - radii[1], 0), bottom + 1, ROWS):
                for column in range(max(x - radii[2], 0), right + 1, LANES):
                    starts[panels] = (plane * shape[1] + row) * pitch + column
                    sums = simd.registers(ROWS)
                    _add_squares(sums, values, tops, down, pitch, reference, starts[panels])
                    along = simd.lane_numbers() + (column - x)
                    cost = simd.multiply_add(along, along, (plane - z) * (plane - z)) * locality
                    cost = cost + simd.keep_below(np.inf, right - x, along)
                    for n in range(ROWS):
                        steps = np.float32(row + n - y)
                        own = cost + (steps * steps * locality if row + n <= bottom else _INFINITY)
                        distance = simd.multiply_add(sums[n], 1 / (len(tops) * len(down)), own)
                        store(measured, panels * _PANEL + n * LANES, distance)
                    panels += 1
        filled, limit = pick_least(measured[: panels * _PANEL], limit, members[group])
        for n in range(filled):
            place = members[group, n]
            distances[group, n] = measured[place]
            members[group, n] = (
                starts[place // _PANEL] + place // LANES % ROWS * pitch + place % LANES
            )
        for n in range(filled, members.shape[1]):
            members[group, n], distances[group, n] = reference, np.inf
    simd.flush_denormals(was_flushing)


@helper
def _add_squares(
    sums: Array,
    values: Array,
    tops: Array,
    down: tuple[int, ...],
    pitch: int,
    reference: int,
    start: int,
) -> None:
    for top in tops:
        for y in range(len(down)):
            own = simd.splat(values[np.uint64(reference + top + y * pitch)])
            for n in range(ROWS):
                difference = load(values, start + top + (y + n) * pitch) - own
                sums[n] = simd.multiply_add(difference, difference, sums[n])
