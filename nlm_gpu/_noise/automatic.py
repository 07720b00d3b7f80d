"""Finds the noise of images that nothing is known about.

A first estimate comes from the statistics of sampled blocks. Unless that is beyond doubt, the
filter is then tried on a mosaic, and a second network corrects the estimate by what it removed.
"""

from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import WITH_Z
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._noise.basis import EQUIVALENT_SHARES, band_shares
from nlm_gpu._noise.check import checked
from nlm_gpu._noise.covariance import channel_matrix
from nlm_gpu._noise.description import Noise, by_channel, fitted_noises, frozen
from nlm_gpu._noise.estimate import Estimate, first_estimate
from nlm_gpu._noise.features import bin_features
from nlm_gpu._noise.field import knot_counts
from nlm_gpu._noise.model import FittedNoise, NoiseModel
from nlm_gpu._noise.network import fitted, predict
from nlm_gpu._noise.pooling import TINY
from nlm_gpu._noise.sigma import Sigma
from nlm_gpu._noise.survey import Statistics, Survey

_MOST_COHERENT, _MOST_SLOW = 0.08, 0.3  # Shares of the power of complex data with a random phase.


class Automatic(NoiseModel):
    """Whatever noise is found, unless sigma is given."""

    def _takes_repeats(self, has_sigma: bool) -> bool:
        return not has_sigma

    def _measure_all(self, survey: Survey, sigmas: Sequence[Sigma | None]) -> list[FittedNoise]:
        if sigmas[0]:
            return super()._measure_all(survey, sigmas)
        return self._fitted(find_noise(survey), survey.samples[0])

    def _measure(self, image: Sample, sigma: Sigma | None) -> FittedNoise:
        assert sigma
        return FittedNoise(sigma.channels)

    def _fitted(self, found: list[Noise], image: Sample) -> list[FittedNoise]:
        return fitted_noises(found, image, [one._warning for one in found])


class Gaussian(Automatic):
    """Noise that is the same at every brightness and place."""

    def _fitted(self, found: list[Noise], image: Sample) -> list[FittedNoise]:
        sigmas = by_channel([one.sigma for one in found], image)
        pairs = zip(sigmas, found, strict=True)
        return [FittedNoise(own, warning=noise._warning) for own, noise in pairs]


class Speckle(Automatic):
    """The grain of coherent waves, which the networks are told to take for noise."""

    def _measure_all(self, survey: Survey, sigmas: Sequence[Sigma | None]) -> list[FittedNoise]:
        if sigmas[0]:
            raise ValueError(
                "speckle is always measured; leave out sigma, and pass strength to remove more "
                "or less of it"
            )
        if is_complex(survey.samples[0].planes):
            raise ValueError("speckle is removed from intensities; pass abs(image) ** 2")
        return self._fitted(find_noise(survey, is_speckle=True), survey.samples[0])


def find_noise(survey: Survey, is_speckle: bool = False) -> list[Noise]:
    statistics = survey.statistics()
    features = bin_features(statistics, is_speckle)
    estimate = first_estimate(statistics, features, predict(features, fitted()), is_speckle)
    return checked(survey, estimate, describe(survey.samples[0], statistics, estimate))


def describe(image: Sample, statistics: Statistics, estimate: Estimate) -> list[Noise]:
    """Return each item's first estimate in its own units and axes. All are like this image."""
    (levels, variances, typical), spectrum = estimate.curves, estimate.spectrum
    shared, geometry = estimate.band_correlations, image.geometry
    has_random_phase = np.zeros(len(levels), bool)
    if is_complex(image.planes):  # Both parts get one weight, and neither is a brightness.
        typical = (typical[:, ::2] + typical[:, 1::2]) / 2
        levels, shared = levels[:, ::2], 0 * shared[:, ::2]
        variances = np.broadcast_to(typical[..., None], levels.shape)
        has_random_phase = _has_random_phase(statistics)
    units, axes = statistics.units[:, None], statistics.slice_axes
    in_variance = spectrum * band_shares(statistics.sides)
    correlation = estimate.correlation[np.arange(len(axes))[:, None], np.array(WITH_Z)[axes]]
    fields = {
        "deviation": units * np.sqrt(typical),
        "sigma": units * np.sqrt(typical * np.vecdot(spectrum, EQUIVALENT_SHARES)[:, None]),
        "levels": statistics.origins[:, None, None] + units[..., None] * levels,
        "deviations": units[..., None] * np.sqrt(variances),
        "correlation": correlation if geometry.is_volume else correlation[:, 1:],
        "spectrum": spectrum,
        "channel_correlation": channel_matrix(np.vecdot(shared, in_variance[:, None])),
        "_band_correlations": shared.mT,
        "_has_random_phase": has_random_phase,
        "_span": statistics.units,
    }
    by_item, noises = zip(*map(frozen, fields.values()), strict=True), []
    varies = estimate.fields.min(axis=1) < estimate.fields.max(axis=1)
    for item, values in enumerate(by_item):
        own = dict(zip(fields, values, strict=True))
        if varies[item]:
            factors = estimate.fields[item].reshape(knot_counts(geometry.shape))
            own["_field"] = geometry.shape, frozen(factors)
        axis = axes[item] if geometry.kind == "volume" else None
        noises.append(Noise(**own, doubt=0.0, _slice_axis=axis))
    return noises


def _has_random_phase(statistics: Statistics) -> Array:
    """Return for each item whether its blocks have next to no power in their means and slopes."""
    levels = statistics.levels + (statistics.origins / statistics.units)[:, None, None]
    coherent = (levels**2 * statistics.energies.any(axis=-1)).sum(axis=(1, 2))
    by_band = statistics.energies.sum(axis=(1, 2)) * band_shares(statistics.sides)
    total = coherent + by_band.sum(axis=1) + TINY
    is_fast = (coherent + by_band[:, 0]) / total < _MOST_SLOW
    return (coherent / total < _MOST_COHERENT) & is_fast & by_band.any(axis=1)
