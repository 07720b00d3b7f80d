"""Fits and stabilises photon noise, with or without Gaussian read noise."""

import math
from dataclasses import dataclass

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._noise.blocks import flat_block_moments
from nlm_gpu._noise.model import FittedNoise, NoiseModel, TransformedNoise, as_floats, check_real
from nlm_gpu._noise.sigma import Sigma
from nlm_gpu._support.checks import check_number

DARKEST = 2 * math.sqrt(3 / 8)  # What no photons at all are transformed to.
_LEAST_RISE = 1.25  # The variance must grow by this factor for its slope to be trusted.


@dataclass(frozen=True, kw_only=True)
class Poisson(NoiseModel):
    """Photon noise, to pass to :func:`denoise` as its noise.

    Pixels are gain * photons + offset, plus Gaussian read noise whose sigma :func:`denoise` takes.
    Whatever is not given is estimated for each channel.

    Parameters
    ----------
    gain : float, optional
        The pixel value of one photon.
    offset : float, optional
        The pixel value of none. If only sigma is given, it is taken to be 0.

    Notes
    -----
    The variance is stabilised by the generalised Anscombe transform, and the result is restored
    by its unbiased inverse [1]_.

    References
    ----------
    .. [1] M. Mäkitalo and A. Foi, "Optimal inversion of the generalized Anscombe transformation for
       Poisson-Gaussian noise", IEEE Transactions on Image Processing 22(1), pp. 91-103, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Poisson, denoise
    >>> noisy = 4.0 * np.random.default_rng(0).poisson(25, (48, 48))
    >>> clean = denoise(noisy, noise=Poisson(gain=4, offset=0))
    >>> bool(np.abs(clean - 100).mean() < 5)
    True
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

    def _is_estimated(self, has_sigma: bool) -> bool:
        return not has_sigma or self.gain is None

    def _measure(self, image: Sample, sigma: Sigma | None) -> FittedNoise:
        check_real(image.planes, "Poisson")
        if sigma and sigma.map_levels is not None:
            raise ValueError(
                "with Poisson noise, sigma is the read noise; pass a number, not a map"
            )
        channels = image.channels()
        read_noise = sigma.channels.tolist() if sigma else [None] * len(channels)
        lines = np.array([self._fit(*pair) for pair in zip(channels, read_noise, strict=True)])
        noisy = lines[:, 0] > 0
        return _PhotonNoise(noisy.astype(float), np.where(noisy, lines.T, 1))

    def _fit(self, channel: Sample, read_noise: float | None) -> tuple[float, float]:
        """(gain, zero) of variance = gain * (mean - zero); no gain for a blank channel."""
        offset = self.offset or 0.0
        if self.gain and read_noise is not None:
            return self.gain, offset - read_noise**2 / self.gain
        means, variances = flat_block_moments(channel)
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


@dataclass(frozen=True)
class _PhotonNoise(TransformedNoise):
    """Photon noise with the gain and the zero of each channel known."""

    lines: Array  # The gain of each channel, then the value at which its variance would be 0.

    @property
    def amount(self) -> float:
        return float((self.sigmas * self.lines[0]).mean())

    def stabilise(self, pixels: Array) -> Array:
        xp, counts = namespace_of(pixels), as_floats(pixels)
        gain, zero = self._lines_for(counts)
        # Read noise has the variance of so many photons, and is counted with them.
        counts = (counts - zero) / gain + 3 / 8
        return xp.where(xp.isfinite(counts), 2 * xp.sqrt(xp.maximum(counts, 0)), counts)

    def restore(self, filtered: Array, sigma_map: Array | None) -> Array:
        gain, zero = self._lines_for(filtered)
        return unbiased_inverse(filtered) * gain + zero

    def _lines_for(self, planes: Array) -> Array:
        return namespace_of(planes).asarray(self.lines.astype(planes.dtype))[..., None, None, None]


def unbiased_inverse(stabilised: Array) -> Array:
    """The count whose transform has this expectation, in closed form."""
    d = namespace_of(stabilised).maximum(stabilised, DARKEST)
    return d * d / 4 - 1 / 8 + (DARKEST / 4 - (11 / 8 - 5 / 8 * DARKEST / d) / d) / d
