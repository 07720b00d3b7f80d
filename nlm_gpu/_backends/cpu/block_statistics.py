"""Makes the table that `_backends/block_table.py` defines, with one block in each lane.

A *layer* is a channel of an entry, or its difference from the same channel of a repeat. Its *mate*
is the layer that its products are taken with: the next channel, or the channel that it came from.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.samples import take_grid
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BlockBasis, Blocks
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.block_pool import FIELDS, PRESENT, VARIED, pool_blocks
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import ranged_jobs, run_jobs
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_rows, round_up
from nlm_gpu._backends.level_table import HIGHEST, LOWEST, origin_and_unit

_VECTORS_PER_JOB = 64


def block_statistics(blocks: Blocks, levels: Array, threads: int) -> Array:
    basis, (origins, units) = blocks.basis, origin_and_unit(levels)
    grid, corners, steps = _layout(basis, tuple(tuple(starts.tolist()) for starts in blocks.starts))
    layers = np.array(
        [_layers(*entry, grid) for entry in zip(blocks.entries, origins, units, strict=True)]
    )
    with np.errstate(over="ignore", invalid="ignore"):
        limits = (levels[:, [LOWEST, HIGHEST]] - origins[:, None]) / units[:, None]
    limits = (limits + np.array([table.ROUNDING, -table.ROUNDING])).astype(np.float32)
    entries, partners, channels, _ = layers.shape
    layers = layers.reshape(entries, partners * channels, -1)
    fields = np.empty((entries, partners * channels, FIELDS * len(corners)), np.float32)
    vectors = len(corners) // LANES

    def describe(start: int, stop: int) -> None:
        scratch = aligned_rows((channels + 2, len(steps) * LANES))
        for entry in range(start // vectors, -(-stop // vectors)):
            first, last = (min(max(n - entry * vectors, 0), vectors) for n in (start, stop))
            _describe(
                *(first, last, layers[entry], corners, steps, basis.sides, limits[entry]),
                *(*basis.packed, scratch, fields[entry]),
            )

    run_jobs(ranged_jobs(describe, entries * vectors, _VECTORS_PER_JOB), threads, None)
    fields = fields.reshape(entries, partners, channels, FIELDS, -1)
    return pool_blocks(fields, math.prod(map(len, blocks.starts)), threads)


@functools.lru_cache(maxsize=8)
def _layout(
    basis: BlockBasis, starts: tuple[tuple[int, ...], ...]
) -> tuple[list[Array], Array, Array]:
    """The grid that the blocks cover, where in it each starts, and its pixels' steps from there."""
    grid = [
        np.unique(np.add.outer(at, range(n))) for at, n in zip(starts, basis.sides, strict=True)
    ]
    shape = list(map(len, grid))
    corners = np.ravel_multi_index(np.ix_(*map(np.searchsorted, grid, starts)), shape).ravel()
    steps = np.ravel_multi_index(tuple(np.indices(basis.sides)), shape).ravel()
    corners = np.resize(corners, round_up(len(corners), LANES))
    return grid, corners.astype(np.uint64), steps.astype(np.uint64)


def _layers(entry: Sequence[Array], origin: float, unit: float, grid: list[Array]) -> Array:
    """As (partners, channel, pixel)."""
    with np.errstate(over="ignore", invalid="ignore"):  # What overflows is then left out.
        taken = np.array([take_grid(pixels, grid) for pixels in entry])
        floats = np.result_type(taken, np.float32 if 1e-30 < unit < 1e30 else np.float64)
        taken = taken.astype(floats, copy=False)
        np.subtract(taken[0], taken[1:], out=taken[1:])
        taken[0] -= floats.type(origin)
        taken /= floats.type(unit)
        return taken.reshape(*taken.shape[:2], -1).astype(np.float32, copy=False)


