"""What a kind of noise must provide for a filter made for Gaussian noise to remove it."""

import abc
from dataclasses import dataclass

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._noise.gaussian import gaussian_sigma
from nlm_gpu._noise.sigma import Sigma, each_channel


@dataclass(frozen=True)
class Noise:
    """The noise of one image. This is Gaussian noise; other kinds transform the pixels."""

    sigmas: Array  # Of each channel once it is stabilised; on the host.

    @property
    def amount(self) -> float:
        """Tells which of two measurements of the same kind found more."""
        return float(self.sigmas.mean())

    def stabilise(self, pixels: Array) -> Array:
        """Pixels whose noise is about Gaussian."""
        return pixels

    def restore(self, filtered: Array, sigma_map: Array | None) -> Array:
        """The way back from stabilised floats, which this may overwrite."""
        return filtered


class NoiseModel(abc.ABC):
    def _is_estimated(self, sigma: Sigma | None) -> bool:
        return sigma is None

    @abc.abstractmethod
    def _measure(self, image: Sample, sigma: Sigma | None) -> Noise: ...


class Gaussian(NoiseModel):
    def _measure(self, image: Sample, sigma: Sigma | None) -> Noise:
        return Noise(sigma.channels if sigma else each_channel(gaussian_sigma, image))


def as_floats(pixels: Array) -> Array:
    return pixels.astype(np.result_type(pixels.dtype, np.float32))
