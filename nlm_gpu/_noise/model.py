"""Says what a kind of noise must provide, for a filter made for Gaussian noise to remove it."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends.interface import Backend
from nlm_gpu._filter.part import Correlation
from nlm_gpu._noise.sigma import Sigma

LoadBackend: TypeAlias = Callable[[], Backend]  # Most kinds of noise need none.


@dataclass(frozen=True)
class FittedNoise:
    """This is the noise of one entry. It is Gaussian here; subclasses transform the pixels."""

    sigmas: Array  # Of each channel once it is stabilised; on the host.
    found: Any = field(default=None, kw_only=True)  # The `Noise` that it was made from, if any.
    correlation: Correlation | None = field(default=None, kw_only=True)  # None if it is white.

    @property
    def amount(self) -> float:
        """Tells which of two measurements of the same kind found more."""
        return float(self.sigmas.mean())

    @property
    def stabilises(self) -> bool:
        return type(self).stabilise is not FittedNoise.stabilise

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

    def _takes_repeats(self, has_sigma: bool) -> bool:
        return False

    @abc.abstractmethod
    def _measure(
        self, image: Sample, sigma: Sigma | None, load_backend: LoadBackend
    ) -> FittedNoise: ...


def check_real(pixels: Array, kind: str) -> None:
    if is_complex(pixels):
        raise ValueError(
            f"complex pixels have no {kind} noise; leave it Gaussian, or pass their magnitudes"
        )


def as_floats(pixels: Array) -> Array:
    return pixels.astype(np.result_type(pixels.dtype, np.float32))
