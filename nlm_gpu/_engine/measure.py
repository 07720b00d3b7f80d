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
from nlm_gpu._arrays.stores import is_store
from nlm_gpu._engine.sampling import map_levels_of, read_sample, sampled_positions
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.validate import OnUnrelated
from nlm_gpu._noise.model import FittedNoise, stabilised_levels
from nlm_gpu._noise.sigma import Sigma
from nlm_gpu._noise.survey import Levels, survey_bytes

_SAMPLES_KEPT = 12  # So that a store is rarely read again for a repeat.
_SURVEYED_BYTES = (2**25, 2**29)  # Held at once, on the host and on a GPU.

Index: TypeAlias = tuple[int, ...]  # Of an item, along the batch axes.
Measure: TypeAlias = Callable[[Iterable[Sample]], list[Any]]  # Gives something for each sample.


class Measurement(NamedTuple):
    """A measurement is all that a plan needs to know about an item. It holds no pixels."""

    geometry: Geometry
    dtype: np.dtype[Any]
    noise: FittedNoise
    levels: Levels  # Of the stabilised pixels.
    map_levels: Array | None  # Of the sigma map, if there is one.


class Measurements(NamedTuple):
    """Those of the items of a batch."""

    geometry: Geometry
    dtype: np.dtype[Any]
    noises: Sequence[FittedNoise]
    levels: Levels
    map_levels: Sequence[Array | None]

    def of(self, item: int) -> Measurement:
        own = self.noises[item], self.levels.of(item), self.map_levels[item]
        return Measurement(self.geometry, self.dtype, *own)


def measure_stack(
    stack: Stack, settings: Settings, on_unrelated: OnUnrelated | None
) -> Measurements:
    for_noise = settings.noise._is_estimated(stack.sigmas is not None)
    return measure_samples(
        samples_of(stack, for_noise, on_unrelated), given_sigmas(stack), settings
    )


def measure_samples(
    samples: Iterable[Sample], sigmas: Sequence[Sigma | None], settings: Settings
) -> Measurements:
    noises: list[FittedNoise] = []
    levels = []
    for some in surveyed_together(samples):
        survey = settings.survey(some)
        found = settings.noise._measure_all(survey, sigmas[len(noises) :][: len(some)])
        noises += found
        levels.append(stabilised_levels(survey.levels(), found, some))
    joined = Levels(*map(np.concatenate, zip(*levels, strict=True))) if levels[1:] else levels[0]
    map_levels = [sigma and sigma.map_levels for sigma in sigmas]
    return Measurements(some[0].geometry, some[0].planes.dtype, noises, joined, map_levels)


def surveyed_together(samples: Iterable[Sample]) -> Iterator[Sequence[Sample]]:
    """As many at a time as memory allows."""
    samples = iter(samples)
    for first in samples:
        needed = survey_bytes(first.geometry, len(first.repeats))
        needed += 0 if first.held is None else first.planes.nbytes
        others = max(_SURVEYED_BYTES[is_on_device(first.planes)] // needed - 1, 0)
        yield [first, *itertools.islice(samples, others)]


def samples_of(stack: Stack, for_noise: bool, on_unrelated: OnUnrelated | None) -> Iterator[Sample]:
    """One for each item. The first stands for all in the check of the axes."""
    pixels, held, indices = stack.whole.pixels, None, stack.indices()
    planes_at = pixels.__getitem__
    if is_store(pixels):
        held = sampled_positions(stack.geometry, for_noise)
        planes_at = functools.partial(_read_item, pixels, held)
    if for_noise and stack.axes.batch:
        planes_at = functools.lru_cache(_SAMPLES_KEPT)(planes_at)
    shape = pixels.shape[:-4] if for_noise else ()
    samples = samples_at(planes_at, indices, shape, stack.geometry, held)
    return itertools.chain([with_slices_checked(next(samples), stack.axes, on_unrelated)], samples)


def _read_item(pixels: Array, held: Sequence[Array], index: Index) -> Array:
    return read_sample(item_of(pixels, index), held)


def samples_at(
    planes_at: Callable[[Index], Array],
    indices: Sequence[Index],
    shape: Sequence[int],
    geometry: Geometry,
    held: Sequence[Array] | None,
) -> Iterator[Sample]:
    """Along each axis of `shape`, the item before may be a repeat; for the first, the one after."""
    beside = [
        [(*at[:axis], at[axis] - 1 if at[axis] else 1, *at[axis + 1 :]) for at in indices]
        for axis, length in enumerate(shape)
        if length > 1
    ]
    for own, *others in zip(indices, *beside, strict=True):
        yield Sample(planes_at(own), geometry, held, repeats=list(map(planes_at, others)))


def with_slices_checked(sample: Sample, axes: Axes, on_unrelated: OnUnrelated | None) -> Sample:
    """Return the sample, marked so that its survey reports slices that have nothing in common."""
    if on_unrelated is None or not sample.geometry.is_volume:
        return sample
    return replace(sample, on_unrelated=lambda axis: on_unrelated(axes, axes.space[axis]))


def given_sigmas(stack: Stack) -> list[Sigma | None]:
    """One for each item. A map that items share is read once."""
    sigma_map, indices = stack.whole.sigma_map, stack.indices()
    if stack.sigmas is None:
        return [None] * len(indices)
    if sigma_map is None:
        return [Sigma(stack.sigmas[index]) for index in indices]
    levels_at = functools.cache(lambda shared: map_levels_of(item_of(sigma_map, shared)))
    return [Sigma(stack.sigmas[at], levels_at(shared_index(sigma_map.shape, at))) for at in indices]
