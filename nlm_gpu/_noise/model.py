"""Says what a kind of noise must provide, for a filter made for Gaussian noise to remove it."""

import abc
from dataclasses import dataclass

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._noise.gaussian import gaussian_sigma
from nlm_gpu._noise.sigma import Sigma, each_channel


@dataclass(frozen=True)
class FittedNoise:
    """This is the noise of one entry. It is Gaussian here; subclasses transform the pixels."""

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
    """A noise model is a kind of noise, which can be fitted to an image."""

    def _is_estimated(self, has_sigma: bool) -> bool:
        return not has_sigma

    @abc.abstractmethod
    def _measure(self, image: Sample, sigma: Sigma | None) -> FittedNoise: ...


class Gaussian(NoiseModel):
    """This noise is the same at every brightness."""

    def _measure(self, image: Sample, sigma: Sigma | None) -> FittedNoise:
        return FittedNoise(sigma.channels if sigma else each_channel(gaussian_sigma, image))


def check_real(pixels: Array, kind: str) -> None:
    if is_complex(pixels):
        raise ValueError(
            f"complex pixels have no {kind} noise; leave it Gaussian, or pass their magnitudes"
        )


def as_floats(pixels: Array) -> Array:
    return pixels.astype(np.result_type(pixels.dtype, np.float32))
