"""Step 2 measures the noise and the levels of each item, from a sample of it."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Axes, Geometry
from nlm_gpu._arrays.kinds import is_on_device
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._arrays.stack import Stack, item_of, shared_index
from nlm_gpu._engine.sampling import map_levels_of, sample_of
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.validate import OnUnrelated
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._noise.sigma import Sigma
from nlm_gpu._noise.survey import Levels, survey_bytes

_SAMPLES_KEPT = 12  # So that a store is rarely read again for a repeat.
_SURVEYED_BYTES = (2**25, 2**29)  # Held at once, on the host and on a GPU.

Measure: TypeAlias = Callable[[Iterable[Sample]], list[Any]]  # Gives something for each sample.


class Measurement(NamedTuple):
    """A measurement is all that a plan needs to know about an item. It holds no pixels."""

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
    return measure_samples(samples, given_sigmas(stack), settings)


def measure_samples(
    samples: Iterable[Sample], sigmas: Iterable[Sigma | None], settings: Settings
) -> list[Measurement]:
    measurements, sigmas = [], iter(sigmas)
    for some in surveyed_together(samples):
        survey, given = settings.survey(some), list(itertools.islice(sigmas, len(some)))
        noises = settings.noise._measure_all(survey, given)
        measurements += list(map(measurement_of, some, noises, survey.levels(), given))
    return measurements


def measurement_of(
    sample: Sample, noise: FittedNoise, levels: Levels, sigma: Sigma | None
) -> Measurement:
    levels, map_levels = noise.stabilised_levels(levels, sample), sigma and sigma.map_levels
    return Measurement(sample.geometry, sample.planes.dtype, noise, levels, map_levels)


def surveyed_together(samples: Iterable[Sample]) -> Iterator[Sequence[Sample]]:
    """As many at a time as memory allows."""
    samples = iter(samples)
    for first in samples:
        needed = survey_bytes(first) + (0 if first.held is None else first.planes.nbytes)
        others = max(_SURVEYED_BYTES[is_on_device(first.planes)] // needed - 1, 0)
        yield [first, *itertools.islice(samples, others)]


def samples_of(stack: Stack, for_noise: bool, on_unrelated: OnUnrelated | None) -> Iterator[Sample]:
    """One for each item. The first stands for all in the check of the axes."""

    def sample_at(index: tuple[int, ...]) -> Sample:
        return sample_of(item_of(stack.whole.pixels, index), stack.geometry, for_noise)

    if for_noise and stack.axes.batch:
        sample_at = functools.lru_cache(_SAMPLES_KEPT)(sample_at)
    batch_shape = stack.axes.lengths(stack.axes.batch)
    for index in stack.indices():
        sample = with_repeats(sample_at, index, batch_shape) if for_noise else sample_at(index)
        yield sample if any(index) else with_slices_checked(sample, stack.axes, on_unrelated)


def with_repeats(
    sample_at: Callable[[tuple[int, ...]], Sample], index: tuple[int, ...], shape: tuple[int, ...]
) -> Sample:
    """Along each batch axis, the item before may be a repeat; for the first, the one after."""
    beside = (
        (*index[:axis], abs(at - 1), *index[axis + 1 :])
        for axis, at in enumerate(index)
        if shape[axis] > 1
    )
    own = sample_at(index)
    return Sample(own.planes, own.geometry, own.held, repeats=list(map(sample_at, beside)))


def with_slices_checked(sample: Sample, axes: Axes, on_unrelated: OnUnrelated | None) -> Sample:
    """Return the sample, marked so that its survey reports slices that have nothing in common."""
    if on_unrelated is None or not sample.geometry.is_volume:
        return sample
    return replace(sample, on_unrelated=lambda axis: on_unrelated(axes, axes.space[axis]))


def given_sigmas(stack: Stack) -> Iterator[Sigma | None]:
    """One for each item. A map that items share is read once."""
    sigma_map, levels = stack.whole.sigma_map, dict[tuple[int, ...], Array]()
    for index in stack.indices():
        if stack.sigmas is None:
            yield None
        elif sigma_map is None:
            yield Sigma(stack.sigmas[index])
        else:
            if (shared := shared_index(sigma_map.shape, index)) not in levels:
                levels[shared] = map_levels_of(item_of(sigma_map, shared))
            yield Sigma(stack.sigmas[index], levels[shared])
