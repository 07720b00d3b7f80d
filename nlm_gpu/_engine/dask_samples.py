"""Measures the entries of a Dask array: one task for each chunk along the batch axes.

Such a chunk is called a *bundle* here. It holds a few entries, and without batch axes just one.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import dask
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Axes, Geometry
from nlm_gpu._arrays.kinds import device_of, namespace_of
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._arrays.stack import Stack
from nlm_gpu._engine.measure import check_slices
from nlm_gpu._engine.sampling import positions_in, sampled_positions
from nlm_gpu._engine.take import OnUnrelated

Index: TypeAlias = tuple[int, ...]


def bundles(pixels: Any) -> Iterator[tuple[Index, tuple[slice, ...]]]:
    """The number of each bundle along the batch axes, and the entries that it holds."""
    along = [list(enumerate(stretches(sides))) for sides in pixels.chunks[:-4]]
    for pairs in itertools.product(*along):
        yield tuple(number for number, _ in pairs), tuple(entries for _, entries in pairs)


def stretches(sides: tuple[int, ...]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sides, initial=0))]


def sample_blocks(
    pixels: Any, stack: Stack, for_noise: bool, on_unrelated: OnUnrelated | None
) -> tuple[Any, Callable[[Index, Array], dict[Index, Sample]]]:
    """The delayed sample of each bundle, and what splits that, given the number, into entries.

    Dask fuses taking the samples with reading the chunks, which are then not kept.
    """
    held = sampled_positions(stack.geometry, for_noise)
    inside = [
        [positions_in(positions, stretch)[1] for stretch in stretches(sides)]
        for positions, sides in zip(held, pixels.chunks[-3:], strict=True)
    ]

    def take(chunk: Array, block_id: Index) -> Array:
        grid = np.ix_(*(axis[number] for axis, number in zip(inside, block_id[-3:], strict=True)))
        with device_of(chunk):
            return chunk[..., *map(namespace_of(chunk).asarray, grid)]

    chunks = (*pixels.chunks[:-3], *(tuple(map(len, axis)) for axis in inside))
    values = pixels.map_blocks(take, chunks=chunks, dtype=pixels.dtype, meta=pixels._meta)
    blocks = values.rechunk((*chunks[:-4], -1, -1, -1, -1)).to_delayed()[..., 0, 0, 0, 0]
    return blocks, partial(_entry_samples, stack.geometry, held, stack.axes, on_unrelated)


def estimate_by_chunks(
    stack: Stack, estimate: Callable[[Sample], Array], on_unrelated: OnUnrelated | None
) -> Array:
    """The sigmas as (*batch, channel)."""
    pixels = stack.whole.pixels
    blocks, split = sample_blocks(pixels, stack, True, on_unrelated)

    def estimate_bundle(values: Array, number: Index) -> Array:
        with device_of(values):
            found = list(map(estimate, split(number, values).values()))
        return np.reshape(found, (*values.shape[:-4], stack.geometry.channels))

    places = dict(bundles(pixels))
    found = dask.compute(*(dask.delayed(estimate_bundle)(blocks[n], n) for n in places))
    sigmas = np.empty((*pixels.shape[:-4], stack.geometry.channels))
    for entries, some in zip(places.values(), found, strict=True):
        sigmas[entries] = some
    return sigmas


def _entry_samples(
    geometry: Geometry,
    held: list[Array],
    axes: Axes,
    on_unrelated: OnUnrelated | None,
    number: Index,
    values: Array,
) -> dict[Index, Sample]:
    samples = {
        index: Sample(values[index], geometry, held) for index in np.ndindex(values.shape[:-4])
    }
    if samples and not any(number):
        check_slices(next(iter(samples.values())), axes, on_unrelated)
    return samples
