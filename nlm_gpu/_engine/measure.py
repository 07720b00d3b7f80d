"""Step 2 measures the noise and the levels of each entry, from a sample of it."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Axes, Geometry
from nlm_gpu._arrays.samples import Levels, Sample, measure_levels
from nlm_gpu._arrays.slices import unrelated_axis
from nlm_gpu._arrays.stack import Stack, entry_of, shared_index
from nlm_gpu._engine.sampling import map_levels_of, sample_of
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.take import OnUnrelated
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._noise.sigma import Sigma

_SAMPLES_KEPT = 12  # So that a store is rarely read again for a repeat.


class Measurement(NamedTuple):
    """A measurement is all that a plan needs to know about an entry. It holds no pixels."""

    geometry: Geometry
    dtype: np.dtype[Any]
    noise: FittedNoise
    levels: Levels  # Of the stabilised pixels.
    map_levels: Array | None  # Of the sigma map, if there is one.


def measure_stack(
    stack: Stack, settings: Settings, on_unrelated: OnUnrelated | None
) -> list[Measurement]:
    samples = samples_of(
        stack, settings.noise._is_estimated(stack.sigmas is not None), on_unrelated
    )
    return [
        measure(sample, settings.fit_noise(sample, sigma), sigma)
        for sample, sigma in zip(samples, given_sigmas(stack), strict=True)
    ]


def measure(sample: Sample, noise: FittedNoise, sigma: Sigma | None) -> Measurement:
    levels = measure_levels(replace(sample, convert=noise.stabilise))
    map_levels = sigma.map_levels if sigma else None
    return Measurement(sample.geometry, sample.planes.dtype, noise, levels, map_levels)


def samples_of(stack: Stack, for_noise: bool, on_unrelated: OnUnrelated | None) -> Iterator[Sample]:
    """One for each entry. The first stands for all in the check of the axes."""

    @functools.lru_cache(_SAMPLES_KEPT)
    def sample_at(index: tuple[int, ...]) -> Sample:
        return sample_of(entry_of(stack.whole.pixels, index), stack.geometry, for_noise)

    batch_shape = stack.axes.lengths(stack.axes.batch)
    check_slices(sample_at((0,) * len(batch_shape)), stack.axes, on_unrelated)
    for index in stack.indices():
        yield with_repeats(sample_at, index, batch_shape) if for_noise else sample_at(index)


def with_repeats(
    sample_at: Callable[[tuple[int, ...]], Sample], index: tuple[int, ...], shape: tuple[int, ...]
) -> Sample:
    """Along each batch axis, the entry before may be a repeat; for the first, the one after."""
    beside = (
        (*index[:axis], abs(at - 1), *index[axis + 1 :])
        for axis, at in enumerate(index)
        if shape[axis] > 1
    )
    return replace(sample_at(index), repeats=list(map(sample_at, beside)))


def check_slices(sample: Sample, axes: Axes, on_unrelated: OnUnrelated | None) -> None:
    if on_unrelated and sample.geometry.is_volume and (axis := unrelated_axis(sample)) is not None:
        on_unrelated(axes, axes.space[axis])


def given_sigmas(stack: Stack) -> Iterator[Sigma | None]:
    """One for each entry. A map that entries share is read once."""
    sigma_map = stack.whole.sigma_map
    levels_at = functools.cache(lambda index: map_levels_of(entry_of(sigma_map, index)))
    for index in stack.indices():
        if stack.sigmas is None:
            yield None
        elif sigma_map is None:
            yield Sigma(stack.sigmas[index])
        else:
            yield Sigma(stack.sigmas[index], levels_at(shared_index(sigma_map.shape, index)))
