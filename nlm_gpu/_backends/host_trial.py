"""Makes the samples and the table of `trial_table.py` in NumPy. They are too small for a kernel."""

from collections.abc import Callable

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.samples import take_grid
from nlm_gpu._backends import trial_table as table
from nlm_gpu._backends.block_table import LARGEST_VALUE
from nlm_gpu._backends.pixels import Units
from nlm_gpu._backends.trial_table import Draws


def draw_samples(
    read_pixels: Callable[[Array, Units], Array], draws: Draws, probes: Array
) -> Array:
    samples = []
    for item, (pixels, amplitudes) in enumerate(zip(draws.pixels, draws.amplitudes, strict=True)):
        units = draws.units.of(item)
        raw = read_pixels(take_grid(pixels, draws.grid), units._replace(forward=None))
        present = np.abs(raw) < LARGEST_VALUE
        stabilised = read_pixels(np.where(present, raw, 0), Units(forward=units.forward))
        probed = stabilised + np.multiply.outer(np.array(amplitudes, raw.dtype), probes.sum(axis=0))
        samples.append([np.where(present, raw, np.nan), stabilised, probed])
    return np.array(samples)


def residual_statistics(
    samples: Array, results: Array, probes: Array, cell: tuple[int, int]
) -> Array:
    raw, noisy = (_by_cell(samples[:, one], cell) for one in (table.RAW, table.STABILISED))
    probes, pixels = _by_cell(probes, cell), cell[0] * cell[1]
    items, runs, _, channels = results.shape[:4]
    columns = np.empty((runs, table.TRIAL_COLUMNS, items, channels, raw.shape[-1]), raw.dtype)
    columns[:, table.MEAN_RAW] = raw.mean(axis=(0, 1))

    def mean_product(first: Array, second: Array) -> Array:
        return np.einsum("yx...,yx...->...", first, second) / pixels

    for column, run in zip(columns, results.swapaxes(0, 1), strict=True):
        result, probed = (_by_cell(one, cell) for one in run.swapaxes(0, 1))
        residual, change = noisy - result, probed - result
        column[table.MEAN_RESULT] = result.mean(axis=(0, 1))
        result -= column[table.MEAN_RESULT]
        squares = residual**2
        column[table.RESIDUAL_SQUARE] = squares.mean(axis=(0, 1))
        column[table.RESIDUAL_FOURTH] = mean_product(squares, squares)
        column[table.RESULT_VARIANCE] = mean_product(result, result)
        column[table.COVARIANCE] = mean_product(result, residual)
        column[table.RESIDUAL_STEPS : table.PASSED] = 0
        for axis in (0, 1):
            removed, kept = np.diff(residual, axis=axis), np.diff(result, axis=axis)
            column[table.RESIDUAL_STEPS] += mean_product(removed, removed)
            column[table.RESULT_STEPS] += mean_product(kept, kept)
            column[table.SHARED_STEPS] += mean_product(removed, kept)
        column[table.PASSED :] = [mean_product(change, probes[:, :, n]) for n in (0, 1)]
    return np.moveaxis(columns, 2, 0)


def _by_cell(planes: Array, cell: tuple[int, int]) -> Array:
    """A copy as (y within the cell, x within the cell, ..., cell), so that loops are long."""
    *others, _, _, width = planes.shape
    split = planes.reshape(*others, -1, cell[0], width // cell[1], cell[1])
    return np.moveaxis(split, (-3, -1), (0, 1)).copy().reshape(*cell, *others, -1)
