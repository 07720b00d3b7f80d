"""Measures the distances between a few pixels and a batch of candidates, one to a lane.

Differences are taken directly: |a|² + |b|² - 2ab would cancel on bright data.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.interface import Descriptors

AT_ONCE = LANES // 4  # Pixels. Their distances fill half of the registers.
_VECTORS = 4
BATCH = _VECTORS * LANES
_DISTANCES = AT_ONCE * _VECTORS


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
