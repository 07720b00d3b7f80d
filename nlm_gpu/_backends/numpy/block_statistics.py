"""Makes the table of block statistics that `_backends/block_table.py` defines."""

import math
from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._arrays.samples import take_grid
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS, BlockBasis, Blocks
from nlm_gpu._backends.level_table import HIGHEST, LOWEST, origin_and_unit


def block_statistics(blocks: Blocks, levels: Array) -> tuple[Array, Array]:
    shape = len(levels), len(blocks.views), len(blocks.items[0])
    channels, most = count_channels(blocks.items[0][0]), max(view.size for view in blocks.views)
    tables = np.empty((*shape, channels, BINS, table.COLUMNS))
    figures = np.zeros((*shape, channels, table.BLOCK_FIGURES, most))
    origins, units = origin_and_unit(levels)
    for item, number in np.ndindex(shape[:2]):
        view, origin, unit = blocks.views[number], origins[item], units[item]
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is then left out.
            own, *repeats = (
                (_blocks_of(pixels.swapaxes(1, 1 + view.axis), grid) - origin) / unit
                for pixels, grid in zip(blocks.items[item], view.grids, strict=True)
            )
            partners = [np.roll(own, -1, axis=0), *(own - repeat for repeat in repeats)]
            limits = (levels[item, [LOWEST, HIGHEST]] - origin) / unit
        limits += [table.ROUNDING, -table.ROUNDING]
        for choice, channel in np.ndindex(len(partners), channels):
            at, pair = (item, number, choice, channel), [own[channel], partners[choice][channel]]
            tables[at] = _rows(np.array(pair), blocks.basis, limits, figures[at][:, : view.size])
    return tables, figures[:, :, 0]


def _blocks_of(pixels: Array, grid: Sequence[Array]) -> Array:
    """As (channel, pixel, block)."""
    taken = take_grid(pixels, [positions.ravel() for positions in grid]).astype(np.float64)
    taken = taken.reshape(len(taken), *(length for one in grid for length in one.shape))
    count = math.prod(map(len, grid))
    return taken.transpose(0, 2, 4, 6, 1, 3, 5).reshape(len(taken), -1, count)


def _rows(pair: Array, basis: BlockBasis, limits: Array, figures: Array) -> Array:
    """From the blocks of a channel and of its partner. This also fills in their figures."""
    is_present = (np.abs(pair) < table.LARGEST_VALUE).all(axis=1)
    is_blank = (pair == pair[:, :1]).all(axis=1) & is_present
    is_usable = is_present.all(axis=0) & ~is_blank[0]
    pair = pair.compress(is_usable, axis=2)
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
    figures[:, is_usable] = levels[0], *energies[:, :BANDS].mean(axis=0)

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
