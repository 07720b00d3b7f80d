"""Turns the tables of block statistics into the features of each bin of brightness.

Flat blocks hold the noise and whatever fine detail is left. The features describe what noise must
be, and what stars, text and texture are not:

- Even: as strong in the flattest blocks as in more ordinary ones, and alike from bin to bin.
- Broad: its spectrum levels off towards low frequencies, where that of a picture keeps rising.
  Noise that was enlarged or smeared does so only at the coarse scale.
- Its own: channels and slices share less of it than of the picture.
- Gaussian, or skewed and heavy-tailed in the way of photons and speckle.

Every feature is a ratio, so the image's units do not matter. None counts equal pixels, since the
faintest added noise would change that.
"""

import math
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS
from nlm_gpu._noise.basis import band_shares
from nlm_gpu._noise.grids import BLOCK_SIDE, COARSE_STRIDE, block_grids
from nlm_gpu._noise.pooling import over_bins, side_by_side
from nlm_gpu._noise.survey import Statistics

LEAST_ENERGY = 1e-14  # In spans squared, which is where float32 ends.
_REFERENCE = np.array([0, 0.15, 0.45, 0.25, 0.15])  # The bands that the others are set against.
_EMPTY = 3e-4  # Of the reference. Less in a band is rounding, and says nothing more.
_LEAST_UNSHARED = 0.005
_FAINTEST = -18  # The logarithm of an energy. Fainter noise is treated alike.
_GAUSSIAN_KURTOSIS = 3
_MOST_PIXELS = 250**2  # The blocks of a larger picture are no more independent.
_PLACES = np.linspace(-1, 1, BINS)[:, None]


class BinFeatures(NamedTuple):
    """What the network sees of each (item, channel, bin). Energies are logarithms."""

    inputs: Array
    weights: Array  # Of the bin, when features are pooled.
    energies: Array  # The noise's variance is some blend of these.
    spectrum: Array  # Each band's energy over the reference's.
    unshared: Array  # For each band, 1 less the correlation with the next channel.
    correlation: Array  # Of neighbours along z, y and x.


def bin_features(statistics: Statistics, is_speckle: bool) -> BinFeatures:
    fine, coarse, counts = statistics.fine, statistics.coarse, statistics.fine[..., table.COUNT]
    reference = (bands(fine, table.ENERGY) @ _REFERENCE + LEAST_ENERGY)[..., None]
    floor, reference = _EMPTY * reference, np.log(reference)
    flat, plain, coarse_flat, coarse_plain = (
        np.log(bands(rows, first) + floor)
        for rows in (fine, coarse)
        for first in (table.ENERGY, table.PLAIN_ENERGY)
    )
    across = flat  # Half the difference from the next slice holds as much independent noise.
    if statistics.across is not None:
        across = np.log(bands(statistics.across, table.PARTNER_ENERGY) / 2 + floor)
    is_colour = statistics.is_colour[:, None, None, None]
    unshared, coarse_unshared = (log_unshared(rows) * is_colour for rows in (fine, coarse))
    correlation = neighbour_correlations(statistics)
    in_plane = correlation[..., [axis for axis in (1, 2) if statistics.sides[axis] > 1] or [0]]

    typical = over_bins(reference, counts)[:, :, None]
    lowest = -np.log(over_bins(np.exp(-flat), counts)[:, :, None])
    levels = fine[..., table.LEVEL, None]
    brighter = (levels - over_bins(levels, counts)[:, :, None]) / np.exp(typical / 2)
    ratios = side_by_side(
        counts.shape,
        flat - reference,
        plain - flat,
        coarse_flat - reference,
        coarse_plain - coarse_flat,
        across - flat,
        lowest - flat,
        typical - reference,
        unshared,
        coarse_unshared,
        brighter,
        *_moments(fine),
        *_moments(coarse),
    )
    inputs = side_by_side(
        counts.shape,
        np.arcsinh(2 * ratios),
        correlation[..., :1],
        in_plane.min(axis=-1, keepdims=True),
        in_plane.max(axis=-1, keepdims=True),
        fine[..., table.CLIPPED, None],
        np.log1p(counts[..., None]),
        np.log1p(coarse[..., table.COUNT, None]),
        reference.clip(_FAINTEST, 0),  # How faint it is against the picture.
        _PLACES,
        is_colour,
        np.array([*_layout(statistics), is_speckle]),
    )
    # What the channels do not share in the lowest bands is the colour noise of a camera.
    colour = (flat + unshared)[..., :2]
    energies = side_by_side(counts.shape, flat, plain, coarse_flat, across, colour, lowest)
    return BinFeatures(inputs, np.sqrt(counts), energies, flat - reference, unshared, correlation)


def _moments(rows: Array) -> tuple[Array, Array]:
    tails = np.log(np.maximum(rows[..., table.KURTOSIS, None], 1) / _GAUSSIAN_KURTOSIS)
    return rows[..., table.SKEWNESS, None], tails


def _layout(statistics: Statistics) -> list[float]:
    """Return how much room the items leave for blocks."""
    shape, grid = statistics.geometry.shape, block_grids(statistics.geometry.shape)[0]
    return [
        statistics.across is not None,
        math.log(min(math.prod(shape), _MOST_PIXELS) / _MOST_PIXELS),
        math.log(math.prod(grid.sides) / BLOCK_SIDE**2),
        min(sorted(shape)[1] / (COARSE_STRIDE * BLOCK_SIDE), 1),
    ]


def bands(rows: Array, first: int) -> Array:
    return rows[..., first : first + BANDS]


def neighbour_correlations(statistics: Statistics) -> Array:
    """Return those of the flat blocks along z, y and x, for each (item, channel, bin)."""
    shares, fine = band_shares(statistics.sides), statistics.fine
    variance = bands(fine, table.ENERGY) @ shares + LEAST_ENERGY
    found = fine[..., table.NEIGHBOUR_ENERGY : table.SHARED_ENERGY] / variance[..., None]
    if statistics.across is not None:
        found[..., 0] = 1 - bands(statistics.across, table.PARTNER_ENERGY) @ shares / (2 * variance)
    return found.clip(-1, 1)


def log_unshared(rows: Array) -> Array:
    columns = (table.ENERGY, table.PARTNER_ENERGY, table.SHARED_ENERGY)
    own, other, shared = (bands(rows, first) for first in columns)
    correlation = (shared / (np.sqrt(own * other) + LEAST_ENERGY)).clip(-1, 1)
    return np.log(1 + _LEAST_UNSHARED - correlation)
