"""Measures the items of a Dask array: one task for each chunk along the batch axes.

Such a chunk is called a *bundle* here. It holds a few items, and without batch axes just one.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask
import numpy as np
from dask.array.overlap import overlap

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Axes, Geometry
from nlm_gpu._arrays.kinds import device_of, namespace_of
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._arrays.stack import Stack
from nlm_gpu._engine.measure import Index, Measure, samples_at, with_slices_checked
from nlm_gpu._engine.sampling import positions_in, sampled_positions
from nlm_gpu._engine.validate import OnUnrelated


def bundles(pixels: Any) -> Iterator[tuple[Index, tuple[slice, ...]]]:
    """The number of each bundle along the batch axes, and the items that it holds."""
    along = [list(enumerate(stretches(sides))) for sides in pixels.chunks[:-4]]
    for pairs in itertools.product(*along):
        yield tuple(number for number, _ in pairs), tuple(items for _, items in pairs)


def without_empty_bundles(pixels: Any) -> Any:
    batch = (tuple(filter(None, sides)) for sides in pixels.chunks[:-4])
    return pixels.rechunk((*batch, *pixels.chunks[-4:]))


def stretches(sides: tuple[int, ...]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sides, initial=0))]


def sample_blocks(
    pixels: Any, stack: Stack, for_noise: bool, on_unrelated: OnUnrelated | None
) -> tuple[Any, Callable[[Index, Array], dict[Index, Sample]]]:
    """The delayed sample of each bundle, and what splits that, given the number, into items.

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
    values = values.rechunk((*chunks[:-4], -1, -1, -1, -1))
    # An item's repeats may lie in the next bundle.
    depth = {axis: 1 for axis, count in enumerate(pixels.numblocks[:-4]) if count > 1}
    blocks = overlap(values, depth, "none").to_delayed()[..., 0, 0, 0, 0]
    return blocks, partial(
        _item_samples, stack.geometry, held, stack.axes, on_unrelated, chunks[:-4]
    )


def measure_by_chunks(
    stack: Stack, measure: Measure, on_unrelated: OnUnrelated | None
) -> list[Any]:
    """What `measure` makes of each item, computed now."""
    pixels = without_empty_bundles(stack.whole.pixels)
    blocks, split = sample_blocks(pixels, stack, True, on_unrelated)

    def measure_bundle(values: Array, number: Index) -> dict[Index, Any]:
        with device_of(values):
            samples = split(number, values)
            return dict(zip(samples, measure(samples.values()), strict=True))

    places = dict(bundles(pixels))
    bundled = dask.compute(*(dask.delayed(measure_bundle)(blocks[n], n) for n in places))
    found = {
        tuple(some.start + at for some, at in zip(items, index, strict=True)): result
        for items, results in zip(places.values(), bundled, strict=True)
        for index, result in results.items()
    }
    return [found[index] for index in stack.indices()]


def _item_samples(
    geometry: Geometry,
    held: list[Array],
    axes: Axes,
    on_unrelated: OnUnrelated | None,
    chunks: tuple[tuple[int, ...], ...],
    number: Index,
    values: Array,
) -> dict[Index, Sample]:
    """`values` also holds one item of each neighbouring bundle."""
    indices = list(np.ndindex(*(sides[n] for sides, n in zip(chunks, number, strict=True))))
    places = [tuple(at + (n > 0) for at, n in zip(one, number, strict=True)) for one in indices]
    found = samples_at(values.__getitem__, places, values.shape[:-4], geometry, held)
    samples = dict(zip(indices, found, strict=True))
    if not any(number):
        samples[number] = with_slices_checked(samples[number], axes, on_unrelated)
    return samples
