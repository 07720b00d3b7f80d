"""Makes the table of block statistics that `_backends/block_table.py` defines."""

import math

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.samples import take_grid
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS, BlockBasis, Blocks
from nlm_gpu._backends.level_table import HIGHEST, LOWEST, origin_and_unit


def block_statistics(blocks: Blocks, levels: Array) -> Array:
    tables = []
    for layers, row, origin, unit in zip(
        blocks.entries, levels, *origin_and_unit(levels), strict=True
    ):
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is then left out.
            own, *repeats = ((blocks_of(pixels, blocks) - origin) / unit for pixels in layers)
            partners = [np.roll(own, -1, axis=0), *(own - repeat for repeat in repeats)]
            limits = (row[[LOWEST, HIGHEST]] - origin) / unit + [table.ROUNDING, -table.ROUNDING]
        tables.append([table_of(own, other, blocks.basis, limits) for other in partners])
    return np.array(tables)


def blocks_of(pixels: Array, blocks: Blocks) -> Array:
    """As (channel, pixel, block)."""
    sides, counts = blocks.basis.sides, list(map(len, blocks.starts))
    grid = [np.add.outer(range(n), at).ravel() for n, at in zip(sides, blocks.starts, strict=True)]
    taken = take_grid(pixels, grid).astype(np.float64)
    taken = taken.reshape(len(taken), *np.column_stack([sides, counts]).ravel())
    return taken.transpose(0, 1, 3, 5, 2, 4, 6).reshape(len(taken), math.prod(sides), -1)


def table_of(blocks: Array, partners: Array, basis: BlockBasis, limits: Array) -> Array:
    """From the blocks of each channel, and those of its partner."""
    pairs = np.stack([blocks, partners], axis=1)
    return np.array([_rows(pair, basis, limits) for pair in pairs])


def _rows(pair: Array, basis: BlockBasis, limits: Array) -> Array:
    is_present = (np.abs(pair) < table.LARGEST_VALUE).all(axis=1)
    is_blank = (pair == pair[:, :1]).all(axis=1) & is_present
    pair = pair.compress(is_present.all(axis=0) & ~is_blank[0], axis=2)
    levels, count = basis.weights @ pair, pair.shape[2]
    centred = pair - levels[:, None]
    cubes = centred.reshape(2, *basis.sides, count)
    coefficients = np.einsum("iz,jy,kx,czyxb->cijkb", *basis.cosines, cubes, optimize=True)
    own, other = coefficients.reshape(pair.shape)

    squares = centred[0] ** 2
    variance = basis.weights @ squares
    skewness = basis.weights @ (squares * centred[0]) / variance**1.5
    kurtosis = basis.weights @ squares**2 / variance**2
    energies = basis.shares @ own**2

    columns = np.zeros((2, table.COLUMNS, count))
    columns[:, table.LEVEL], columns[:, table.PARTNER_LEVEL] = levels
    columns[:, table.CLIPPED] = ((pair[0] <= limits[0]) | (pair[0] >= limits[1])).mean(axis=0)
    columns[:, table.SKEWNESS] = skewness.clip(-table.MOST_SKEWNESS, table.MOST_SKEWNESS)
    columns[:, table.KURTOSIS] = np.minimum(kurtosis, table.MOST_KURTOSIS)
    columns[:, table.PARTNER_ENERGY :][:, :BANDS] = basis.shares[:, :BANDS] @ other**2
    columns[:, table.PLAIN_ENERGY : table.ENERGY] = energies[:, :BANDS]
    columns[:, table.ENERGY : table.SHARED_ENERGY] = energies
    columns[:, table.SHARED_ENERGY :][:, :BANDS] = basis.shares[:, :BANDS] @ (own * other)
    rows = _pooled(columns, energies[::-1, : table.ROUGH_BANDS].sum(axis=1))
    rows[:, [table.BLANKS, table.PARTNER_BLANKS]] = is_blank.sum(axis=1)
    return rows


def _pooled(columns: Array, roughness: Array) -> Array:
    """`columns` is (half, column, block), and `roughness` is that of each half's opposite."""
    rows, levels = np.zeros((BINS, table.COLUMNS)), columns[0, table.LEVEL]
    ones = np.ones(len(levels))
    ranks = (_below(levels, ones) + len(levels) - _below(-levels, ones)) / max(2 * len(levels), 1)
    # The bins are narrow at both ends, where a few blocks cover much of the range.
    places = np.arccos(1 - 2 * ranks) / np.pi * BINS - 0.5
    for number, row in enumerate(rows):
        membership = np.maximum(1 - np.abs(places.clip(0, BINS - 1) - number), 0)
        if count := membership.sum():
            flatter = np.stack([_below(half, membership) for half in roughness]) / count
            flat, plain = (
                np.einsum("hb,hcb->c", weights, columns) / weights.sum()
                for share in (table.FLAT_SHARE, table.PLAIN_SHARE)
                for weights in [membership * np.maximum(1 - flatter / share, 0)]
            )
            row[:] = count, *plain[1 : table.ENERGY], *flat[table.ENERGY :]
    return rows


def _below(values: Array, weights: Array) -> Array:
    """For each value, the total weight of those that are less."""
    order = np.argsort(values)
    return np.append(0, np.cumsum(weights[order]))[np.searchsorted(values[order], values)]
