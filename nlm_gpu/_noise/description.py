"""Defines `Noise`, which is all that was found out about the noise of an image."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends.pixels import Transform
from nlm_gpu._noise.covariance import NoiseShape
from nlm_gpu._noise.model import FittedNoise, NoiseModel
from nlm_gpu._noise.sigma import Sigma
from nlm_gpu._noise.stabilisation import stabilising_transforms
from nlm_gpu._noise.survey import Survey

_WEAK, _FAR_OFF = 0.4, 1.0  # Of `doubt`.
_NEGLIGIBLE = 0.02  # Of the span of the values. Doubt about less noise is worth no warning.
_WORTH_SAYING = 0.15  # Of a correlation, or of a change with brightness.
_AS_GOOD_AS_WHITE = 0.08  # Of a correlation.
_MOST_LISTED = 4  # Channels.


@dataclass(frozen=True, kw_only=True, repr=False)
class Noise(NoiseModel):
    """The noise of an image, as :func:`measure_noise` found it.

    Print it for a description. Pass it to :func:`denoise` as ``noise``, to treat other images of
    the same instrument and settings alike. All figures are in the image's own units.

    Attributes
    ----------
    deviation : tuple of floats
        For each channel, the standard deviation of a pixel's noise over the image.
    sigma : tuple of floats
        For each channel, that of white noise as hard to remove, as :func:`estimate_sigma` gives.
    levels : tuple of tuples of floats
        For each channel, some rising levels of brightness.
    deviations : tuple of tuples of floats
        For each channel, the standard deviation at each of those levels.
    correlation : tuple of floats
        That of neighbouring pixels along each spatial axis, in the image's order.
    spectrum : tuple of floats
        The power in five bands from low frequencies to high. White noise has 1 in all.
    channel_correlation : tuple of tuples of floats
        That of each channel with each other. Past three channels, only that of neighbours is
        measured, and the rest follows as along a chain.
    doubt : float
        The uncertainty of sigma. On simulated pictures, the true one is within a factor of
        ``1 + doubt``, above or below, nine times in ten.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import measure_noise
    >>> noise = measure_noise(np.random.default_rng(0).normal(100, 10, (256, 256)))
    >>> round(noise.deviation[0]), "the same at every brightness" in str(noise)
    (10, True)
    """

    deviation: tuple[float, ...]
    sigma: tuple[float, ...]
    levels: tuple[tuple[float, ...], ...]
    deviations: tuple[tuple[float, ...], ...]
    correlation: tuple[float, ...]
    spectrum: tuple[float, ...]
    channel_correlation: tuple[tuple[float, ...], ...]
    doubt: float
    _band_correlations: tuple[tuple[float, ...], ...]  # For each band, of a channel and the next.
    # A pickle that lacks some of these gets their defaults.
    _strength: float = 1.0  # Times sigma is what the filter is told.
    _correction: float = 1.0  # The check's factor. The transform stays the one that it tried.
    _bias: Any = None  # The places and shifts of `FittedNoise.bias`.
    _field: Any = None  # The shape of the image, and the factors of `field.py`.
    _slice_axis: int | None = None  # Of z, y and x in a volume.
    _is_sliced: bool = False  # The slices are too unlike for patches to cross them.
    _has_random_phase: bool = False
    _span: float = 0.0

    def __repr__(self) -> str:
        if not any(self.sigma):
            return "No noise was found."
        first = f"Noise of standard deviation {_listed(self.deviation)}, {self._brightness()}."
        lines = [first, self._correlations()]
        if self._field:
            factors = np.array(self._field[1])
            lines.append(
                f"It varies with the place, from {factors.min():.2g} to {factors.max():.2g} times "
                "that."
            )
        if self._is_sliced:
            lines.append(
                f"Patches are compared within the slices along {'zyx'[self._slice_axis or 0]}."
            )
        if self._is_weak:
            lines.append(f"The evidence is weak: {self._uncertainty}, so the filter is cautious.")
        return "\n".join(lines)

    @property
    def _uncertainty(self) -> str:
        return f"sigma may be off by a factor of {1 + self.doubt:.2g} either way"

    @property
    def _warning(self) -> str | None:
        if self._has_random_phase:
            return (
                "the complex pixels have a random phase, so averaging cancels them; for radar and "
                "other speckle, pass abs(image) ** 2 with noise='speckle'"
            )
        if self.doubt > _FAR_OFF and max(self.sigma) > _NEGLIGIBLE * self._span:
            return (
                f"the noise is hard to tell from the picture, and {self._uncertainty}; look at "
                "the result, or give sigma, or the noise of a larger image like this one"
            )
        return None

    @property
    def _is_weak(self) -> bool:
        return self.doubt > _WEAK

    @property
    def _is_correlated(self) -> bool:
        return max(self.correlation) > _WORTH_SAYING

    @property
    def _follows_brightness(self) -> bool:
        return any(max(curve) > (1 + _WORTH_SAYING) * min(curve) for curve in self.deviations)

    def _brightness(self) -> str:
        if not self._follows_brightness:
            return "the same at every brightness"
        channel = int(np.argmax([np.ptp(curve) for curve in self.deviations]))
        levels, curve = self.levels[channel], self.deviations[channel]
        peak = int(np.argmax(curve))
        stops = dict.fromkeys([0, peak, len(curve) - 1])
        course = " to ".join(f"{curve[n]:.3g} at level {levels[n]:.4g}" for n in stops)
        words = f"{'growing' if peak == len(curve) - 1 else 'going'} from {course}"
        if len(self.sigma) > 1:
            words += f" in channel {channel}"
        variances = (np.array(curve) / curve[-1]) ** 2
        line = np.linspace(variances[0], 1, len(curve))
        if peak == len(curve) - 1 and np.abs(variances / line - 1).max() < 2 * _WORTH_SAYING:
            gain = (curve[-1] - curve[0]) / (levels[-1] - levels[0]) * (curve[-1] + curve[0])
            words += f", as photon noise with a gain of {gain:.2g} does"
        return words

    def _correlations(self) -> str:
        words = "Neighbouring pixels are independent"
        if self._is_correlated:
            axes = zip("zyx"[-len(self.correlation) :], self.correlation, strict=True)
            along = _joined(f"{share:.0%} along {axis}" for axis, share in axes)
            words = f"Neighbouring pixels share {along}, like white noise of {_listed(self.sigma)}"
        if len(self.sigma) > 1:
            shared = float(np.mean(np.diagonal(self.channel_correlation, 1)))
            is_shared = abs(shared) > _WORTH_SAYING
            words += f"; channels share {shared:.0%}" if is_shared else "; channels share none"
        return f"{words}."

    def _shape(self) -> NoiseShape:
        gain = (max(self.deviation) / max(self.sigma)) ** 2
        return NoiseShape(
            tuple(gain * power for power in self.spectrum),
            self.correlation,
            self._band_correlations,
            self._slice_axis,
        )

    def _is_estimated(self, has_sigma: bool) -> bool:
        return False

    def _measure_all(self, survey: Survey, sigmas: Sequence[Sigma | None]) -> list[FittedNoise]:
        return [self._measure(survey.samples[0], sigmas[0])] * len(sigmas)

    def _measure(self, image: Sample, sigma: Sigma | None) -> FittedNoise:
        channels = len(image.planes)
        if sigma:
            raise ValueError("a Noise already says how strong the noise is; leave out sigma")
        if len(self.sigma) not in (1, channels):
            raise ValueError(
                f"this Noise is of {len(self.sigma)} channels, but the image has {channels}; "
                "measure it on an image like this one, with the same channel_axis"
            )
        return fitted_noises([self], image, [None])[0]


def fitted_noises(
    noises: Sequence[Noise], image: Sample, warnings: Sequence[str | None]
) -> list[FittedNoise]:
    """Return each as the filter takes it, for items that are like this image."""
    sigmas = by_channel([one.sigma for one in noises], image) * [[one._strength] for one in noises]
    is_correlated, has_transforms = _is_unlike_white(noises), is_stabilised(noises, image)
    transforms = transforms_of(noises, image) if has_transforms.any() else None
    fitted = []
    for item, noise in enumerate(noises):
        own: dict[str, Any] = {}
        if is_correlated[item]:
            own["correlation"] = noise._shape().covariances
        if transforms and has_transforms[item]:
            own["transforms"] = transforms[0].of(item), transforms[1].of(item)
            own["bias"] = noise._bias and Transform(*by_channel(noise._bias, image))
        if noise._field and noise._field[0] == image.shape and image.geometry.channels == 1:
            own["factors"] = np.array(noise._field[1])
        if noise._is_sliced and image.geometry.is_volume:
            own["thick_axis"] = noise._slice_axis
        strength, warning = noise._strength * noise._correction, warnings[item]
        fitted.append(
            FittedNoise(sigmas[item], found=noise, strength=strength, warning=warning, **own)
        )
    return fitted


def is_stabilised(noises: Sequence[Noise], image: Sample) -> Array:
    """Return for each whether it takes a transform."""
    curves = np.array([one.deviations for one in noises])
    is_uneven = np.logical_or.reduce(curves != curves[..., :1], axis=(1, 2))
    return (is_uneven | [one._bias is not None for one in noises]) & (not is_complex(image.planes))


def transforms_of(noises: Sequence[Noise], image: Sample) -> tuple[Transform, Transform]:
    """Return those of all the items. One that takes none gets shifts of 0."""
    levels = by_channel([one.levels for one in noises], image)
    curves = by_channel([one.deviations for one in noises], image)
    typical = by_channel([one.deviation for one in noises], image)
    corrections = np.array([[one._correction] for one in noises])
    return stabilising_transforms(levels, curves / corrections[..., None], typical / corrections)


def by_channel(rows: Sequence[Any], image: Sample) -> Array:
    """Stack rows of a field, repeated where one of its channels serves several of the image's."""
    return np.array(rows).repeat(image.geometry.channels // len(rows[0]), axis=1)


def _is_unlike_white(noises: Sequence[Noise]) -> Array:
    """Return for each whether it is too unlike white noise to be taken for it."""
    most = np.maximum.reduce(np.abs([one.correlation for one in noises]), axis=1)
    if len(noises[0].sigma) > 1:
        shared = np.abs([one._band_correlations for one in noises]).mean(axis=(1, 2))
        most = np.maximum(most, shared * (shared != 1))  # Copies are filtered as grey.
    return (most >= _AS_GOOD_AS_WHITE) & np.logical_or.reduce([one.sigma for one in noises], 1)


def frozen(values: Array) -> Any:
    """Return an array as a field holds it, in nested tuples of numbers."""
    nested = values.ravel().tolist()
    for length in values.shape[:0:-1]:
        nested = list(zip(*[iter(nested)] * length, strict=True))
    return tuple(nested)


def _listed(figures: tuple[float, ...]) -> str:
    if len(figures) > _MOST_LISTED or math.isclose(min(figures), max(figures)):
        return " to ".join(dict.fromkeys(f"{pick(figures):.3g}" for pick in (min, max)))
    return _joined(f"{figure:.3g}" for figure in figures)


def _joined(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
