"""Handles the noise of magnitude MRI, where both parts of a complex value had Gaussian noise."""

import functools
import math

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._noise.blocks import flat_block_moments
from nlm_gpu._noise.model import FittedNoise, NoiseModel, TransformedNoise, check_real
from nlm_gpu._noise.sigma import Sigma, each_channel

_TABLE_END = 12.0  # In sigmas. Beyond it the squared mean exceeds the squared signal by 1.
_LEAST_VARIANCE = 1e-200  # As a divisor, where sigma is 0.
_STEPS = 30  # Towards the fixed point of sigma.


class Rician(NoiseModel):
    """The noise of a magnitude, which it also makes too bright in the dark."""

    def _measure(self, image: Sample, sigma: Sigma | None) -> FittedNoise:
        check_real(image.planes, "Rician")
        return _RicianNoise(sigma.channels if sigma else each_channel(rician_sigma, image))


class _RicianNoise(TransformedNoise):
    """Filtering finds the mean magnitude; the signal that has that mean is then looked up."""

    def restore(self, filtered: Array, sigma_map: Array | None) -> Array:
        xp = namespace_of(filtered)
        squared_means, excesses = (xp.asarray(column) for column in _excess_table())
        levels = xp.asarray(self.sigmas.reshape(-1, 1, 1, 1))
        if sigma_map is not None:
            levels = levels * sigma_map
        for plane, level in zip(filtered, levels, strict=True):
            squared = xp.maximum(plane, 0).astype(np.float64) ** 2
            ratio = xp.ascontiguousarray(squared / xp.maximum(level**2, _LEAST_VARIANCE))
            squared -= level**2 * xp.interp(ratio, squared_means, excesses)
            xp.copyto(plane, xp.sqrt(xp.maximum(squared, 0)), where=xp.isfinite(plane))
        return filtered


def rician_sigma(channel: Sample) -> float:
    """In the dark the magnitude varies less than either part does, which is allowed for."""
    means, variances = flat_block_moments(channel)
    if len(means) == 0 or not np.median(variances) > 0:
        return 0.0
    squared_means, excesses = _excess_table()
    variance = float(np.median(variances))
    for _ in range(_STEPS):
        shares = 2 - np.interp(means**2 / variance, squared_means, excesses)
        variance = float(np.median(variances / shares))
    return math.sqrt(variance)


@functools.cache
def _excess_table() -> tuple[Array, Array]:
    """At sigma 1: the squared mean magnitude, and by how much it exceeds the squared signal."""
    signals = np.linspace(0, _TABLE_END, 121)
    magnitudes = np.linspace(0, _TABLE_END + 8, 801)[:, None]
    density = magnitudes * np.exp(-(magnitudes**2 + signals**2) / 2) * np.i0(magnitudes * signals)
    squared_means = (np.sum(magnitudes * density, axis=0) / np.sum(density, axis=0)) ** 2
    return squared_means, squared_means - signals**2
