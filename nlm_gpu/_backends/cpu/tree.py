"""Splits the nodes of one level of a cluster tree."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.descriptors import PackedDescriptors, pack
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_rows
from nlm_gpu._backends.interface import Descriptors
from nlm_gpu._backends.tree import AT_HOME, FAR, LLOYD_SAMPLES, LLOYD_STEPS, NEAR, RIGHT, TreeLevel

_NODES_PER_JOB = 64
_STRETCHES_PER_JOB = 128


def two_means_jobs(
    descriptors: Descriptors, members: Array, starts: Array, sizes: Array, centres: Array
) -> list[Job]:
    packed = pack(descriptors)

    def fit(start: int, stop: int) -> None:
        points, means = (_rows(count, packed) for count in (LLOYD_SAMPLES, 5))
        sides = np.empty(LLOYD_SAMPLES, np.float32)
        some = slice(start, stop)
        _two_means(packed, members, starts[some], sizes[some], points, sides, means, centres[some])

    return ranged_jobs(fit, len(starts), _NODES_PER_JOB)


def marking_jobs(
    descriptors: Descriptors,
    level: TreeLevel,
    stretches: Array,
    centres: Array,
    limits: tuple[float, float],
    results: tuple[Array, Array],
) -> list[Job]:
    packed, (marks, tallies) = pack(descriptors), results
    far, near = map(np.float32, limits)

    def mark(start: int, stop: int) -> None:
        some, rows = slice(start, stop), _rows(3, packed)
        _mark(packed, *level[:2], stretches[some], centres, far, near, rows, marks, tallies[some])

    return ranged_jobs(mark, len(stretches), _STRETCHES_PER_JOB)


def selection_jobs(
    members: Array, marks: Array, rows: Array, results: tuple[Array, Array]
) -> list[Job]:
    return ranged_jobs(_select, len(rows), 8 * _STRETCHES_PER_JOB, members, marks, rows, *results)


def _rows(count: int, packed: PackedDescriptors) -> Array:
    return aligned_rows((count, len(packed.scales)))


@kernel
def _two_means(
    packed: PackedDescriptors,
    members: Array,
    starts: Array,
    sizes: Array,
    points: Array,
    sides: Array,
    means: Array,
    centres: Array,
) -> None:
    for node in range(len(starts)):
        size = sizes[node]
        count = min(size, LLOYD_SAMPLES)
        if count == 0:
            continue
        # Points are taken from the first member, so that their sums keep their precision.
        origin = packed.bases[members[starts[node]]]
        for i in range(count):
            jitter = i * 2654435761 % size if size > count else 0
            base = packed.bases[members[starts[node] + (i * size + jitter) // count]]
            for n in range(len(packed.offsets)):
                offset = packed.offsets[n]
                point = load(packed.data, base + offset) - load(packed.data, origin + offset)
                store(points[i], n * LANES, point * load(packed.scales, n * LANES))
            sides[i] = 2 * i >= count
        _update_means(points[:count], sides, means)
        for _ in range(LLOYD_STEPS):
            if not _choose_sides(points[:count], means, sides):
                break
            _update_means(points[:count], sides, means)
        for k in range(len(packed.lanes)):
            lane = packed.lanes[k]
            first = packed.data[origin + packed.offsets[lane // LANES] + lane % LANES]
            for which in range(3):
                centres[node, which, k] = first * packed.scales[lane] + means[which, lane]


@helper
def _update_means(points: Array, sides: Array, means: Array) -> None:
    """Rows of `means`: left, right, all, the point between left and right, the way across."""
    on_right = 0
    for i in range(len(points)):
        on_right += sides[i]
    on_left = len(points) - on_right
    for at in range(0, points.shape[1], LANES):
        total = right = simd.splat(0)
        for i in range(len(points)):
            point = load(points[i], at)
            total, right = total + point, simd.multiply_add(point, sides[i], right)
        left = mean = total * (1 / len(points))
        if on_left and on_right:
            left, right = (total - right) * (1 / on_left), right * (1 / on_right)
        else:
            right = mean
        for row, lanes in enumerate((left, right, mean, (left + right) * 0.5, right - left)):
            store(means[row], at, lanes)


@helper
def _choose_sides(points: Array, means: Array, sides: Array) -> bool:
    """Whether any point changed sides."""
    changed = False
    for i in range(len(points)):
        lean = simd.splat(0)
        for at in range(0, points.shape[1], LANES):
            from_middle = load(points[i], at) - load(means[3], at)
            lean = simd.multiply_add(from_middle, load(means[4], at), lean)
        side = simd.total(lean) > 0
        changed |= side != sides[i]
        sides[i] = side
    return changed


@kernel
def _mark(
    packed: PackedDescriptors,
    members: Array,
    at_home: Array,
    stretches: Array,
    centres: Array,
    far: float,
    near: float,
    rows: Array,
    marks: Array,
    tallies: Array,
) -> None:
    middle, across, mean = rows[0], rows[1], rows[2]
    for stretch in range(len(stretches)):
        node = stretches[stretch, 2]
        for k in range(len(packed.lanes)):
            left, right = centres[node, 0, k], centres[node, 1, k]
            middle[packed.lanes[k]], across[packed.lanes[k]] = (left + right) / 2, right - left
            mean[packed.lanes[k]] = centres[node, 2, k]
        for i in range(stretches[stretch, 0], stretches[stretch, 1]):
            base = packed.bases[members[i]]
            lean = distance = simd.splat(0)
            for n in range(len(packed.offsets)):
                at = n * LANES
                point = load(packed.data, base + packed.offsets[n]) * load(packed.scales, at)
                lean = simd.multiply_add(point - load(middle, at), load(across, at), lean)
                from_mean = point - load(mean, at)
                distance = simd.multiply_add(from_mean, from_mean, distance)
            margin = 2 * simd.total(lean)
            mark = RIGHT * (margin > 0) + NEAR * (abs(margin) < near) + AT_HOME * at_home[i]
            marks[i] = mark + FAR * (simd.total(distance) > far)
            tallies[stretch, marks[i]] += 1


@kernel
def _select(
    start: int,
    stop: int,
    members: Array,
    marks: Array,
    rows: Array,
    selected: Array,
    at_home: Array,
) -> None:
    for row in range(start, stop):
        place, kept, homes = rows[row, 2], rows[row, 3], rows[row, 4]
        for i in range(rows[row, 0], rows[row, 1]):
            if kept >> marks[i] & 1:
                selected[place], at_home[place] = members[i], homes >> marks[i] & 1
                place += 1
