"""Finds the group of each reference patch within a window.

The window is cut into *panels* of candidates: ROWS along y, and one in each lane along x. The rows
of a panel share most of what they read. The panels near the reference are measured first, and bound
the distance of the last member. Any other is given up as soon as all its candidates exceed that.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import ranged_jobs, run_jobs
from nlm_gpu._backends.cpu.selection import NO_LIMIT, ROUGHLY, pick_least, rough_limit
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_empty, with_slack
from nlm_gpu._backends.patch_groups import Matches, Matching, offsets_in

ROWS = 8
_PANEL = ROWS * LANES
_NEAR, _PER_PLANE = 5, 3  # In pixels from the reference to a panel, and what a plane counts as.
_PRODUCTS_PER_JOB = 2**26
_INFINITY = np.float32(np.inf)


class _WindowSearch(NamedTuple):
    """What all references share."""

    values: Array
    tops: Array  # The offsets of the columns of a patch.
    down: tuple[int, ...]  # As long as a column. The compiler knows the length of a tuple.
    shape: Triple
    last: Triple  # Corner.
    radii: Triple
    locality: np.float32


def match_patches(planes: Array, matching: Matching, threads: int) -> Iterator[Matches]:
    shape, (side_z, side_y, side_x) = planes.shape[1:], matching.sides
    search = _WindowSearch(
        with_slack(planes, ROWS),
        offsets_in((len(planes), side_z, 1, side_x), planes.shape),
        (0,) * side_y,
        shape,
        (shape[0] - side_z, shape[1] - side_y, shape[2] - side_x),
        matching.radii,
        np.float32(matching.locality),
    )
    depth, height, width = matching.window(shape)
    panels = depth * math.ceil(height / ROWS) * math.ceil(width / LANES)

    def match(start: int, stop: int, first: int, found: Matches) -> None:
        scratch = np.empty(panels, np.int64), *(aligned_empty(panels * _PANEL) for _ in range(2))
        rows = found.members[start:stop], found.distances[start:stop]
        _match(search, matching.corners, first + start, *scratch, *rows)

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
    search: _WindowSearch,
    corners: tuple[Array, Array, Array],
    first: int,
    starts: Array,
    near: Array,
    measured: Array,
    members: Array,
    distances: Array,
) -> None:
    was_flushing, guess, pitch = simd.flush_denormals(True), 0, search.shape[2]
    for group in range(len(members)):
        row, column = divmod(first + group, len(corners[2]))
        plane, row = divmod(row, len(corners[1]))
        corner, bound = (corners[0][plane], corners[1][row], corners[2][column]), NO_LIMIT
        for is_whole in range(2):
            length = _measure_window(search, corner, is_whole, bound, near, starts, measured)
            if not is_whole:
                guess = bound = rough_limit(near[:length], members.shape[1], guess)
        filled, _ = pick_least(measured[:length], bound - ROUGHLY, members[group])
        for n in range(filled):
            place: Any = np.uint32(members[group, n])
            row, column = place // LANES % ROWS, place % LANES
            distances[group, n] = measured[place]
            members[group, n] = starts[place // _PANEL] + row * pitch + column
        for n in range(filled, members.shape[1]):
            members[group, n], distances[group, n] = _raster(search, corner), np.inf
    simd.flush_denormals(was_flushing)


@helper
def _raster(search: _WindowSearch, corner: Triple) -> int:
    return (corner[0] * search.shape[1] + corner[1]) * search.shape[2] + corner[2]


@helper
def _measure_window(
    search: _WindowSearch,
    corner: Triple,
    is_whole: int,
    bound: int,
    near: Array,
    starts: Array,
    measured: Array,
) -> int:
    """Fill `near`, or else list all the panels that count, in raster order. Return the length."""
    (z, y, x), radii, last = corner, search.radii, search.last
    bottom, right = min(y + radii[1], last[1]), min(x + radii[2], last[2])
    target, length, copied = measured if is_whole else near, 0, 0
    for plane in range(max(z - radii[0], 0), min(z + radii[0], last[0]) + 1):
        for row in range(max(y - radii[1], 0), bottom + 1, ROWS):
            for column in range(max(x - radii[2], 0), right + 1, LANES):
                gaps = _gap(row - y, ROWS) + _gap(column - x, LANES)
                is_near, first = gaps + _PER_PLANE * abs(plane - z) <= _NEAR, (plane, row, column)
                if is_whole:
                    starts[np.uint64(length) // _PANEL] = _raster(search, first)
                if is_whole and is_near:
                    for at in range(0, _PANEL, LANES):
                        store(target, length + at, load(near, copied + at))
                    length, copied = length + _PANEL, copied + _PANEL
                elif is_whole or is_near:
                    length += _measure(search, corner, first, bottom, right, bound, target[length:])
    return length


@helper
def _gap(first: int, count: int) -> int:
    """From 0 to the nearest of so many numbers."""
    return max(first, 1 - first - count, 0)


@helper
def _measure(
    search: _WindowSearch,
    corner: Triple,
    first: Triple,
    bottom: int,
    right: int,
    bound: int,
    target: Array,
) -> int:
    """Write the distances of one panel. Return their number, or 0 if none is below the bound."""
    (z, y, x), (plane, row, column), locality = corner, first, search.locality
    along = simd.lane_numbers() + (column - x)
    cost = simd.multiply_add(along, along, (plane - z) * (plane - z)) * locality
    cost = cost + simd.keep_below(np.inf, right - x, along)
    steps, share = np.float32(_gap(row - y, ROWS)), 1 / (len(search.tops) * len(search.down))
    least_cost, sums = cost + steps * steps * locality, simd.registers(ROWS)
    reference, start = _raster(search, corner), _raster(search, first)
    for top in search.tops:
        _add_squares(
            sums, search.values, search.down, search.shape[2], reference + top, start + top
        )
        least = sums[0]
        for n in range(1, ROWS):
            least = simd.minimum(least, sums[n])
        if not simd.lanes_below(simd.multiply_add(least, share, least_cost), bound):
            return 0
    for n in range(ROWS):
        steps = np.float32(row + n - y)
        own = cost + (steps * steps * locality if row + n <= bottom else _INFINITY)
        store(target, n * LANES, simd.multiply_add(sums[n], share, own))
    return _PANEL


@intrinsic
def _add_squares(_: Any, sums: Any, values: Any, down: Any, pitch: Any, own: Any, at: Any) -> Any:
    """Of one column of a patch. It is unrolled here, or LLVM would load a row for each sum."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        registers, array, _, step, reference, start = arguments

        def row(first: Any, y: int, lanes: int) -> Any:
            place = builder.add(first, builder.mul(step, step.type(y)))
            return simd.emit_load(context, builder, values, array, place, lanes)

        column = [row(reference, y, 1) for y in range(len(down))]
        column = [simd.emit_lanes(builder, one, one, [0] * LANES) for one in column]
        for y in range(ROWS + len(down) - 1):
            candidates = row(start, y, LANES)
            for n in range(max(y - len(down) + 1, 0), min(y + 1, ROWS)):
                slot = builder.gep(registers, [step.type(n)])
                difference = builder.fsub(candidates, column[y - n])
                total = simd.emit_multiply_add(builder, difference, difference, builder.load(slot))
                builder.store(total, slot)
        return context.get_dummy_value()

    return types.none(sums, values, down, types.intp, types.intp, types.intp), lower
