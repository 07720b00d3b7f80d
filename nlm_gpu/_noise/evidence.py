"""Turns the table of block statistics into evidence of what in each bin is noise.

Flat blocks hold the noise and whatever fine detail is left. The evidence is what noise must be,
and what stars, text and texture are not:

- Even: as strong in the flattest blocks as in more ordinary ones, and alike from bin to bin.
- Gaussian: neither skewed nor heavy-tailed.
- Broad: its spectrum levels off towards low frequencies, where that of a picture keeps rising.
- Not grey: the channels share less of it than of the picture.

Every piece is a ratio, so the image's units do not matter. None counts equal pixels, since the
faintest added noise would change that.
"""

import math
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS
from nlm_gpu._noise.basis import band_shares
from nlm_gpu._noise.means import over_bins, over_entry, shares_of, side_by_side, within
from nlm_gpu._noise.survey import Statistics

_REFERENCE = np.array([0, 0.15, 0.45, 0.25, 0.15])  # The bands that the others are set against.
_EMPTY = 3e-4  # Of the reference. Less in a band is rounding, and says nothing more.
_LEAST_UNSHARED = 0.005
_LEAST_ENERGY = 1e-14  # In spans squared, which is where float32 ends.
_PLACES = np.linspace(-1, 1, BINS)[:, None]


class Evidence(NamedTuple):
    """This is what the judge sees of each (entry, channel, bin)."""

    clues: Array
    readings: Array  # Logarithms of energies, of which the noise's variance is some blend.
    spectrum: Array  # The logarithm of each band's energy over the reference's.
    unshared: Array  # For each band, the logarithm of 1 less the correlation with the partner.


def gather_evidence(statistics: Statistics) -> Evidence:
    rows, long_axes = statistics.table, [axis for axis in range(3) if statistics.sides[axis] > 1]
    counts, is_colour = rows[..., table.COUNT], rows.shape[1] > 1
    reference = (bands(rows, table.ENERGY) @ _REFERENCE + _LEAST_ENERGY)[..., None]
    flat = np.log(bands(rows, table.ENERGY) + _EMPTY * reference)
    plain = np.log(bands(rows, table.PLAIN_ENERGY) + _EMPTY * reference)
    reference = np.log(reference)
    spectrum = flat - reference
    unshared = log_unshared(rows) if is_colour else np.zeros(flat.shape)
    neighbours = neighbour_correlations(statistics)[..., long_axes or [0]]

    own = side_by_side(
        counts.shape,
        spectrum / 2,
        np.arcsinh(2 * (plain - flat)),
        np.arcsinh(3 * rows[..., table.SKEWNESS, None]),
        np.arcsinh(4 * np.log(np.maximum(rows[..., table.KURTOSIS, None], 1) / 3)),
        unshared / 2,
        neighbours.min(axis=-1, keepdims=True) * 2,
        neighbours.max(axis=-1, keepdims=True) * 2,
        np.log1p(counts[..., None]) / 2,
    )
    # All channels went through one sensor and one pipeline, so each hears the evidence of all.
    pooled = over_entry(own, shares_of(counts, (1, 2)))[:, None, None]
    shares, some_bands = shares_of(counts, 2), flat[..., [1, 2, 4]]
    typical = over_bins(reference, shares)[:, :, None]
    lowest = -np.log(over_bins(np.exp(-some_bands), shares)[:, :, None] + _LEAST_ENERGY)
    clues = side_by_side(
        counts.shape,
        own,
        pooled,
        np.arcsinh(lowest - some_bands),
        np.arcsinh(typical - reference),
        np.arcsinh(2 * over_bins(np.abs(typical - reference), shares)[:, :, None]),
        within(reference, -18, 0) / 4,  # How faint it is against the picture.
        within(typical, -18, 0) / 4,
        _PLACES,
        np.array([len(long_axes) - 2, math.log(math.prod(statistics.sides) / 144), is_colour]),
    )
    # What the channels do not share in the lowest bands is the colour noise of a camera.
    colour = flat[..., :2] + unshared[..., :2]
    readings = side_by_side(counts.shape, flat, plain, colour, lowest)
    return Evidence(clues, readings, spectrum, unshared)


def bands(rows: Array, first: int) -> Array:
    return rows[..., first : first + BANDS]


def neighbour_correlations(statistics: Statistics) -> Array:
    """For each (entry, channel, bin), those along z, y and x."""
    rows = statistics.table
    variance = bands(rows, table.ENERGY) @ band_shares(statistics.sides) + _LEAST_ENERGY
    covariances = rows[..., table.NEIGHBOUR_ENERGY : table.SHARED_ENERGY]
    return within(covariances / variance[..., None], -1, 1)


def log_unshared(rows: Array) -> Array:
    columns = (table.ENERGY, table.PARTNER_ENERGY, table.SHARED_ENERGY)
    own, other, shared = (bands(rows, first) for first in columns)
    return np.log(
        1 + _LEAST_UNSHARED - within(shared / (np.sqrt(own * other) + _LEAST_ENERGY), -1, 1)
    )


def left_by_clipping(share: Array) -> Array:
    """About this much of a Gaussian's variance is left if this share of the values is clipped."""
    return 1 - 1.3 * np.minimum(share, 0.5)
