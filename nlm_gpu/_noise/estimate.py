"""Makes the first estimate of the noise of some items, from their block statistics alone."""

import math
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import ramp
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS
from nlm_gpu._noise.basis import EQUIVALENT_SHARES, band_shares
from nlm_gpu._noise.curve import KNOTS, Curves, fit_curves, hats
from nlm_gpu._noise.features import BinFeatures
from nlm_gpu._noise.field import find_fields, knot_counts
from nlm_gpu._noise.network import Prediction
from nlm_gpu._noise.pooling import BIN, CHANNEL, TINY, deviation, over_bins, over_item, side_by_side
from nlm_gpu._noise.repeats import bounded
from nlm_gpu._noise.survey import Statistics

_MUCH_LOWERED = 0.5  # The logarithm of the variance. Repeats that take off so much have settled it.
_MOST_DETAIL = 1e3  # Times the noise's energy. A block with more counts for no more.
_CLIPPED = (0.02, 0.06)  # Shares of the pixels of a bin.
_SPECKLE_KNOTS = 16
_MULTIPLICATIVE_SKEWNESS = 0.1  # Intensities lean to the bright side, and decibels to the dark.
_FLOOR = 1e-3  # Of the typical variance, under a logarithm.


class Estimate(NamedTuple):
    """The noise of some items, in the units of their statistics."""

    curves: Curves  # Of a pixel's variance, as (item, channel, ...).
    spectrum: Array  # (item, band), over a pixel's variance.
    correlation: Array  # (item, axis), where z numbers the slices.
    band_correlations: Array  # (item, channel, band), of each channel with the next.
    fields: Array  # (item, knot); see `field.py`.
    settled: Array  # For each item, from 0 to 1: how far repeats have bounded its noise.
    skewness: Array  # For each item, the size of that of its noise.
    summary: Array  # (item, feature), for the networks that check it.

    @property
    def sigmas(self) -> Array:
        return np.sqrt(self.curves.typical * np.vecdot(self.spectrum, EQUIVALENT_SHARES)[:, None])


def first_estimate(
    statistics: Statistics, features: BinFeatures, unbounded: Prediction, is_speckle: bool
) -> Estimate:
    """Pool the prediction for each bin into curves, spectra and fields."""
    prediction, rows, counts = unbounded, statistics.fine, statistics.fine[..., table.COUNT]
    for repeat in statistics.repeats:
        prediction = bounded(prediction, repeat)
    lowered = over_item(unbounded.variance - prediction.variance, counts)

    curves, spectrum, variances = pooled_curves(statistics, features, prediction)
    fields = np.ones((len(rows), math.prod(knot_counts(statistics.geometry.shape))))
    if is_speckle:
        curves = _speckle_curves(statistics, curves, variances)
    elif statistics.geometry.channels == 1 and fields.shape[1] > 1:
        fields = find_fields(statistics, expected_energies(statistics, curves, spectrum))

    precision = features.weights / prediction.uncertainty
    shared = (1 - np.exp(over_bins(prediction.unshared, precision))).clip(-1, 1)
    return Estimate(
        curves,
        spectrum,
        over_item(prediction.correlation, precision),
        np.where(statistics.is_colour[:, None, None], shared, np.ones(BANDS)),
        fields,
        np.minimum(lowered / _MUCH_LOWERED, 1),
        _skewness(rows, curves),
        _summary(statistics, features, prediction, curves, fields),
    )


def _skewness(rows: Array, curves: Curves) -> Array:
    """Noise that follows brightness may be skewed only in the dark, so there the most counts."""
    skewness, counts = rows[..., table.SKEWNESS], rows[..., table.COUNT]
    is_uneven = (np.ptp(curves.variances, axis=-1) > 0)[..., None]
    most = np.abs(skewness * is_uneven).max(axis=(CHANNEL, BIN))
    # Clipping skews even noise too, but that mean is not worth keeping.
    unclipped = 1 - ramp(rows[..., table.CLIPPED], _CLIPPED)
    return np.maximum(np.abs(over_item(skewness * unclipped, counts)), most)


