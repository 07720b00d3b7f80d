"""Shrinks the blocks of one level of the refinement, one block in each lane."""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import block_dct, simd
from nlm_gpu._backends.cpu.block_dct import SLOT
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.simd import LANES, load, multiply_add, store
from nlm_gpu._backends.refinement import (
    COEFFICIENTS,
    COLOUR_PRIOR,
    LARGEST_GUIDE,
    LARGEST_RESIDUAL,
    OPINION_GAIN,
    UNITS_AT_ONCE,
)

# Slots of the scratch array. Those of a version hold its three channels.
_PILOT, _RESIDUAL, _OPINION, _LUMINANCE, _GUIDE, _TERMS, _FEATURES, _BLOCK_BIASES = (
    SLOT * n for n in (0, 3, 6, 9, 10, 11, 15, 25)
)
SCRATCH = _BLOCK_BIASES + SLOT
_END = COEFFICIENTS * LANES
_HIDDEN = 2 * UNITS_AT_ONCE  # Registers.


@kernel
def shrink_blocks(
    pilot: Array,
    others: Array,
    sums: Array,
    versions: int,
    strides: Array,
    corners: Array,
    runs: Array,
    lines: Array,
    taper: Array,
    mixes: Array,
    networks: Array,
    sizes: Array,
    scratch: Array,
) -> None:
    """Add the blocks' changes to `sums`, which is laid out like the pilot.

    `strides` (of a version and a channel), `corners` and `runs` have a row for the pilot and one
    for the others. `mixes` is the mix and its inverse. The rest is what `packed` makes.
    """
    was_flushing = simd.flush_denormals(True)
    channels, is_cube = len(sizes), len(lines) > 16
    for first in range(0, corners.shape[1], LANES):
        for version in range(versions):
            row, planes = (1, others) if version else (0, pilot)
            for channel in range(channels):
                slot, start = (
                    (3 * version + channel) * SLOT,
                    (version - 1) * strides[row, 0] + channel * strides[row, 1],
                )
                block_dct.read_blocks(planes, start, corners[row, first:], runs[row], scratch, slot)
                block_dct.transform(scratch, slot, lines, is_cube)
            _mix(scratch, 3 * version * SLOT, mixes[0])
        for channel in range(channels):
            network, (units, features, terms) = networks[channel], sizes[channel]
            _describe(scratch, channel, versions > 2, network, lines, is_cube)
            _evaluate(scratch, _RESIDUAL + channel * SLOT, network, units, features, terms)
            if channel == 0 and channels > 1:
                _keep_luminance(scratch, network)
        _mix(scratch, _RESIDUAL, mixes[1])
        for channel in range(channels):
            slot, start = _RESIDUAL + channel * SLOT, channel * strides[0, 1]
            block_dct.transform_back(scratch, slot, lines, is_cube)
            block_dct.add_blocks(scratch, slot, taper, sums, start, corners[0, first:], runs[0])
    simd.flush_denormals(was_flushing)


@helper
def _mix(scratch: Array, slot: int, matrix: Array) -> None:
    for at in range(slot, slot + _END, LANES):
        a = load(scratch, at)
        if len(matrix) == 1:
            store(scratch, at, a * matrix[0, 0])
            continue
        b, c = load(scratch, at + SLOT), load(scratch, at + 2 * SLOT)
        for n in range(3):
            mixed = multiply_add(c, matrix[n, 2], multiply_add(b, matrix[n, 1], a * matrix[n, 0]))
            store(scratch, at + n * SLOT, mixed)


@helper
def _describe(
    scratch: Array, channel: int, has_opinion: bool, network: Array, lines: Array, is_cube: bool
) -> None:
    """Fill the slots of the features and the terms."""
    slope = _colour_slope(scratch, channel, network) if channel else simd.splat(0)
    more = 1 if channel else 0
    for k in range(COEFFICIENTS):
        at, scale = k * LANES, network[np.uint64(k)]
        own = load(scratch, _PILOT + channel * SLOT + at)
        r = _clipped(
            (load(scratch, _RESIDUAL + channel * SLOT + at) - own) * scale, LARGEST_RESIDUAL
        )
        pilot = own * scale
        if channel:
            prediction = load(scratch, _GUIDE + at) * slope
            t, pilot = _soft(prediction), pilot - prediction
            store(scratch, _TERMS + 2 * SLOT + at, t)
            store(scratch, _FEATURES + 6 * SLOT + at, t * r)
        s = _soft(pilot)
        if has_opinion:
            q = _soft(
                (load(scratch, _OPINION + channel * SLOT + at) - own) * (scale * OPINION_GAIN)
            )
            store(scratch, _TERMS + (2 + more) * SLOT + at, q)
            store(scratch, _FEATURES + (5 + 2 * more) * SLOT + at, simd.absolute(q))
            store(scratch, _FEATURES + (6 + 2 * more) * SLOT + at, q * r)
            store(scratch, _FEATURES + (7 + 2 * more) * SLOT + at, q * s)
        store(scratch, _TERMS + at, r)
        store(scratch, _TERMS + SLOT + at, s)
        store(scratch, _FEATURES + at, simd.absolute(s))
        store(scratch, _FEATURES + SLOT + at, r * r)
        store(scratch, _FEATURES + 2 * SLOT + at, s * r)
    for slot in range(_FEATURES, _FEATURES + 2 * SLOT, SLOT):
        block_dct.add_neighbours(scratch, slot, slot + 3 * SLOT, lines, is_cube)