@kernel
def _describe(
    start: int,
    stop: int,
    layers: Array,
    corners: Array,
    steps: Array,
    sides: tuple[int, int, int],
    limits: Array,
    cosines: Array,
    weights: Array,
    shares: Array,
    scratch: Array,
    fields: Array,
) -> None:
    """`scratch` has a row for the coefficients of each channel, and two more."""
    channels, count = len(scratch) - 2, len(corners)
    for at in range(start * LANES, stop * LANES, LANES):
        for step in range(len(layers) + channels):
            # The channels are all transformed first, and wait for their mates until the end.
            layer = step if step < len(layers) else step - len(layers)
            row = layer if layer < channels else channels
            if step < len(layers):
                source, target, stride = scratch[channels + 1], scratch[row], len(steps)
                for k in range(len(steps)):
                    for lane in range(LANES):
                        pixel = corners[np.uint64(at + lane)] + steps[k]
                        source[np.uint64(k * LANES + lane)] = layers[layer, pixel]
                _centre(source, limits, weights, fields[layer], at, count)
                for axis in range(3):  # An odd number of passes ends in the layer's own row.
                    stride //= sides[axis]
                    _transform(source, cosines[axis], sides[axis], stride, target)
                    source, target = target, source
            if step >= channels:
                mate = scratch[(layer + (layer < channels)) % channels]
                _add_energies(scratch[row], mate, shares, fields[layer], at, count)


@helper
def _centre(
    blocks: Array, limits: Array, weights: Array, fields: Array, at: int, count: int
) -> None:
    """Take the blocks' levels off them, and note all that needs no cosines."""
    present, level = simd.splat(1.0), simd.splat(0.0)
    lowest = highest = load(blocks, 0)
    for k in range(len(weights)):
        value = load(blocks, k * LANES)
        present = simd.keep_below(present, value * value, table.LARGEST_VALUE**2)
        lowest, highest = simd.minimum(value, lowest), simd.maximum(value, highest)
        level = simd.multiply_add(value, weights[k], level)
    between = second = third = fourth = simd.splat(0.0)
    one, share = simd.splat(1.0), simd.splat(1 / len(weights))
    scale = one / (highest - lowest)  # Or the powers would leave float32's range.
    for k in range(len(weights)):
        value = load(blocks, k * LANES)
        above = simd.keep_below(one, simd.splat(limits[0]), value)
        between = between + simd.keep_below(above, value, simd.splat(limits[1]))
        store(blocks, k * LANES, value - level)
        scaled = (value - level) * scale
        square = scaled * scaled * simd.splat(weights[k])
        second, third = second + square, third + square * scaled
        fourth = fourth + square * scaled * scaled
    store(fields, PRESENT * count + at, present)
    store(fields, VARIED * count + at, simd.keep_below(one, lowest, highest))
    store(fields, table.LEVEL * count + at, level)
    store(fields, table.CLIPPED * count + at, (simd.splat(len(weights)) - between) * share)
    store(fields, table.SKEWNESS * count + at, third / (second * simd.square_root(second)))
    store(fields, table.KURTOSIS * count + at, fourth / (second * second))


@helper
def _transform(source: Array, cosines: Array, side: int, stride: int, target: Array) -> None:
    """Along the axis whose pixels lie `stride` vectors apart."""
    for outer in range(0, len(source) // LANES, side * stride):
        for first in range(outer, outer + stride):
            for order in range(side):
                total = simd.splat(0.0)
                for k in range(side):
                    value = load(source, (first + k * stride) * LANES)
                    total = simd.multiply_add(value, cosines[order, k], total)
                store(target, (first + order * stride) * LANES, total)


@helper
def _add_energies(
    own: Array, mate: Array, shares: Array, fields: Array, at: int, count: int
) -> None:
    for row in range(len(shares)):
        energy = product = simd.splat(0.0)
        for k in range(shares.shape[1]):
            if shares[row, k] != 0:
                share = load(own, k * LANES) * simd.splat(shares[row, k])
                energy = energy + share * load(own, k * LANES)
                product = product + share * load(mate, k * LANES)
        first = row // (BANDS + 3) * table.COLUMNS + row % (BANDS + 3)
        store(fields, (first + table.ENERGY) * count + at, energy)
        # Those along the axes spill into columns that are not read from here.
        store(fields, (first + table.SHARED_ENERGY) * count + at, product)
