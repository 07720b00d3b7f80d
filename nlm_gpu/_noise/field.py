"""Follows noise that varies with the place, as in CT and parallel MRI.

A *field* is the factor on sigma at a few even knots along z, y and x. A network predicts it from
how far the blocks around each knot exceed the noise curve. Noise lifts all bands alike, and detail
lifts the low ones most.
"""

import functools
import math

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import with_z
from nlm_gpu._arrays.figures import ramp
from nlm_gpu._noise.curve import hats
from nlm_gpu._noise.grids import block_grids
from nlm_gpu._noise.network import evaluate, fitted
from nlm_gpu._noise.pooling import TINY, mean, over_item, side_by_side
from nlm_gpu._noise.survey import Statistics

_LEAST_SPACING, _KNOTS_IN_AN_IMAGE, _KNOTS_IN_A_VOLUME = 24, 7, 4
_LEAST_KNOTS = 4  # Along some axis. A smaller picture has too few blocks to show a field.
_WIDTH = 0.45  # Of the Gaussian that gathers blocks around a knot, in knots.
_FLAT_TILT = 0.8  # The logarithm by which the low bands of a flat block may exceed the others.
_MOST_EXCESS = 4  # Also a logarithm.
_EMPTY = 0.02  # Of the noise's mean energy. Less in a band says nothing more.
_CLEAR = (0.08, 0.11)  # Over these spreads of the factor's logarithm, a field comes into use.
_MOST_FACTOR = 2.2
_LEAST_SPREAD = 0.1  # Of a feature over the knots, as a divisor.


@functools.lru_cache(maxsize=8)
def knot_counts(shape: Triple) -> Triple:
    most = _KNOTS_IN_A_VOLUME if shape[0] > 1 else _KNOTS_IN_AN_IMAGE
    z, y, x = (min(1 + (length - 1) // _LEAST_SPACING, most) for length in shape)
    return (z, y, x) if max(z, y, x) >= _LEAST_KNOTS else (1, 1, 1)


def find_fields(statistics: Statistics, expected: Array) -> Array:
    """Return the factors as (item, knot). They are all 1 unless the evidence is clear.

    `expected` is the energy that the noise curve gives each (item, block, band).
    """
    features, counts = knot_features(statistics, expected)
    logs = evaluate(fitted()["field"], features)[..., 0]
    logs -= over_item(logs, counts)[:, None]
    logs *= ramp(np.sqrt(over_item(logs**2, counts))[:, None], _CLEAR)
    factors = np.exp(logs).clip(1 / _MOST_FACTOR, _MOST_FACTOR)
    return factors / np.sqrt(over_item(factors**2, counts))[:, None]


def knot_features(statistics: Statistics, expected: Array) -> tuple[Array, Array]:
    """Return the features of each (item, knot) in the first channel, and its count of blocks."""
    energies, floor = statistics.energies[:, 0], _EMPTY * mean(expected, -1, True) + TINY
    excess = np.log((energies + floor) / (expected + floor)).clip(-_MOST_EXCESS, _MOST_EXCESS)
    tilt = mean(excess[..., :2], -1) - mean(excess[..., 2:], -1)
    is_usable = energies.any(axis=-1)
    flatness = is_usable * np.exp(-((np.maximum(tilt, 0) / _FLAT_TILT) ** 2))
    values = side_by_side(tilt.shape, excess, excess[..., 2:3] ** 2)

    (everywhere, counts), (where_flat, flat_counts) = (
        around_knots(statistics, values, weights) for weights in (is_usable, flatness)
    )
    evidence = np.log1p([counts, flat_counts]).transpose(1, 2, 0)
    means = np.concatenate([everywhere, where_flat, evidence], axis=-1)
    overall = over_item(means, counts)[:, None]
    departures = means - overall
    spreads = np.sqrt(over_item(departures**2, counts))[:, None]
    # How much of each figure's departures goes with those of the middle band in flat blocks.
    middle = departures[..., [values.shape[-1] + 2]]
    together = over_item(departures * middle, counts)[:, None] / (spreads + _LEAST_SPREAD)
    spectrum = np.log(mean(expected + floor, 1) / mean(floor, 1))[:, None]
    return side_by_side(counts.shape, departures, overall, spreads, together, spectrum), counts


def around_knots(statistics: Statistics, values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean of (item, block, figure) values around each knot, and their total weight."""
    shape, weighted = statistics.geometry.shape, side_by_side(weights.shape, values, np.ones(1))
    weighted *= weights[..., None]
    sums = np.empty((len(values), math.prod(knot_counts(shape)), weighted.shape[-1]))
    for number in set(statistics.grids.tolist()):
        nearness, some = _nearness(shape, number), statistics.grids == number
        sums[some] = nearness @ weighted[some, : nearness.shape[1]]
    return sums[..., :-1] / (sums[..., -1:] + 1), sums[..., -1]


@functools.lru_cache(maxsize=3)
def _nearness(shape: Triple, number: int) -> Array:
    """Return the weights as (knot, block), for one of the block grids."""
    grid, counts = block_grids(shape)[number], knot_counts(shape)
    along = zip(
        (grid.slices, *grid.fine), *(with_z(one, grid.axis) for one in (shape, counts)), strict=True
    )
    z, y, x = (
        np.exp(-0.5 * (np.subtract.outer(range(n), _in_knots(at.mean(1), length, n)) / _WIDTH) ** 2)
        for at, length, n in along
    )
    weights = np.einsum("iz,jy,kx->ijkzyx", z, y, x).swapaxes(0, grid.axis)
    return weights.reshape(math.prod(counts), -1)


def field_at(field: Array, whole: Triple, origin: Triple, shape: Triple) -> Array:
    """Return the factor at each pixel of a box of an item."""
    z, y, x = (
        hats(_in_knots(start + np.arange(side), length, knots), knots)
        for start, side, length, knots in zip(origin, shape, whole, field.shape, strict=True)
    )
    rows = np.einsum("ijk,zi,yj->zyk", field, z, y).astype(np.float32)
    return np.einsum("zyk,xk->zyx", rows, x.astype(np.float32))  # BLAS would wake its threads.


def _in_knots(positions: Array, length: int, knots: int) -> Array:
    return positions * ((knots - 1) / max(length - 1, 1))
