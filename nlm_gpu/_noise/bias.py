"""Measures from a trial how far the filter moves the mean of flat areas.

The filter favours the commonest values, so it darkens noise that is skewed. And the inverse of the
stabilising transform is unbiased only as far as the noise curve is right. Both show in the cells of
a trial, whose means are known before and after.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import clamped, interpolate
from nlm_gpu._backends import trial_table as table
from nlm_gpu._backends.pixels import Transform
from nlm_gpu._noise.curve import hats
from nlm_gpu._noise.grids import CELL_SIDE
from nlm_gpu._noise.pooling import TINY
from nlm_gpu._noise.trial import STRENGTHS, Candidates, usable_cells

# Levels are in deviations of the noise.
_KNOTS = 32
_LEAST_BANDWIDTH = 0.35  # Cells at levels so near are taken together.
_EDGE = 1.0  # A cell whose surroundings span this much exchanges brightness with them.
_UNBIASED_CELLS = 0.3  # So many are assumed at every level, which settles those that have none.
_STANDARD_ERRORS = 1.0  # A smaller bias is chance.


def measure_bias(candidates: Candidates, runs: Array, strengths: Array) -> Transform:
    """Return what must be added to each stabilised result at each level, in the image's units.

    `runs` is the table of one mode for each item, and `strengths` those that the filter will have.
    """
    places = np.interp(np.log(strengths), np.log(STRENGTHS), np.arange(len(STRENGTHS)))
    cells = np.einsum("is,isk...->ki...", hats(places, len(STRENGTHS)), runs)
    across = -(-len(candidates.grid[2]) // CELL_SIDE)
    levels, weights = _surroundings(cells, across)
    weights = np.where(usable_cells(cells) & (weights > 0), weights, 0)

    units = candidates.units
    inverse = units.inverse or Transform(*np.zeros((2, *weights.shape[:2], 1)))
    errors = _errors(np.where(weights > 0, cells, 0), inverse)
    knots, shifts = _regression(levels, errors, weights)
    return Transform((knots.T / units.scale + units.centre).T, (shifts.T / units.scale).T)


def _surroundings(cells: Array, across: int) -> tuple[Array, Array]:
    """Return the level around each cell, and a weight that is 0 at or beside an edge.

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


def _errors(cells: Array, inverse: Transform) -> Array:
    """Return by how much the stabilised result of each cell falls short of its mean."""
    # Two points stand for the spread of the result within a cell.
    mean, spread = cells[table.MEAN_RESULT], np.sqrt(cells[table.RESULT_VARIANCE])
    low, high = [one + interpolate(one, *inverse) for one in (mean - spread, mean + spread)]
    restored = np.maximum.accumulate(inverse.places + inverse.shifts, axis=-1)
    wanted, reached = [
        one - interpolate(one, restored, inverse.shifts)
        for one in (cells[table.MEAN_RAW], (low + high) / 2)
    ]
    return clamped(wanted - reached, -1, 1)


def _regression(levels: Array, errors: Array, weights: Array) -> tuple[Array, Array]:
    """Return some levels, and the error at each: a kernel regression, less its standard error."""
    is_counted = weights > 0
    levels = np.where(is_counted, levels, 0)
    is_counted |= ~is_counted.any(axis=-1, keepdims=True)  # Any knots will do for no cells.
    lowest = levels.min(axis=-1, keepdims=True, initial=np.inf, where=is_counted)
    highest = levels.max(axis=-1, keepdims=True, initial=-np.inf, where=is_counted)
    step = (highest + _LEAST_BANDWIDTH - lowest) / (_KNOTS - 1)
    knots, bandwidth = lowest + step * np.arange(_KNOTS), np.maximum(step, _LEAST_BANDWIDTH)
    distances = (knots[..., None] - levels[..., None, :]) / bandwidth[..., None]
    weights = weights[..., None, :] * np.exp(-0.5 * distances**2)
    weights /= weights.sum(axis=-1, keepdims=True) + _UNBIASED_CELLS
    bias = np.vecdot(weights, errors[..., None, :])
    chance = np.vecdot(weights**2, (errors - interpolate(levels, knots, bias))[..., None, :] ** 2)
    return knots, bias * np.maximum(1 - _STANDARD_ERRORS**2 * chance / (bias**2 + TINY), 0)
