"""Makes the table of block statistics that `_backends/block_table.py` defines."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS, BlockBasis, Limits


def block_statistics(blocks: Array, basis: BlockBasis, partner_step: int, limits: Limits) -> Array:
    is_present = (np.abs(blocks) < table.LARGEST_VALUE).all(axis=1)
    blocks = np.where(is_present[:, None], blocks, 0)
    is_blank = (blocks == blocks[:, :1]).all(axis=1) & is_present
    levels = basis.weights @ blocks
    centred = blocks - levels[:, None]
    cubes = centred.reshape(len(blocks), *basis.sides, -1)
    coefficients = np.einsum("iz,jy,kx,czyxb->cijkb", *basis.cosines, cubes, optimize=True)
    coefficients = coefficients.reshape(blocks.shape)

    result = np.zeros((len(blocks), BINS, table.COLUMNS))
    for channel, rows in enumerate(result):
        partner = (channel + partner_step) % len(blocks)
        usable = is_present[channel] & is_present[partner] & ~is_blank[channel]
        pixels, deviations, own, other = (
            values.compress(usable, axis=1)
            for values in (blocks[channel], centred[channel], *coefficients[[channel, partner]])
        )
        squares = deviations**2
        variance = basis.weights @ squares
        skewness = basis.weights @ (squares * deviations) / variance**1.5
        kurtosis = basis.weights @ squares**2 / variance**2
        energies = basis.shares @ own**2

        columns = np.zeros((2, table.COLUMNS, usable.sum()))
        columns[:, table.LEVEL] = levels[channel, usable]
        columns[:, table.PARTNER_LEVEL] = levels[partner, usable]
        columns[:, table.CLIPPED] = ((pixels <= limits[0]) | (pixels >= limits[1])).mean(axis=0)
        columns[:, table.SKEWNESS] = skewness.clip(-table.MOST_SKEWNESS, table.MOST_SKEWNESS)
        columns[:, table.KURTOSIS] = np.minimum(kurtosis, table.MOST_KURTOSIS)
        columns[:, table.PARTNER_ENERGY :][:, :BANDS] = basis.shares[:, :BANDS] @ other**2
        columns[:, table.PLAIN_ENERGY : table.ENERGY] = energies[:, :BANDS]
        columns[:, table.ENERGY : table.SHARED_ENERGY] = energies
        columns[:, table.SHARED_ENERGY :][:, :BANDS] = basis.shares[:, :BANDS] @ (own * other)
        rows[:] = _pooled(columns, energies[::-1, : table.ROUGH_BANDS].sum(axis=1))
        rows[:, table.BLANKS] = is_blank[channel].sum()
    return result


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
