"""Finds the noise of an image that nothing is known about.

A backend boils sampled blocks down to statistics. On the host these become evidence, the judge
gives a verdict on each channel and bin of brightness, repeats bound it, and curves are fitted.
"""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS
from nlm_gpu._backends.interface import Backend
from nlm_gpu._noise.basis import band_shares
from nlm_gpu._noise.brightness import KNOTS, belief_in, fit_variances
from nlm_gpu._noise.covariance import channel_matrix
from nlm_gpu._noise.description import Noise
from nlm_gpu._noise.evidence import (
    bands,
    gather_evidence,
    left_by_clipping,
    neighbour_correlations,
)
from nlm_gpu._noise.judge import Verdict, felt_shares, judge
from nlm_gpu._noise.model import FittedNoise, LoadBackend, NoiseModel
from nlm_gpu._noise.repeats import bounded
from nlm_gpu._noise.sigma import Sigma
from nlm_gpu._noise.statistics import Statistics, measure_statistics
from nlm_gpu._noise.strength import LIMITS, strength_for

_CAUTION = 0.4  # A variance is lowered by this many times its doubt.
_DOUBT_OF_ONE_BLOCK = 5  # Added to the judge's. It is shared among the blocks.
_BELIEVED = 0.75  # A spectrum with this much of the measured slope has all of its correlation.
_CLIPPED = (0.25, 0.45)  # Between these shares of clipped pixels, a bin stops counting as typical.
_FAR_FROM_THE_ENDS = (2, 4)  # In deviations.
_MUCH_LOWERED = (0, 0.5)  # Of the logarithm of the variance.
_CHANCE = 0.45  # How far one block is off by chance alone.


class Automatic(NoiseModel):
    """This noise is whatever is found, unless sigma is given."""

    def _takes_repeats(self, has_sigma: bool) -> bool:
        return not has_sigma

    def _measure(
        self, image: Sample, sigma: Sigma | None, load_backend: LoadBackend
    ) -> FittedNoise:
        if sigma:
            return FittedNoise(sigma.channels)
        return find_noise(image, load_backend())._measure(image, None, load_backend)


