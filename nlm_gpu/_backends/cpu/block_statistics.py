"""Makes the table that `_backends/block_table.py` defines, with one block in each lane.

A *layer* is a channel of an item, or its difference from the same channel of a repeat. Its *mate*
is the layer that its products are taken with: the next channel, or the channel that it came from.
"""

import functools
from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.samples import take_grids
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BlockBasis, Blocks, View
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.block_pool import FIELDS, PRESENT, VARIED, pool_blocks
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import ranged_jobs, run_jobs
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_empty, round_up
from nlm_gpu._backends.level_table import HIGHEST, LOWEST, origin_and_unit

_VECTORS_PER_JOB = 64
_ORDERS_AT_ONCE, _PER_HALF = 4, BANDS + 3
_ROUNDING = np.array([table.ROUNDING, -table.ROUNDING])
_LARGEST_SQUARE = table.LARGEST_VALUE**2


def block_statistics(blocks: Blocks, levels: Array, threads: int) -> tuple[Array, Array]:
    tables, figures = zip(
        *(_of_view(blocks, view, levels, threads) for view in blocks.views), strict=True
    )
    most = max(view.size for view in blocks.views)
    padded = np.zeros((len(levels), len(figures), *figures[0].shape[1:3], most), np.float32)
    for number, some in enumerate(figures):
        padded[:, number, ..., : some.shape[-1]] = some
    return np.stack(tables, axis=1), padded


