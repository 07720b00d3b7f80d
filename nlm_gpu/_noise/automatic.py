"""Finds the noise of images that nothing is known about.

A backend boils sampled blocks down to statistics. On the host these become evidence, the judge
gives a verdict on each channel and bin of brightness, repeats bound it, and curves are fitted.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS
from nlm_gpu._noise.basis import band_shares
from nlm_gpu._noise.covariance import channel_matrix
from nlm_gpu._noise.description import Noise
from nlm_gpu._noise.evidence import bands, gather_evidence, neighbour_correlations
from nlm_gpu._noise.judge import Verdict, felt_shares, judge
from nlm_gpu._noise.means import over_bins, over_entry, shares_of, within
from nlm_gpu._noise.model import FittedNoise, NoiseModel
from nlm_gpu._noise.repeats import bounded
from nlm_gpu._noise.sigma import Sigma
from nlm_gpu._noise.strength import LIMITS, strength_for
from nlm_gpu._noise.survey import Statistics, Survey
from nlm_gpu._noise.variance_curve import fit_curves

_CAUTION = 0.4  # A variance is lowered by this many times its doubt.
_DOUBT_OF_ONE_BLOCK = 5  # Added to the judge's. It is shared among the blocks.
_BELIEVED = 0.75  # A spectrum with this much of the measured slope has all of its correlation.
_MUCH_LOWERED = (0, 0.5)  # Of the logarithm of the variance.
_SLOWNESS = np.linspace(1, -1, BANDS)


class Automatic(NoiseModel):
    """This noise is whatever is found, unless sigma is given."""

    def _takes_repeats(self, has_sigma: bool) -> bool:
        return not has_sigma

    def _measure_all(self, survey: Survey, sigmas: Sequence[Sigma | None]) -> list[FittedNoise]:
        if sigmas[0]:
            return super()._measure_all(survey, sigmas)
        return list(map(self._fitted, find_noise(survey), survey.samples))

    def _measure(self, image: Sample, sigma: Sigma | None) -> FittedNoise:
        assert sigma
        return FittedNoise(sigma.channels)

    def _fitted(self, found: Noise, image: Sample) -> FittedNoise:
        return found._measure(image, None)


class Gaussian(Automatic):
    """This noise is the same at every brightness."""

    def _fitted(self, found: Noise, image: Sample) -> FittedNoise:
        return FittedNoise(np.repeat(found.sigma, image.geometry.channels // len(found.sigma)))


def find_noise(survey: Survey) -> list[Noise]:
    statistics, image = survey.statistics(), survey.samples[0]
    is_grey = [levels.is_grey for levels in survey.levels()]
    found: dict[int, Noise] = {}
    for kind in set(is_grey):
        entries = [entry for entry, own in enumerate(is_grey) if own == kind]
        # Copies of a channel are no more evidence.
        some = statistics.part(entries, slice(1 if kind else None))
        found |= dict(zip(entries, _judged(some, image), strict=True))
    return [found[entry] for entry in range(len(found))]


def _judged(statistics: Statistics, image: Sample) -> list[Noise]:
    verdict = alone = judge(gather_evidence(statistics))
    for rows in statistics.tables.swapaxes(0, 1)[1:]:
        verdict = bounded(verdict, rows, felt_shares(image.geometry.is_volume))
    # If repeats showed that much of what looked like noise is detail, the picture bears no extra.
    shares = shares_of(statistics.table[..., table.COUNT] + 1e-30, (1, 2))
    most = np.interp(over_entry(alone.felt - verdict.felt, shares), _MUCH_LOWERED, (LIMITS[1], 1))
    figures = _figures(statistics, verdict, shares, image)
    figures["_strength"] = np.minimum(strength_for(statistics, verdict), most)
    entries = zip(*map(_frozen, figures.values()), strict=True)
    return [Noise(**dict(zip(figures, entry, strict=True))) for entry in entries]


def _figures(
    statistics: Statistics, verdict: Verdict, block_shares: Array, image: Sample
) -> dict[str, Array]:
    """The fields of a `Noise`, for each entry."""
    rows, shares = statistics.table, band_shares(statistics.sides)
    counts, (entries, channels) = rows[..., table.COUNT], rows.shape[:2]
    sureness = shares_of(np.sqrt(counts) / verdict.doubt + 1e-30, (1, 2))
    spectrum = np.exp(over_entry(verdict.spectrum, sureness))
    spectrum /= np.vecdot(spectrum, shares)[:, None]
    felt_per_variance = np.vecdot(spectrum, felt_shares(image.geometry.is_volume))[:, None]
    doubts = verdict.doubt + _DOUBT_OF_ONE_BLOCK / np.maximum(counts.sum(axis=2, keepdims=True), 1)
    variances = np.exp(verdict.felt - _CAUTION * doubts) / felt_per_variance[..., None]

    by_channel = (one.reshape(-1, BINS, *one.shape[3:]) for one in (rows, variances, verdict.doubt))
    curves = (one.reshape(entries, channels, -1) for one in fit_curves(*by_channel))
    band_correlations = np.ones((entries, 1, BANDS))
    if channels > 1:
        unshared = over_bins(verdict.unshared, shares_of(sureness, 2))
        band_correlations = within(1 - np.exp(unshared), -1, 1)
    copies = image.geometry.channels // channels  # Of grey that is stored as several channels.
    levels, curve, typical, band_correlations = (
        one.repeat(copies, axis=1) for one in (*curves, band_correlations)
    )
    if is_complex(image.planes):  # Both parts get one weight, and neither is a brightness.
        typical = (typical[:, ::2] + typical[:, 1::2]) / 2
        levels, band_correlations = levels[:, ::2], 0 * band_correlations[:, ::2]
        curve = np.broadcast_to(typical, levels.shape)
    units, axes = statistics.units[:, None], 2 + image.geometry.is_volume
    return {
        "deviation": units * np.sqrt(typical[..., 0]),
        "sigma": units * np.sqrt(typical[..., 0] * felt_per_variance),
        "levels": statistics.origins[:, None, None] + units[..., None] * levels,
        "deviations": units[..., None] * np.sqrt(curve),
        "correlation": _correlation(statistics, spectrum, sureness)[:, -axes:],
        "spectrum": spectrum,
        "channel_correlation": channel_matrix(
            np.vecdot(band_correlations, (spectrum * shares)[:, None])
        ),
        "doubt": np.expm1(over_entry(doubts, block_shares) / 2),
        "_band_correlations": band_correlations.mT,
    }


def _correlation(statistics: Statistics, spectrum: Array, sureness: Array) -> Array:
    """That of the flat blocks along z, y and x, scaled down as far as the noise is whiter."""
    shares = band_shares(statistics.sides)
    flat = bands(statistics.table, table.ENERGY) + 1e-30
    measured = over_entry(flat / (flat @ shares)[..., None], sureness)
    slopes = np.vecdot(np.array([spectrum, measured]) - 1, shares * _SLOWNESS)
    ours, theirs = np.maximum(slopes, 0) + 0.01
    belief = np.minimum(ours / (_BELIEVED * theirs), 1)
    return over_entry(neighbour_correlations(statistics), sureness) * belief[:, None]


def _frozen(values: Array) -> list[Any]:
    """For each entry a number, a tuple of numbers, or a tuple of such tuples."""
    listed = values.tolist()
    if values.ndim == 3:
        return [tuple(map(tuple, entry)) for entry in listed]
    return list(map(tuple, listed) if values.ndim == 2 else listed)