def pooled_curves(
    statistics: Statistics, features: BinFeatures, prediction: Prediction
) -> tuple[Curves, Array, Array]:
    """Return the curves, each item's spectrum, and the variance of a pixel in each bin."""
    spectrum = np.exp(over_item(prediction.spectrum, features.weights / prediction.uncertainty))
    spectrum /= (np.vecdot(spectrum, band_shares(statistics.sides)) + TINY)[:, None]
    variances = np.exp(prediction.variance) / np.vecdot(spectrum, EQUIVALENT_SHARES)[:, None, None]
    by_bin = statistics.fine, variances, prediction.uncertainty
    curves = fit_curves(*(one.reshape(-1, BINS, *one.shape[3:]) for one in by_bin))
    by_item = (one.reshape(*variances.shape[:2], *one.shape[1:]) for one in curves)
    return Curves(*by_item), spectrum, variances


def expected_energies(statistics: Statistics, curves: Curves, spectrum: Array) -> Array:
    """Return the noise's energy in each (item, block, band) of the first channel."""
    levels, variances = curves.levels[:, 0], curves.variances[:, 0]
    places = (statistics.levels[:, 0] - levels[:, :1]) / (levels[:, 1:2] - levels[:, :1] + TINY)
    return hats(places, KNOTS) @ variances[..., None] * spectrum[:, None]


def _speckle_curves(statistics: Statistics, curves: Curves, variances: Array) -> Curves:
    """Make the deviation proportional to the level, unless the speckle was log-compressed."""
    rows, steps = statistics.fine, np.linspace(0, 1, _SPECKLE_KNOTS)
    counts, zero = rows[..., table.COUNT], -(statistics.origins / statistics.units)[:, None, None]
    # A display's black level clips the darker half, which skews that either way.
    skewness = over_bins(rows[:, :, BINS // 2 :, table.SKEWNESS], counts[:, :, BINS // 2 :])
    darkest, brightest = np.split(np.maximum(curves.levels[..., [0, -1]] - zero, TINY), 2, -1)
    is_multiplicative = (skewness[..., None] > _MULTIPLICATIVE_SKEWNESS) & (darkest > TINY)

    logs = np.log(np.maximum(rows[..., table.LEVEL] - zero, darkest))
    contrast = np.exp(over_bins(np.log(variances) - 2 * logs, counts))
    levels = darkest * (brightest / darkest) ** steps
    proportional = (
        zero + levels,
        contrast[..., None] * levels**2,
        contrast * np.exp(2 * over_bins(logs, counts)),
    )
    finer = hats(steps * (KNOTS - 1), KNOTS).T
    return Curves(
        np.where(is_multiplicative, proportional[0], curves.levels @ finer),
        np.where(is_multiplicative, proportional[1], curves.variances @ finer),
        np.where(is_multiplicative[..., 0], proportional[2], curves.typical),
    )


def _summary(
    statistics: Statistics,
    features: BinFeatures,
    prediction: Prediction,
    curves: Curves,
    fields: Array,
) -> Array:
    """Return the bins' mean features, how the estimate stands to them, and the picture's detail."""
    counts, variance = statistics.fine[..., table.COUNT], prediction.variance[..., None]
    of_bins = side_by_side(
        counts.shape,
        features.inputs,
        np.arcsinh(features.energies[..., : 3 * BANDS] - variance),
        prediction.spectrum,
        prediction.unshared * statistics.is_colour[:, None, None, None],
        np.log(prediction.uncertainty[..., None]),
        np.abs(variance - over_bins(variance, counts)[:, :, None]),
        np.abs(variance - over_item(variance, counts)[:, None, None]),
    )
    typical = curves.typical[..., None] + TINY
    detail = np.minimum(statistics.energies / typical[..., None], _MOST_DETAIL)
    is_usable = statistics.energies.any(axis=-1)
    return side_by_side(
        counts.shape[:1],
        over_item(of_bins, counts),
        over_item(np.log1p(detail), is_usable),
        np.log1p(over_item(detail, is_usable)),
        over_item(deviation(np.log(curves.variances / typical + _FLOOR), -1, True), counts.sum(-1)),
        deviation(np.log(fields), -1, True),
    )
