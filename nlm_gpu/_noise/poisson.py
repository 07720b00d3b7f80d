"""Photon noise, with or without Gaussian read noise."""

import math
from dataclasses import dataclass

import numpy as np

from nlm_gpu._arrays import namespace_of
from nlm_gpu._backends.interface import Array
from nlm_gpu._checks import check_number
from nlm_gpu._noise.curve import noise_curve
from nlm_gpu._noise.model import NoiseModel, Prepared, as_floats
from nlm_gpu._noise.sigma import Sigma

_DARKEST = 2 * math.sqrt(3 / 8)  # What no photons at all are transformed to.
_LEAST_RISE = 1.25  # The variance must grow by this factor for its slope to be trusted.


@dataclass(frozen=True, kw_only=True)
class Poisson(NoiseModel):
    """Pixels are gain * photons + offset, plus Gaussian read noise whose sigma `denoise` takes.

    The variance is stabilised by the generalised Anscombe transform, and the result is brought back
    by Mäkitalo and Foi's unbiased inverse. Whatever is not given is estimated for each channel.

    Args:
        gain: The pixel value of one photon.
        offset: The pixel value of none. If only sigma is given, it is taken to be 0.
    """

    gain: float | None = None
    offset: float | None = None

    def __post_init__(self) -> None:
        hint = "give it in pixel values, or None to estimate it"
        if self.gain is not None:
            object.__setattr__(self, "gain", check_number("gain", self.gain, hint, positive=True))
        if self.offset is not None:
            offset = check_number("offset", self.offset, hint, least=-1e300)
            object.__setattr__(self, "offset", offset)

    def _prepare(self, pixels: Array, sigma: Sigma | None) -> Prepared:
        if sigma and sigma.map is not None:
            raise ValueError(
                "with Poisson noise, sigma is the read noise; pass a number, not a map"
            )
        xp, counts = namespace_of(pixels), as_floats(pixels)
        read_noise = sigma.channels.tolist() if sigma else [None] * len(pixels)
        lines = np.array([self._fit(*pair) for pair in zip(pixels, read_noise, strict=True)])
        noisy = lines[:, 0] > 0
        gain, zero = xp.asarray(np.where(noisy, lines.T, 1).astype(counts.dtype))[
            ..., None, None, None
        ]

        def restore(filtered: Array, box: tuple[slice, ...]) -> Array:
            return _unbiased_inverse(filtered) * gain + zero

        # Read noise has the variance of so many photons, and is counted with them.
        counts = (counts - zero) / gain + 3 / 8
        stabilised = xp.where(xp.isfinite(counts), 2 * xp.sqrt(xp.maximum(counts, 0)), counts)
        return Prepared(stabilised, Sigma(noisy.astype(float)), restore)

    def _fit(self, volume: Array, read_noise: float | None) -> tuple[float, float]:
        """(gain, zero) of variance = gain * (mean - zero); no gain for a blank channel."""
        offset = self.offset or 0.0
        if self.gain and read_noise is not None:
            return self.gain, offset - read_noise**2 / self.gain
        means, variances = noise_curve(volume)
        means, variances = means[variances > 0], variances[variances > 0]
        if len(means) == 0:
            return 0.0, 0.0

        gain = self.gain
        if gain is None and read_noise is None and variances.max() > _LEAST_RISE * variances.min():
            gain = np.polyfit(means - means[0], variances, 1, w=1 / variances)[0]
        if gain and gain > 0:
            zero = np.average(means - variances / gain, weights=(variances.min() / variances) ** 2)
            return gain, zero if self.offset is None else min(zero, offset)

        read_variance, light = (read_noise or 0) ** 2, means - offset
        gain = np.sum((variances - read_variance) / variances) / np.sum(light / variances)
        if not 0 < gain < math.inf:
            raise ValueError(
                "the noise does not grow with brightness as photon noise does; "
                "pass Poisson(gain=, offset=) if you know them, or use noise='gaussian'"
            )
        return gain, offset - read_variance / gain


def _unbiased_inverse(stabilised: Array) -> Array:
    """The count whose transform has this expectation, in closed form."""
    d = namespace_of(stabilised).maximum(stabilised, _DARKEST)
    return d * d / 4 - 1 / 8 + (_DARKEST / 4 - (11 / 8 - 5 / 8 * _DARKEST / d) / d) / d
