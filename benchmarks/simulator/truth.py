"""Measures the true noise of a simulated picture, in the blocks that the estimate has read."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from benchmarks.simulator.variations import is_colour
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends import block_table, level_table, select_backend
from nlm_gpu._backends.block_table import BINS, Blocks, View
from nlm_gpu._engine.settings import survey_of
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._noise.basis import EQUIVALENT_SHARES, block_basis
from nlm_gpu._noise.curve import hats, typical_weights
from nlm_gpu._noise.features import bands, log_unshared, neighbour_correlations
from nlm_gpu._noise.grids import block_grids
from nlm_gpu._noise.pooling import over_bins, shares_of
from nlm_gpu._noise.survey import Statistics, Survey

_LEAST_NOISE = 0.1  # Of the weakest band, since the logarithm of no noise cannot be learnt.


class TrueNoise(NamedTuple):
    """The noise of each channel, in the units of the picture's statistics."""

    energies: np.ndarray  # For each bin and band.
    unshared: np.ndarray  # As in `Prediction`, but for all bins together.
    correlation: np.ndarray  # Likewise.
    blocks: np.ndarray  # The equivalent white-noise variance in each.
    sigmas: np.ndarray


def survey_of_image(image: np.ndarray) -> Survey:
    stack = validate(Request(image, channel_axis=-1 if is_colour(image) else None))
    return survey_of([Sample(stack.whole.pixels, stack.geometry)], "cpu", threads=1)


def true_noise(noisy: np.ndarray, truth: np.ndarray, statistics: Statistics) -> TrueNoise:
    noise = survey_of_image(np.float32((noisy - truth) / statistics.units[0])).samples[0].planes
    grid = block_grids(statistics.geometry.shape)[statistics.grids[0]]
    view = View(grid.axis, [(grid.slices, *grid.fine), (grid.next_slices, *grid.fine)])
    unchanged = np.zeros((1, level_table.MAGNITUDES))  # These levels leave the values as they are.
    tables, figures = select_backend("cpu", threads=1).block_statistics(
        Blocks([[noise, noise]], [view], block_basis(grid.sides)), unchanged
    )
    energies = np.zeros(statistics.energies.shape[1:])
    energies[:, : view.size] = figures[0, 0, :, 1:].mT

    # A codec's error is large where there is detail, but that is no noise that a filter removes.
    seen, variances = statistics.energies[0], energies @ EQUIVALENT_SHARES
    detail = np.maximum(seen @ EQUIVALENT_SHARES - variances, 0)
    plainness = (1 + detail / (variances.mean(axis=1, keepdims=True) + 1e-30)) ** -0.5
    weights = _memberships(statistics.levels[0], seen.any(axis=-1)) * plainness[:, None]
    (rows,) = statistics.fine
    floor = _LEAST_NOISE * bands(rows, block_table.ENERGY).min(axis=-1, keepdims=True) + 1e-14
    by_bin = np.maximum(shares_of(weights, -1) @ energies, floor)
    typical = typical_weights(rows[..., block_table.CLIPPED], rows[..., block_table.COUNT])

    fine, across = tables[:, 0].swapaxes(0, 1)
    own = statistics._replace(fine=fine, across=None if statistics.across is None else across)
    return TrueNoise(
        np.float32(by_bin),
        over_bins(log_unshared(fine), fine[..., block_table.COUNT])[0] * statistics.is_colour[0],
        over_bins(neighbour_correlations(own), fine[..., block_table.COUNT])[0],
        np.float32(variances),
        np.sqrt(np.vecdot(by_bin @ EQUIVALENT_SHARES, shares_of(typical, 1))),
    )


def true_sigmas(noisy: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return for each channel what `estimate_sigma` should give."""
    statistics = survey_of_image(noisy).statistics()
    return true_noise(noisy, truth, statistics).sigmas * statistics.units[0]


def _memberships(levels: np.ndarray, is_usable: np.ndarray) -> np.ndarray:
    """Return the share of each block in each bin, as (channel, bin, block)."""
    ranks = rankdata(np.where(is_usable, levels, np.inf), axis=1) - 0.5
    ranks = np.minimum(ranks / np.maximum(is_usable.sum(axis=1, keepdims=True), 1), 1)
    return hats(np.arccos(1 - 2 * ranks) / np.pi * BINS - 0.5, BINS).mT * is_usable[:, None]
