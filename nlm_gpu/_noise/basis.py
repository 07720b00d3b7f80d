"""Defines the cosines that take a block apart, and the bands of frequency that they fall into."""

import functools

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends.block_table import BANDS, BlockBasis

# Between the bands, as the root mean square over the axes of the frequency, whose highest is 1.
BAND_EDGES = (0.13, 0.28, 0.46, 0.66)
# What each band counts for in the equivalent white-noise variance: that of white noise as hard to
# remove. The filter compares smoothed patches, so the low bands disturb it most.
EQUIVALENT_SHARES = np.array([0.17, 0.33, 0.3, 0.13, 0.07])
_NO_ENERGY = 1e-9  # A cosine with less is lost to the taper and the mean.


@functools.lru_cache(maxsize=16)
def block_basis(sides: Triple) -> BlockBasis:
    """The taper keeps edges and shading, which are slow, from leaking into the fast bands."""
    tapers = [np.sin(np.pi * (np.arange(side) + 0.5) / side) for side in sides]
    z, y, x = (_cosines(len(taper)) * taper for taper in tapers)
    weights = functools.reduce(np.kron, tapers) ** 2
    weights /= weights.sum()
    rows = np.kron(np.kron(z, y), x)
    white_energy = ((rows - np.outer(rows.sum(axis=1), weights)) ** 2).sum(axis=1)

    orders = np.indices(sides).reshape(3, -1)
    bands, frequencies = bands_of(sides), orders / np.reshape(sides, (3, 1))
    shares = np.zeros((2, BANDS + 3, len(weights)))
    for half, rows_of_half in enumerate(shares):
        counted = (orders.sum(axis=0) % 2 == half) & (orders.sum(axis=0) > 0)
        counted &= white_energy > _NO_ENERGY
        if not counted.any():  # Two pixels have but one difference.
            counted = orders.sum(axis=0) == 1
        for band in range(BANDS) if counted.any() else ():
            # A small block has no cosine in some bands. The nearest stand in.
            distances = np.where(counted, np.abs(bands - band), BANDS)
            rows_of_half[band] = (distances == distances.min()) / np.sum(
                distances == distances.min()
            )
        for axis in (axis for axis in range(3) if sides[axis] > 1 and counted.any()):
            signs = np.cos(np.pi * frequencies[axis])
            rows_of_half[BANDS + axis] = (signs - signs[counted].mean()) * counted / counted.sum()
    return BlockBasis(sides, (z, y, x), weights, shares / np.maximum(white_energy, _NO_ENERGY))


def bands_of(sides: Triple) -> Array:
    """For each coefficient."""
    frequencies = np.indices(sides).reshape(3, -1) / np.reshape(sides, (3, 1))
    long_axes = max(sum(side > 1 for side in sides), 1)
    return np.digitize(np.sqrt((frequencies**2).sum(axis=0) / long_axes), BAND_EDGES)


def _cosines(side: int) -> Array:
    return np.cos(np.pi * np.outer(np.arange(side), np.arange(side) + 0.5) / side)


@functools.lru_cache(maxsize=16)
def band_shares(sides: Triple) -> Array:
    """What each band's energy counts for in the variance of a pixel.

    A cosine stands for the frequencies nearest to it, which for the first are only half as many.
    """
    widths = [np.diff([0, *np.arange(0.5, side - 1), side]) / side for side in sides]
    return np.bincount(bands_of(sides), functools.reduce(np.kron, widths), BANDS)
