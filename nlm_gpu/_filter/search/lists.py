"""What searches share that give each pixel its own list of candidates."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from nlm_gpu._backends.interface import Advance, Array, Descriptors, Guide, Triple
from nlm_gpu._filter.descriptors import as_descriptors, coordinates
from nlm_gpu._filter.part import Lists, Search, Task

_CANDIDATES_PER_BATCH = 2**21  # So that memory does not grow with the length of the lists.


class ListSearch(Search):
    def _average(
        self, task: Task, estimate: Array, values: Array, spread: int, advance: Advance | None
    ) -> Array:
        guide = task.describe(estimate)
        flat = values.reshape(len(values), -1)
        result = task.backend.xp.empty_like(flat)
        descriptors = as_descriptors(guide, task.backend)
        for pixels, averages in average_lists(task, descriptors, self._lists(task, guide), flat):
            result[:, pixels] = averages
            if advance:
                advance(len(pixels) / flat.shape[1])
        return result.reshape(values.shape)


def average_lists(
    task: Task, descriptors: Descriptors, lists: Iterable[Lists], values: Array
) -> Iterator[tuple[Array, Array]]:
    for pixels, candidates in lists:
        distances = task.backend.list_distances(descriptors, pixels, candidates)
        yield (
            pixels,
            task.backend.list_average(pixels, candidates, distances, values, task.weighting),
        )


def in_batches(pixels: Array, width: int) -> Iterator[Array]:
    rows = max(_CANDIDATES_PER_BATCH // width, 1)
    return (pixels[start : start + rows] for start in range(0, len(pixels), rows))


def every_pixel(guide: Guide, xp: Any) -> Array:
    return xp.arange(math.prod(guide.shape), dtype=np.int32)


def window_radii(size: int, shape: Triple) -> Triple:
    z, y, x = (min(size // 2, length - 1) for length in shape)
    return z, y, x


def window_lists(pixels: Array, size: int, shape: Triple, xp: Any) -> Iterator[Lists]:
    steps = [xp.arange(-r, r + 1, dtype=np.int32) for r in window_radii(size, shape)]
    dz, dy, dx = steps[0][:, None, None], steps[1][:, None], steps[2]
    for batch in in_batches(pixels, math.prod(map(len, steps))):
        candidates = displaced(batch[:, None, None, None], (dz, dy, dx), shape, xp)
        candidates = candidates.reshape(len(batch), -1)
        candidates[:, candidates.shape[1] // 2] = -1
        yield Lists(batch, candidates)


def displaced(pixels: Array, offsets: Iterable[Array], shape: Triple, xp: Any) -> Array:
    """The pixels at (dz, dy, dx) from these, broadcast together; -1 outside the image."""
    outside = -math.prod(shape)  # Makes any sum negative; three of them still fit 32 bits.
    total = 0
    strides = (shape[1] * shape[2], shape[2], 1)
    axes = zip(coordinates(pixels, shape), offsets, shape, strides, strict=True)
    for position, offset, length, stride in axes:
        moved = position + offset
        total = total + xp.where((moved >= 0) & (moved < length), moved * stride, np.int32(outside))
    return xp.maximum(total, -1)
