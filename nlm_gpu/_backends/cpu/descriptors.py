"""Loads descriptors, measures their distances and weighs those, for all searches but the window.

Differences are taken directly: |a|² + |b|² - 2ab would cancel on bright data.
"""

from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.exponential import EXPONENT_UNIT, EXPONENT_ZERO, exp2
from nlm_gpu._backends.cpu.jit import helper
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_zeros
from nlm_gpu._backends.interface import Descriptors, Weighting

AT_ONCE = LANES // 4  # Pixels. Their distances fill half of the registers.
_VECTORS = 4
BATCH = _VECTORS * LANES
_DISTANCES = AT_ONCE * _VECTORS


class PackedDescriptors(NamedTuple):
    """Descriptors that are read a whole vector at a time."""

    data: Array
    bases: Array
    offsets: Array  # Where each vector starts.
    scales: Array  # For every lane of every vector; 0 in lanes that hold no entry.
    lanes: Array  # Where in `scales` each entry went.


def pack(descriptors: Descriptors) -> PackedDescriptors:
    starts: list[int] = []
    lanes = []
    for offset in descriptors.offsets.tolist():
        if not starts or not 0 <= offset - starts[-1] < LANES:
            starts.append(offset)
        lanes.append((len(starts) - 1) * LANES + offset - starts[-1])
    scales = aligned_zeros(len(starts) * LANES)
    scales[lanes] = descriptors.scales
    return PackedDescriptors(
        descriptors.data, descriptors.bases, np.array(starts), scales, np.array(lanes)
    )


@helper
def gather(descriptors: Descriptors, pixels: Array, rows: Array) -> None:
    for i in range(len(pixels)):
        base = descriptors.bases[pixels[i]]
        for k in range(len(descriptors.offsets)):
            at = np.uint64(base + descriptors.offsets[k])  # Spares the test for a negative index.
            rows[i, k] = descriptors.data[at] * descriptors.scales[k]


@helper
def measure_block(pixels: Array, candidates: Array, distances: Array, column: int) -> None:
    """From (pixel, entry) and (entry, candidate) to (pixel, candidate), from this column on."""
    sums = simd.registers(_DISTANCES)
    for k in range(len(candidates)):
        for i in range(AT_ONCE):
            for j in range(_VECTORS):
                difference = load(candidates, k * BATCH + j * LANES) - pixels[i, k]
                at = i * _VECTORS + j
                sums[at] = simd.multiply_add(difference, difference, sums[at])
    for i in range(AT_ONCE):
        for j in range(_VECTORS):
            store(distances[i], column + j * LANES, sums[i * _VECTORS + j])


class Curve(NamedTuple):
    """A `Weighting` in the form that those kernels take."""

    slope: np.float32
    intercept: np.float32
    own_weight: np.float32
    own_follows_best: bool


def as_curve(weighting: Weighting) -> Curve:
    slope, intercept = weighting.exponent_line(1)
    return Curve(
        np.float32(slope * EXPONENT_UNIT),
        np.float32(intercept * EXPONENT_UNIT + EXPONENT_ZERO),
        np.float32(weighting.own_weight),
        weighting.own_follows_best,
    )


@helper
def weigh(distances: Any, curve: Curve) -> Any:
    exponent = simd.multiply_add(distances, curve.slope, curve.intercept)
    return exp2(simd.minimum(exponent, EXPONENT_ZERO))


@helper
def own_weight(best_weight: np.float32, curve: Curve) -> np.float32:
    return max(best_weight, curve.own_weight) if curve.own_follows_best else curve.own_weight
