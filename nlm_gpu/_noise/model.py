"""What a kind of noise must provide for a filter made for Gaussian noise to remove it."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlm_gpu._backends.interface import Array
from nlm_gpu._noise.gaussian import gaussian_sigma
from nlm_gpu._noise.sigma import Sigma, each_channel


class Prepared(NamedTuple):
    """Pixels whose noise is about Gaussian, its level, and the way back once they are filtered."""

    pixels: Array
    sigma: Sigma
    restore: Callable[[Array, tuple[slice, ...]], Array] | None = None  # Takes a box of them.


class NoiseModel(abc.ABC):
    @abc.abstractmethod
    def _prepare(self, pixels: Array, sigma: Sigma | None) -> Prepared: ...


class Gaussian(NoiseModel):
    def _prepare(self, pixels: Array, sigma: Sigma | None) -> Prepared:
        return Prepared(pixels, sigma or Sigma(each_channel(gaussian_sigma, pixels)))


def as_floats(pixels: Array) -> Array:
    return pixels.astype(np.result_type(pixels.dtype, np.float32))
