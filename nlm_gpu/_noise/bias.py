"""Measures from a trial how far the filter moves the mean of flat areas.

The filter favours the commonest values, so it darkens noise that is skewed. And the inverse of the
stabilising transform is unbiased only as far as the noise curve is right. Both show in the cells of
a trial, whose means are known before and after.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nlm_gpu._arrays import Array
from nlm_gpu._backends import trial_table as table
from nlm_gpu._backends.pixels import Transform
from nlm_gpu._noise.curve import hats
from nlm_gpu._noise.grids import CELL_SIDE, mosaic_grid
from nlm_gpu._noise.pooling import TINY
from nlm_gpu._noise.trial import STRENGTHS, Candidate, usable_cells

# Levels are in deviations of the noise.
_KNOTS = 32
_LEAST_BANDWIDTH = 0.35  # Cells at levels so near are taken together.
_EDGE = 1.0  # A cell whose surroundings span this much exchanges brightness with them.
_UNBIASED_CELLS = 0.3  # So many are assumed at every level, which settles those that have none.
_STANDARD_ERRORS = 1.0  # A smaller bias is chance.


def measure_bias(candidate: Candidate, runs: Array, strength: float) -> Transform:
    """Return what must be added to the stabilised result at each level, in the image's units.

    `runs` is the table of one mode, and `strength` the one that the filter will have.
    """
    place = np.interp(np.log([strength]), np.log(STRENGTHS), np.arange(len(STRENGTHS)))
    cells = np.einsum("s,s...->...", hats(place, len(STRENGTHS))[0], runs)
    across = -(-len(mosaic_grid(candidate.sample.geometry, candidate.slice_axis)[2]) // CELL_SIDE)
    levels, weights = _surroundings(cells, across)
    weights *= usable_cells(cells)

    units = candidate.units
    inverse = units.inverse or Transform(*np.zeros((2, len(weights), 1)))
    by_channel = list(map(_channel_bias, cells.swapaxes(0, 1), levels, weights, *inverse))
    places, shifts = np.swapaxes(by_channel, 0, 1)
    return Transform(places / units.scale + units.centre, shifts / units.scale)


def _surroundings(cells: Array, across: int) -> tuple[Array, Array]:
    """Return the level around each (channel, cell), and a weight that is 0 at or beside an edge.

    A cell's own noise is in its residual too, so to choose or place it by that would be a bias.
    """
    both = cells[[table.MEAN_RESULT, table.RESULT_VARIANCE]]
    levels, variances = both.take(_neighbours(both.shape[-1] // across, across), axis=-1)
    contrast = np.ptp(levels, axis=-1) ** 2 + variances.mean(axis=-1) + both[1] / 8
    return levels.mean(axis=-1), np.maximum(1 - contrast / _EDGE**2, 0)


@functools.lru_cache(maxsize=8)
def _neighbours(down: int, across: int) -> Array:
    """Return the numbers of the eight cells around each. Those at a border are repeated."""
    padded = np.pad(np.arange(down * across).reshape(down, across), 1, "edge")
    return np.delete(sliding_window_view(padded, (3, 3)).reshape(-1, 9), 4, axis=-1)


def _channel_bias(
    cells: Array, level: Array, weights: Array, places: Array, shifts: Array
) -> tuple[Array, Array]:
    """Return some levels and the bias at each, given the channel's inverse transform."""
    cells, level, weights = (one[..., weights > 0] for one in (cells, level, weights))
    if len(weights) == 0:
        return np.arange(_KNOTS), np.zeros(_KNOTS)
    # Two points stand for the spread of the result within a cell.
    spread = np.multiply.outer((-1, 1), np.sqrt(cells[table.RESULT_VARIANCE]))
    around = cells[table.MEAN_RESULT] + spread
    restored = np.mean(around + np.interp(around, places, shifts), axis=0)
    means = np.array([cells[table.MEAN_RAW], restored])
    wanted, reached = means - np.interp(means, np.maximum.accumulate(places + shifts), shifts)
    errors = (wanted - reached).clip(-1, 1)

    # A kernel regression over the level, which is shrunk towards 0 by its standard error.
    knots = np.linspace(level.min(), level.max() + _LEAST_BANDWIDTH, _KNOTS)
    distances = np.subtract.outer(knots, level) / max(knots[1] - knots[0], _LEAST_BANDWIDTH)
    weights = weights * np.exp(-0.5 * distances**2)
    weights /= weights.sum(axis=1, keepdims=True) + _UNBIASED_CELLS
    bias = weights @ errors
    chance = weights**2 @ (errors - np.interp(level, knots, bias)) ** 2
    return knots, bias * np.maximum(1 - _STANDARD_ERRORS**2 * chance / (bias**2 + TINY), 0)