@helper
def _colour_slope(scratch: Array, channel: int, network: Array) -> Any:
    """This also fills the slot of the guide."""
    product, energy = simd.splat(0), simd.splat(COLOUR_PRIOR)
    for k in range(COEFFICIENTS):
        at, scale = k * LANES, network[np.uint64(k)]
        guide = _clipped(load(scratch, _LUMINANCE + at) * scale, LARGEST_GUIDE)
        both = load(scratch, _PILOT + channel * SLOT + at) + load(
            scratch, _RESIDUAL + channel * SLOT + at
        )
        product, energy = (
            multiply_add(guide, both * scale, product),
            multiply_add(guide, guide, energy),
        )
        store(scratch, _GUIDE + at, guide)
    return product / (energy + energy)


@helper
def _keep_luminance(scratch: Array, network: Array) -> None:
    for k in range(COEFFICIENTS):
        at = k * LANES
        luminance = load(scratch, _PILOT + at) + load(scratch, _RESIDUAL + at)
        store(scratch, _LUMINANCE + at, luminance)
        store(
            scratch,
            _FEATURES + 5 * SLOT + at,
            simd.absolute(_soft(luminance * network[np.uint64(k)])),
        )


@helper
def _evaluate(
    scratch: Array, target: int, network: Array, units: int, features: int, terms: int
) -> None:
    """Write the change of each coefficient. Two go together, to share the loads of the weights."""
    weights = COEFFICIENTS * (2 + units)
    of_means, gains = weights + units * features, weights + 2 * units * features
    _weigh_means(scratch, network[of_means:], units, features)
    for k in range(0, COEFFICIENTS, 2):
        at, changes = k * LANES, simd.registers(2)
        for unit in range(0, units, UNITS_AT_ONCE):
            hidden = simd.registers(_HIDDEN)
            for n in range(UNITS_AT_ONCE):
                shared = load(scratch, _BLOCK_BIASES + (unit + n) * LANES)
                for m in range(2):
                    hidden[2 * n + m] = (
                        shared + network[np.uint64((2 + unit + n) * COEFFICIENTS + k + m)]
                    )
            for feature in range(features):
                slot, row = _FEATURES + feature * SLOT + at, weights + feature * units + unit
                for n in range(_HIDDEN):
                    value = load(scratch, slot + n % 2 * LANES)
                    hidden[n] = multiply_add(value, network[np.uint64(row + n // 2)], hidden[n])
            for n in range(_HIDDEN):
                hidden[n] = simd.maximum(hidden[n], 0)
            for term in range(terms):
                slot, row = _TERMS + term * SLOT + at, gains + term * units + unit
                for m in range(2):
                    gain = hidden[m] * network[np.uint64(row)]
                    for n in range(1, UNITS_AT_ONCE):
                        gain = multiply_add(hidden[2 * n + m], network[np.uint64(row + n)], gain)
                    changes[m] = multiply_add(gain, load(scratch, slot + m * LANES), changes[m])
        for m in range(2):
            store(
                scratch,
                target + at + m * LANES,
                changes[m] * network[np.uint64(COEFFICIENTS + k + m)],
            )


@helper
def _weigh_means(scratch: Array, of_means: Array, units: int, features: int) -> None:
    for unit in range(units):
        store(scratch, _BLOCK_BIASES + unit * LANES, simd.splat(0))
    for feature in range(features):
        sums = simd.registers(4)
        for at in range(_FEATURES + feature * SLOT, _FEATURES + feature * SLOT + _END, 4 * LANES):
            for n in range(4):
                sums[n] = sums[n] + load(scratch, at + n * LANES)
        mean = (sums[0] + sums[1] + sums[2] + sums[3]) * (1 / COEFFICIENTS)
        for unit in range(units):
            at, weight = _BLOCK_BIASES + unit * LANES, of_means[np.uint64(feature * units + unit)]
            store(scratch, at, multiply_add(mean, weight, load(scratch, at)))


@helper
def _soft(values: Any) -> Any:
    return values / (simd.absolute(values) + 1)


@helper
def _clipped(values: Any, limit: float) -> Any:
    return simd.minimum(simd.maximum(values, -limit), limit)
