"""Makes the table that `_backends/block_table.py` defines, with one block in each lane."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS, BlockBasis, Limits
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import ranged_jobs, run_jobs
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import aligned_rows

_VECTORS_PER_JOB = 64
# What is kept of each block. The energies are as `BlockBasis.shares` orders them, half by half.
_PRESENT, _VARIED, _LEVEL, _CLIPPED, _SKEWNESS, _KURTOSIS, _ENERGIES = range(7)
_PER_HALF = BANDS + 3
_PRODUCTS = _ENERGIES + 2 * _PER_HALF
_FIELDS = _PRODUCTS + 2 * _PER_HALF


def block_statistics(
    blocks: Array, basis: BlockBasis, partner_step: int, limits: Limits, threads: int
) -> Array:
    channels, pixels, count = blocks.shape
    if count < LANES:
        blocks = np.pad(blocks, [(0, 0), (0, 0), (0, LANES - count)])
    fields = np.empty((channels, _FIELDS, blocks.shape[2]), np.float32)
    cosines, weights, shares = basis.packed()

    def describe(start: int, stop: int) -> None:
        scratch = aligned_rows((channels + 1, pixels * LANES))
        arrays = (cosines, weights, shares, scratch, fields)
        _describe(start, stop, blocks, basis.sides, partner_step, limits, *arrays)

    run_jobs(ranged_jobs(describe, -(-count // LANES), _VECTORS_PER_JOB), threads, None)
    fields = fields[..., :count]
    partners = np.roll(range(channels), -partner_step)
    return np.stack([_pooled(own, fields[n]) for own, n in zip(fields, partners, strict=True)])


@kernel
def _describe(
    start: int,
    stop: int,
    blocks: Array,
    sides: tuple[int, int, int],
    partner_step: int,
    limits: Limits,
    cosines: Array,
    weights: Array,
    shares: Array,
    scratch: Array,
    fields: Array,
) -> None:
    channels, pixels, count = blocks.shape
    for vector in range(start, stop):
        at = min(vector * LANES, count - LANES)  # The last overlaps the one before.
        for channel in range(channels):
            source, target = scratch[channels], scratch[channel]
            _centre(blocks[channel], at, limits, weights, source, fields[channel])
            stride = pixels
            for axis in range(3):  # An odd number of passes ends in the channel's own row.
                stride //= sides[axis]
                _transform(source, cosines[axis], sides[axis], stride, target)
                source, target = target, source
        for channel in range(channels):
            own, other = scratch[channel], scratch[(channel + partner_step) % channels]
            for row in range(len(shares)):
                energy = product = simd.splat(0)
                for k in range(pixels):
                    if shares[row, k] != 0:
                        share = load(own, k * LANES) * shares[row, k]
                        energy = simd.multiply_add(share, load(own, k * LANES), energy)
                        product = simd.multiply_add(share, load(other, k * LANES), product)
                store(fields[channel], (_ENERGIES + row) * count + at, energy)
                store(fields[channel], (_PRODUCTS + row) * count + at, product)


@helper
def _centre(
    blocks: Array, at: int, limits: Limits, weights: Array, centred: Array, fields: Array
) -> None:
    """Copy the blocks less their levels, and note all that needs no cosines."""
    pixels, count = blocks.shape
    present, level = simd.splat(1), simd.splat(0)
    lowest, highest = simd.splat(np.inf), simd.splat(-np.inf)
    for k in range(pixels):
        value = load(blocks, k * count + at)
        present = simd.keep_below(present, simd.maximum(value, value * -1), table.LARGEST_VALUE)
        lowest, highest = simd.minimum(value, lowest), simd.maximum(value, highest)
        level = simd.multiply_add(value, weights[k], level)
    between = second = third = fourth = simd.splat(0)
    for k in range(pixels):
        value = load(blocks, k * count + at)
        between = between + simd.keep_below(simd.keep_below(1, limits[0], value), value, limits[1])
        store(centred, k * LANES, value - level)
        scaled = (value - level) / (highest - lowest)  # Or the powers would leave float32's range.
        square = scaled * scaled * weights[k]
        second, third = second + square, simd.multiply_add(square, scaled, third)
        fourth = simd.multiply_add(square, scaled * scaled, fourth)
    store(fields, _PRESENT * count + at, present)
    store(fields, _VARIED * count + at, simd.keep_below(1, lowest, highest))
    store(fields, _LEVEL * count + at, level)
    store(fields, _CLIPPED * count + at, 1 - between / pixels)
    skewness = simd.maximum(third / (second * simd.square_root(second)), -table.MOST_SKEWNESS)
    store(fields, _SKEWNESS * count + at, simd.minimum(skewness, table.MOST_SKEWNESS))
    store(
        fields,
        _KURTOSIS * count + at,
        simd.minimum(fourth / (second * second), table.MOST_KURTOSIS),
    )


@helper
def _transform(source: Array, cosines: Array, side: int, stride: int, target: Array) -> None:
    """Along the axis whose pixels lie `stride` vectors apart."""
    for outer in range(0, len(source) // LANES, side * stride):
        for first in range(outer, outer + stride):
            for order in range(side):
                total = simd.splat(0)
                for k in range(side):
                    value = load(source, (first + k * stride) * LANES)
                    total = simd.multiply_add(value, cosines[order, k], total)
                store(target, (first + order * stride) * LANES, total)


def _pooled(own: Array, partner: Array) -> Array:
    """The rows of one channel. NumPy sorts, which Numba is slow to compile."""
    is_usable = (own[_PRESENT] > 0) & (own[_VARIED] > 0) & (partner[_PRESENT] > 0)
    rows = np.zeros((BINS, table.COLUMNS))
    rows[:, table.BLANKS] = np.sum((own[_PRESENT] > 0) & (own[_VARIED] == 0))
    own, partner = (fields.compress(is_usable, axis=1) for fields in (own, partner))
    levels, count = own[_LEVEL], own.shape[1]
    _, kinds, repeats = np.unique(levels, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(repeats) - repeats / 2)[kinds] / max(count, 1)
    places = (np.arccos(1 - 2 * ranks) / np.pi * BINS - 0.5).clip(0, BINS - 1)
    memberships = np.maximum(1 - np.abs(places - np.arange(BINS)[:, None]), 0)
    rows[:, table.COUNT] = memberships.sum(axis=1)

    totals = np.zeros((BINS, 2))
    for half in range(2):
        first, opposite = (_ENERGIES + which * _PER_HALF for which in (half, 1 - half))
        energies, products = own[first:][:_PER_HALF], own[_PRODUCTS + half * _PER_HALF :][:BANDS]
        columns = np.vstack([
            *(levels, partner[_LEVEL], own[_CLIPPED], energies[:BANDS], energies, products),
            *(partner[first:][:BANDS], own[_SKEWNESS], own[_KURTOSIS]),
        ])  # fmt: skip
        roughness = own[opposite:][: table.ROUGH_BANDS].sum(axis=0)
        _add_flattest(np.argsort(roughness), roughness, places, columns, rows, totals)
    rows[:, table.LEVEL : table.ENERGY] /= np.maximum(totals[:, :1], 1e-30)
    rows[:, table.ENERGY :] /= np.maximum(totals[:, 1:], 1e-30)
    return rows


@kernel
def _add_flattest(
    order: Array, roughness: Array, places: Array, columns: Array, rows: Array, totals: Array
) -> None:
    """Add the blocks' columns to their bins' rows, and their plain and flat weights to `totals`."""
    for number in range(BINS):
        seen, flatter, last = 0.0, 0.0, -1.0
        for n in range(len(order)):
            block = order[n]
            membership = 1 - abs(places[block] - number)
            if membership <= 0:
                continue
            if roughness[block] > last:  # Equal blocks have one rank.
                flatter, last = seen / rows[number, table.COUNT], roughness[block]
            if flatter >= table.PLAIN_SHARE:
                break
            seen += membership
            plain = membership * (1 - flatter / table.PLAIN_SHARE)
            flat = membership * max(1 - flatter / table.FLAT_SHARE, 0.0)
            totals[number, 0] += plain
            totals[number, 1] += flat
            for column in range(table.LEVEL, table.COLUMNS):
                weight = plain if column < table.ENERGY else flat
                rows[number, column] += weight * columns[column - table.LEVEL, block]
