"""Measures and averages the candidates that are listed for each pixel."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.descriptors import (
    Curve,
    PackedDescriptors,
    as_curve,
    own_weight,
    pack,
    weigh,
)
from nlm_gpu._backends.cpu.jit import kernel
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_zeros, round_up
from nlm_gpu._backends.interface import Descriptors, Weighting

_CANDIDATES_PER_JOB = 2**17


def distance_jobs(
    descriptors: Descriptors, pixels: Array, candidates: Array, distances: Array
) -> list[Job]:
    packed = pack(descriptors)

    def measure(start: int, stop: int) -> None:
        some = slice(start, stop)
        own = aligned_zeros(len(packed.scales))
        _measure(packed, pixels[some], candidates[some], own, distances[some])

    return ranged_jobs(measure, len(pixels), _CANDIDATES_PER_JOB // candidates.shape[1])


def list_average_jobs(
    pixels: Array,
    candidates: Array,
    distances: Array,
    values: Array,
    weighting: Weighting,
    result: Array,
) -> list[Job]:
    def average(start: int, stop: int) -> None:
        weights = aligned_zeros(round_up(candidates.shape[1], LANES))
        curve = as_curve(weighting)
        _average(start, stop, pixels, candidates, distances, values, curve, weights, result)

    return ranged_jobs(average, len(pixels), _CANDIDATES_PER_JOB // candidates.shape[1])


@kernel
def _measure(
    packed: PackedDescriptors, pixels: Array, candidates: Array, own: Array, distances: Array
) -> None:
    for row in range(len(pixels)):
        for n in range(len(packed.offsets)):
            store(own, n * LANES, load(packed.data, packed.bases[pixels[row]] + packed.offsets[n]))
        for column in range(candidates.shape[1]):
            if candidates[row, column] < 0:
                distances[row, column] = np.inf
                continue
            base = packed.bases[candidates[row, column]]
            squares = simd.splat(0)
            for n in range(len(packed.offsets)):
                difference = load(packed.data, base + packed.offsets[n]) - load(own, n * LANES)
                difference = difference * load(packed.scales, n * LANES)
                squares = simd.multiply_add(difference, difference, squares)
            distances[row, column] = simd.total(squares)


@kernel
def _average(
    start: int,
    stop: int,
    pixels: Array,
    candidates: Array,
    distances: Array,
    values: Array,
    curve: Curve,
    weights: Array,
    result: Array,
) -> None:
    flushing = simd.flush_denormals(True)
    width = candidates.shape[1]
    for row in range(start, stop):
        for column in range(len(weights)):
            weights[column] = distances[row, column] if column < width else np.inf
        totals = best = simd.splat(0)
        for at in range(0, width, LANES):
            some = weigh(load(weights, at), curve)
            store(weights, at, some)
            totals, best = totals + some, simd.maximum(best, some)
        total = simd.total(totals) + own_weight(simd.largest(best), curve)
        for channel in range(len(values)):
            own, pull = values[channel, pixels[row]], 0.0
            for column in range(width):
                pull += weights[column] * (values[channel, max(candidates[row, column], 0)] - own)
            result[channel, row] = own + pull / total
    simd.flush_denormals(flushing)