def _of_view(blocks: Blocks, view: View, levels: Array, threads: int) -> tuple[Array, Array]:
    """The blocks of one item follow those of another, so a batch is just more blocks."""
    basis, (origins, units) = blocks.basis, origin_and_unit(levels)
    positions = (np.asarray(one, np.int64).tobytes() for one in view.grids[0])
    distinct, corners, steps = _layout(basis.sides, *positions)
    taken = [
        take_grids(
            [pixels.swapaxes(1, 1 + view.axis) for pixels in layer],
            list(map(np.take, grid, distinct)),
        )
        for layer, grid in zip(zip(*blocks.items, strict=True), view.grids, strict=True)
    ]
    with np.errstate(over="ignore", invalid="ignore"):  # What overflows is then left out.
        layers = _layers(taken, origins, units)
        limits = (levels[:, (LOWEST, HIGHEST)] - origins[:, None]) / units[:, None] + _ROUNDING
    partners, channels, items, pixels = layers.shape
    limits = limits.astype(np.float32).repeat(len(corners) // LANES, axis=0)
    corners = (np.arange(0, items * pixels, pixels, dtype=np.uint64)[:, None] + corners).ravel()
    layers = layers.reshape(partners * channels, -1)
    fields = np.empty((len(layers), FIELDS * len(corners)), np.float32)

    packed = _packed(basis)

    def describe(start: int, stop: int) -> None:
        scratch = aligned_empty((channels + 2) * len(steps) * LANES).reshape(channels + 2, -1)
        _describe(
            start, stop, layers, corners, steps, basis.sides, limits, *packed, scratch, fields
        )

    run_jobs(ranged_jobs(describe, len(limits), _VECTORS_PER_JOB), threads, None)
    by_item = fields.reshape(partners, channels, FIELDS, items, -1)
    return pool_blocks(by_item, view.size, threads), _figures(by_item[0, ..., : view.size])


def _figures(fields: Array) -> Array:
    """From (channel, field, item, block) to (item, channel, figure, block)."""
    present = fields[:, PRESENT]
    is_usable = (present * fields[:, VARIED] * np.roll(present, -1, axis=0) > 0)[:, None]
    halves = (fields[:, first + table.ENERGY :][:, :BANDS] for first in (0, table.COLUMNS))
    with np.errstate(over="ignore", invalid="ignore"):
        figures = np.concatenate([fields[:, table.LEVEL, None], np.add(*halves) / 2], axis=1)
    return np.where(is_usable, figures, 0).transpose(2, 0, 1, 3)


@functools.lru_cache(maxsize=16)
def _layout(sides: Triple, *grid: bytes) -> tuple[list[Array], Array, Array]:
    """Return which positions to take, where each block then starts, and its pixels' steps.

    Blocks that overlap share their pixels, unless they skip some and so interleave.
    """
    distinct, starts = [], []
    for packed, side in zip(grid, sides, strict=True):
        positions = np.frombuffer(packed, np.int64).reshape(-1, side)
        _, firsts, places = np.unique(positions, return_index=True, return_inverse=True)
        places = places.reshape(positions.shape)
        if (np.diff(places) != 1).any():
            firsts, places = np.arange(places.size), np.arange(places.size).reshape(places.shape)
        distinct.append(firsts)
        starts.append(places[:, 0])
    shape = list(map(len, distinct))
    corners = np.ravel_multi_index(np.ix_(*starts), shape).ravel()
    steps = np.ravel_multi_index(tuple(np.indices(sides)), shape).ravel()
    corners = np.resize(corners, round_up(len(corners), LANES))
    return distinct, corners.astype(np.uint64), steps.astype(np.uint64)


@functools.lru_cache(maxsize=8)
def _packed(basis: BlockBasis) -> tuple[Array, Array, Array]:
    """The cosines, weights and shares, with what is used together side by side."""
    cosines, weights, shares = basis.packed
    cosines = np.pad(cosines.mT, [(0, 0), (0, 0), (0, _ORDERS_AT_ONCE)])
    shares = shares.reshape(2, _PER_HALF, -1).mT
    shares = np.concatenate([shares, shares.any(axis=-1, keepdims=True)], axis=-1)
    return np.ascontiguousarray(cosines), weights, np.ascontiguousarray(shares)


def _layers(taken: Sequence[Array], origins: Array, units: Array) -> Array:
    """From (item, channel, z, y, x) for each layer, to (partners, channel, item, pixel)."""
    is_tame = all(1e-30 < unit < 1e30 for unit in units.tolist())
    floats = np.promote_types(taken[0].dtype, np.float32 if is_tame else np.float64)
    layers = np.array([one.reshape(*one.shape[:2], -1).swapaxes(0, 1) for one in taken], floats)
    if len(layers) > 1:
        np.subtract(layers[0], layers[1:], out=layers[1:])
    layers[0] -= origins.astype(floats)[:, None]
    layers /= units.astype(floats)[:, None]
    return layers.astype(np.float32, copy=False)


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
    """`scratch` has a row for the coefficients of each channel, and two more.

    `limits` has a row for each vector of blocks.
    """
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
                _centre(source, limits[at // LANES], weights, fields[layer], at, count)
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
        present = simd.keep_below(present, value * value, _LARGEST_SQUARE)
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
    skewness = simd.minimum(third / (second * simd.square_root(second)), table.MOST_SKEWNESS)
    kurtosis = simd.minimum(fourth / (second * second), table.MOST_KURTOSIS)
    store(fields, table.SKEWNESS * count + at, simd.maximum(skewness, -table.MOST_SKEWNESS))
    store(fields, table.KURTOSIS * count + at, kurtosis)


@helper
def _transform(source: Array, cosines: Array, side: int, stride: int, target: Array) -> None:
    """Along the axis whose pixels lie `stride` vectors apart. A few orders share each load."""
    for outer in range(0, len(source) // LANES, side * stride):
        for first in range(outer, outer + stride):
            for lowest in range(0, side, _ORDERS_AT_ONCE):
                totals = simd.registers(_ORDERS_AT_ONCE)
                for k in range(side):
                    value = load(source, (first + k * stride) * LANES)
                    for n in range(_ORDERS_AT_ONCE):
                        cosine = cosines[k, np.uint64(lowest + n)]
                        totals[n] = simd.multiply_add(value, cosine, totals[n])
                for n in range(_ORDERS_AT_ONCE):
                    if lowest + n < side:
                        store(target, (first + (lowest + n) * stride) * LANES, totals[n])


@helper
def _add_energies(
    own: Array, mate: Array, shares: Array, fields: Array, at: int, count: int
) -> None:
    """`shares` is (half, coefficient, band or axis). A last column says if any of them counts."""
    for half in range(2):
        energies, products = simd.registers(_PER_HALF), simd.registers(_PER_HALF)
        for k in range(shares.shape[1]):
            if shares[half, k, _PER_HALF] != 0:
                value = load(own, k * LANES)
                square, product = value * value, value * load(mate, k * LANES)
                for n in range(_PER_HALF):
                    energies[n] = simd.multiply_add(square, shares[half, k, n], energies[n])
                    products[n] = simd.multiply_add(product, shares[half, k, n], products[n])
        for n in range(_PER_HALF):
            first = (half * table.COLUMNS + n) * count + at
            store(fields, first + table.ENERGY * count, energies[n])
            if n < BANDS:
                store(fields, first + table.SHARED_ENERGY * count, products[n])
