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
from nlm_gpu._noise.statistics import Statistics

_REFERENCE = np.array([0, 0.15, 0.45, 0.25, 0.15])  # The bands that the others are set against.
_EMPTY = 3e-4  # Of the reference. Less in a band is rounding, and says nothing more.
_LEAST_UNSHARED = 0.005
_LEAST_ENERGY = 1e-14  # In spans squared, which is where float32 ends.


class Evidence(NamedTuple):
    """This is what the judge sees of each (channel, bin)."""

    clues: Array
    readings: Array  # Logarithms of energies, of which the noise's variance is some blend.
    spectrum: Array  # The logarithm of each band's energy over the reference's.
    unshared: Array  # For each band, the logarithm of 1 less the correlation with the partner.


def gather_evidence(statistics: Statistics) -> Evidence:
    rows, long_axes = statistics.table, np.array(statistics.sides) > 1
    counts = rows[..., table.COUNT]
    flat, plain = (bands(rows, first) for first in (table.ENERGY, table.PLAIN_ENERGY))
    reference = flat @ _REFERENCE + _LEAST_ENERGY
    flat, plain = (np.log(energy + _EMPTY * reference[..., None]) for energy in (flat, plain))
    reference = np.log(reference)
    spectrum = flat - reference[..., None]
    unshared = log_unshared(rows) * (len(rows) > 1)
    neighbours = neighbour_correlations(statistics)[..., long_axes if long_axes.any() else [0]]

    own = np.dstack([
        spectrum / 2,
        np.arcsinh(2 * (plain - flat)),
        np.arcsinh(3 * rows[..., table.SKEWNESS]),
        np.arcsinh(4 * np.log(np.maximum(rows[..., table.KURTOSIS], 1) / 3)),
        unshared / 2,
        neighbours.min(axis=-1) * 2,
        neighbours.max(axis=-1) * 2,
        np.log1p(counts) / 2,
    ])  # fmt: skip
    # All channels went through one sensor and one pipeline, so each hears the evidence of all.
    pooled = np.tensordot(counts, own, 2) / max(counts.sum(), 1)

    def over_bins(values: Array) -> Array:
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
        return np.einsum("cb,cb...->c...", shares, values)[:, None]

    typical = over_bins(reference)
    lowest = -np.log(over_bins(np.exp(-flat[..., [1, 2, 4]])) + _LEAST_ENERGY)
    around = np.dstack(np.broadcast_arrays(
        *np.moveaxis(np.arcsinh(lowest - flat[..., [1, 2, 4]]), -1, 0),
        np.arcsinh(typical - reference),
        np.arcsinh(2 * over_bins(np.abs(typical - reference))),
        np.clip(reference, -18, 0) / 4,  # How faint it is against the picture.
        np.clip(typical, -18, 0) / 4,
        np.linspace(-1, 1, BINS),
        float(long_axes.sum()) - 2,
        math.log(math.prod(statistics.sides) / 144),
        float(len(rows) > 1),
    ))  # fmt: skip
    clues = np.dstack([own, np.broadcast_to(pooled, own.shape), around])
    # What the channels do not share in the lowest bands is the colour noise of a camera.
    colour = (flat + unshared)[..., :2]
    readings = np.dstack([flat, plain, colour, np.broadcast_to(lowest, (*counts.shape, 3))])
    return Evidence(clues, readings, spectrum, unshared)


def bands(rows: Array, first: int) -> Array:
    return rows[..., first : first + BANDS]


def neighbour_correlations(statistics: Statistics) -> Array:
    """For each (channel, bin), those along z, y and x."""
    rows = statistics.table
    variance = bands(rows, table.ENERGY) @ band_shares(statistics.sides) + _LEAST_ENERGY
    covariances = rows[..., table.NEIGHBOUR_ENERGY : table.SHARED_ENERGY]
    return np.clip(covariances / variance[..., None], -1, 1)


def log_unshared(rows: Array) -> Array:
    columns = (table.ENERGY, table.PARTNER_ENERGY, table.SHARED_ENERGY)
    own, other, shared = (bands(rows, first) for first in columns)
    return np.log(
        1 + _LEAST_UNSHARED - np.clip(shared / (np.sqrt(own * other) + _LEAST_ENERGY), -1, 1)
    )


def left_by_clipping(share: Array) -> Array:
    """About this much of a Gaussian's variance is left if this share of the values is clipped."""
    return 1 - 1.3 * np.minimum(share, 0.5)
