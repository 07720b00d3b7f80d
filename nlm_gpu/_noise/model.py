"""Says what a kind of noise must provide, for a filter made for Gaussian noise to remove it."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.figures import Figure
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends.pixels import Transform
from nlm_gpu._filter.part import Correlation
from nlm_gpu._noise.sigma import Sigma
from nlm_gpu._noise.survey import Levels, Survey, converted_levels


@dataclass(frozen=True)
class FittedNoise:
    """The noise of one item. It is Gaussian, at least once its variance is stabilised."""

    sigmas: Array  # Of each channel once it is stabilised; on the host.
    found: Any = field(default=None, kw_only=True)  # The `Noise` that it was made from, if any.
    correlation: Correlation | None = field(default=None, kw_only=True)  # None if it is white.
    # The stabilising transform and its inverse in the image's units, if noise follows brightness.
    transforms: tuple[Transform, Transform] | None = field(default=None, kw_only=True)
    strength: Figure = field(default=1.0, kw_only=True)  # Sigma over the one that they are for.
    factors: Array | None = field(default=None, kw_only=True)  # On sigma; see `field.py`.
    # These two are what a trial found. The first is what a stabilised result lacks.
    bias: Transform | None = field(default=None, kw_only=True)
    thick_axis: int | None = field(default=None, kw_only=True)  # Patches must not cross it.
    warning: str | None = field(default=None, kw_only=True)  # What the caller must be told.

    @property
    def amount(self) -> float:
        """Tells which of two measurements of the same kind found more."""
        return float(self.sigmas.mean())


class TransformedNoise(FittedNoise):
    """Noise that takes a formula before or after the filter, which no primitive applies."""

    @property
    def stabilises(self) -> bool:
        return type(self).stabilise is not TransformedNoise.stabilise

    def stabilise(self, pixels: Array) -> Array:
        """Pixels whose noise is about Gaussian."""
        return pixels

    def restore(self, filtered: Array, sigma_map: Array | None) -> Array:
        """Invert `stabilise`. This may overwrite the floats."""
        raise NotImplementedError


def stacked(noises: Sequence[FittedNoise]) -> FittedNoise:
    """Return the first, with the figures and tables of all. Either all have each or none has."""
    first, sigmas = noises[0], np.array([one.sigmas for one in noises])
    if not first.transforms:
        return replace(first, sigmas=sigmas)
    forward, inverse = np.array([one.transforms for one in noises]).transpose(1, 2, 0, 3, 4)
    return replace(
        first,
        sigmas=sigmas,
        transforms=(Transform(*forward), Transform(*inverse)),
        strength=np.array([one.strength for one in noises]),
        bias=first.bias and Transform(*np.array([one.bias for one in noises]).swapaxes(0, 1)),
    )


def stabilised_levels(
    levels: Levels, noises: Sequence[FittedNoise], samples: Sequence[Sample]
) -> Levels:
    """Return those of the items once their variance is stabilised. The bounds stay."""
    tabulated = {item: one.transforms[0] for item, one in enumerate(noises) if one.transforms}
    if tabulated:
        items, tables = list(tabulated), np.array(list(tabulated.values())).swapaxes(0, 1)
        return levels.with_rows(items, levels.take(items).stabilised(Transform(*tables)))
    if isinstance(noises[0], TransformedNoise) and noises[0].stabilises:
        for item, (noise, sample) in enumerate(zip(noises, samples, strict=True)):
            assert isinstance(noise, TransformedNoise)
            own = converted_levels(replace(sample, convert=noise.stabilise))
            levels = levels.with_rows([item], own._replace(bound=levels.bound[item]))
    return levels


class NoiseModel(abc.ABC):
    """A noise model is a kind of noise, which can be fitted to an image."""

    def _is_estimated(self, has_sigma: bool) -> bool:
        return not has_sigma

    def _takes_repeats(self, has_sigma: bool) -> bool:
        return False

    def _measure_all(self, survey: Survey, sigmas: Sequence[Sigma | None]) -> list[FittedNoise]:
        """One for each of the survey's items. Either all have a sigma or none has."""
        return list(map(self._measure, survey.samples, sigmas))

    @abc.abstractmethod
    def _measure(self, image: Sample, sigma: Sigma | None) -> FittedNoise: ...


def check_real(pixels: Array, kind: str) -> None:
    if is_complex(pixels):
        raise ValueError(
            f"complex pixels have no {kind} noise; leave it Gaussian, or pass their magnitudes"
        )


def as_floats(pixels: Array) -> Array:
    return pixels.astype(np.result_type(pixels.dtype, np.float32))
