"""Splits the nodes of one level of a cluster tree."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.packing import PackedDescriptors, pack
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_rows
from nlm_gpu._backends.interface import LLOYD_SAMPLES, LLOYD_STEPS, Descriptors

_NODES_PER_JOB = 64
_MEMBERS_PER_JOB = 2**16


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


def comparison_jobs(
    descriptors: Descriptors, members: Array, nodes: Array, centres: Array, results: Array
) -> list[Job]:
    packed = pack(descriptors)

    def compare(start: int, stop: int) -> None:
        some = slice(start, stop)
        margins, distances = results[:, some]
        _compare(packed, members[some], nodes[some], centres, _rows(3, packed), margins, distances)

    return ranged_jobs(compare, len(members), _MEMBERS_PER_JOB)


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
def _compare(
    packed: PackedDescriptors,
    members: Array,
    nodes: Array,
    centres: Array,
    rows: Array,
    margins: Array,
    distances: Array,
) -> None:
    middle, across, mean = rows[0], rows[1], rows[2]
    for i in range(len(members)):
        if i == 0 or nodes[i] != nodes[i - 1]:
            for k in range(len(packed.lanes)):
                left, right = centres[nodes[i], 0, k], centres[nodes[i], 1, k]
                middle[packed.lanes[k]], across[packed.lanes[k]] = (left + right) / 2, right - left
                mean[packed.lanes[k]] = centres[nodes[i], 2, k]
        base = packed.bases[members[i]]
        lean = distance = simd.splat(0)
        for n in range(len(packed.offsets)):
            at = n * LANES
            point = load(packed.data, base + packed.offsets[n]) * load(packed.scales, at)
            lean = simd.multiply_add(point - load(middle, at), load(across, at), lean)
            from_mean = point - load(mean, at)
            distance = simd.multiply_add(from_mean, from_mean, distance)
        margins[i], distances[i] = 2 * simd.total(lean), simd.total(distance)