class Gaussian(Automatic):
    """This noise is the same at every brightness."""

    def _measure(
        self, image: Sample, sigma: Sigma | None, load_backend: LoadBackend
    ) -> FittedNoise:
        if sigma:
            return FittedNoise(sigma.channels)
        sigmas = find_noise(image, load_backend()).sigma
        return FittedNoise(np.repeat(sigmas, image.geometry.channels // len(sigmas)))


def find_noise(image: Sample, backend: Backend) -> Noise:
    statistics, shares = measure_statistics(image, backend), felt_shares(image.geometry.is_volume)
    verdict = alone = judge(gather_evidence(statistics))
    for rows in statistics.repeats:
        verdict = bounded(verdict, rows, shares)
    # If repeats showed that much of what looked like noise is detail, the picture bears no extra.
    lowered = _pooled(alone.felt - verdict.felt, statistics.table[..., table.COUNT] + 1e-30)
    most = np.interp(lowered, _MUCH_LOWERED, (LIMITS[1], 1))
    return _described(
        statistics, verdict, min(strength_for(statistics, verdict), float(most)), image
    )


def _described(statistics: Statistics, verdict: Verdict, strength: float, image: Sample) -> Noise:
    rows, shares = statistics.table, band_shares(statistics.sides)
    counts = rows[..., table.COUNT]
    sureness = np.sqrt(counts) / verdict.doubt + 1e-30
    spectrum = np.exp(_pooled(verdict.spectrum, sureness))
    spectrum /= spectrum @ shares
    felt_per_variance = spectrum @ felt_shares(image.geometry.is_volume)
    doubts = verdict.doubt + _DOUBT_OF_ONE_BLOCK / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    variances = np.exp(verdict.felt - _CAUTION * doubts) / felt_per_variance

    curves = [_curve(*channel) for channel in zip(rows, variances, verdict.doubt, strict=True)]
    levels, curve_variances, typical = map(np.array, zip(*curves, strict=True))
    unshared = np.array(list(map(_pooled, verdict.unshared, sureness)))
    band_correlations = (
        np.clip(1 - np.exp(unshared), -1, 1) if len(rows) > 1 else np.ones((1, BANDS))
    )
    if (copies := image.geometry.channels // len(rows)) > 1:  # Grey, stored as several channels.
        levels, curve_variances, typical, band_correlations = (
            np.repeat(one, copies, axis=0)
            for one in (levels, curve_variances, typical, band_correlations)
        )
    if is_complex(image.planes):  # Both parts get one weight, and neither is a brightness.
        typical = typical.reshape(-1, 2).mean(axis=1)
        levels, band_correlations = levels[::2], 0 * band_correlations[::2]
        curve_variances = np.broadcast_to(typical[:, None], levels.shape)
    return Noise(
        deviation=_frozen(statistics.unit * np.sqrt(typical)),
        sigma=_frozen(statistics.unit * np.sqrt(typical * felt_per_variance)),
        levels=_frozen(statistics.origin + statistics.unit * levels),
        deviations=_frozen(statistics.unit * np.sqrt(curve_variances)),
        correlation=_frozen(
            _correlation(statistics, spectrum, sureness)[-2 - image.geometry.is_volume :]
        ),
        spectrum=_frozen(spectrum),
        channel_correlation=_frozen(channel_matrix(band_correlations @ (spectrum * shares))),
        doubt=float(np.expm1(_pooled(doubts, counts + 1e-30) / 2)),
        _strength=strength,
        _band_correlations=_frozen(band_correlations.T),
    )


def _pooled(values: Array, weights: Array) -> Array:
    """The mean over the leading axes, which are those of the weights."""
    return np.tensordot(weights, values, weights.ndim) / weights.sum()


def _curve(rows: Array, variances: Array, doubts: Array) -> tuple[Array, Array, float]:
    """Of one channel: some levels, the variance at each, and that over the whole image."""
    is_filled = rows[:, table.COUNT] > 0
    if not is_filled.any():
        return np.linspace(0, 1, KNOTS), np.zeros(KNOTS), 0.0
    counts, levels, clipped = rows[is_filled][:, [table.COUNT, table.LEVEL, table.CLIPPED]].T
    doubts = np.hypot(doubts[is_filled], _CHANCE / np.sqrt(counts))
    variances = variances[is_filled]
    # Far from both ends, clipped pixels belong to a few stray blocks, which are to be left out.
    inside = np.minimum(levels - levels.min(), levels.max() - levels) / np.sqrt(variances.max())
    strays = np.minimum(clipped, _CLIPPED[0]) * np.interp(inside, _FAR_FROM_THE_ENDS, (0, 1))
    variances /= left_by_clipping(strays)
    unclipped = np.interp(clipped, _CLIPPED, (1, 0.01))
    shares, left = counts * unclipped, left_by_clipping(clipped) / left_by_clipping(strays)
    knots, curve, typical = fit_variances(levels, variances, doubts, shares)
    if np.ptp(unclipped):  # Clipped bins belong in the curve, but must not pull the others down.
        *_, typical = fit_variances(levels, variances, doubts / unclipped, shares)
    # Noise that only clipping has made uneven is best left as it is.
    on_curve = np.interp(levels, knots, curve)
    belief = min(belief_in(on_curve, doubts, shares), belief_in(variances / left, doubts, counts))
    return knots, typical * (curve / typical) ** belief, typical


def _correlation(statistics: Statistics, spectrum: Array, sureness: Array) -> Array:
    """That of the flat blocks along z, y and x, scaled down as far as the noise is whiter."""
    shares = band_shares(statistics.sides)
    flat = bands(statistics.table, table.ENERGY) + 1e-30
    measured = _pooled(flat / (flat @ shares)[..., None], sureness)
    slowness = np.linspace(1, -1, len(shares))
    ours, theirs = (max((one - 1) @ (shares * slowness), 0) + 0.01 for one in (spectrum, measured))
    return _pooled(neighbour_correlations(statistics), sureness) * min(
        ours / (_BELIEVED * theirs), 1
    )


def _frozen(values: Array) -> Any:
    return tuple(map(_frozen, values)) if values.ndim else float(values)
