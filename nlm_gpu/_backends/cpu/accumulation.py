"""Adds the weighted candidates of a rectangle to the pixels' sums.

Walking down a column, the sums of both ends of the pairs stay in registers for a whole batch of
offsets. They are sums of differences from the pixel's own value: a constant stays exact and a high
level costs no precision.
"""

import functools
import operator
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import callback, helper, kernel
from nlm_gpu._backends.cpu.schedule import LARGEST_BATCH, RECTANGLE
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import KernelTile
from nlm_gpu._backends.cpu.weight_map import MAP_ROOM, Area
from nlm_gpu._backends.interface import Weighting


class Sums(NamedTuple):
    """Holds what is averaged and the running sums, all laid out as the tile's buffer."""

    values: Array
    differences: Array
    weights: Array
    best_weights: Array  # Empty if not wanted.
    pitch: int
    lead: int  # The columns of a map that hold no weights.


@functools.cache
def accumulation(batch: int, is_mutual: bool, tracks_best: bool) -> Any:
    """What a kernel calls with (sums, maps, rectangle)."""

    def accumulate(sums: Sums, maps: Array, rectangle: Any) -> None:
        area = Area(rectangle.corner, rectangle.shift, rectangle.height, rectangle.width)
        for k in range(batch):
            _keep_within(maps, k, rectangle, sums.lead)
        for x in range(sums.lead, area.width, LANES):
            if tracks_best:
                _raise_best_weights(sums, maps, area, x, batch, is_mutual)
            for channel in range(0, len(sums.values), len(sums.weights)):
                _add_column(sums, maps, area, x, channel, batch, is_mutual)

    # Machine code is looked up by name, and these all take the same types.
    accumulate.__qualname__ = f"accumulate_{batch}_{is_mutual}_{tracks_best}"
    floats = np.empty(0, np.float32)
    sums = Sums(floats, floats, floats, floats, 0, 0)
    return callback(accumulate, sums, floats, np.zeros(1, RECTANGLE)[0])


def averages(sums: Sums, tile: KernelTile, weighting: Weighting) -> Array:
    """The tile's own pixels, as planes."""
    shape = len(sums.values) // tile.channel_stride, *map(operator.sub, tile.stop, tile.start)
    result = np.empty(shape[0] * tile.pixels + LANES, np.float32)
    own = weighting.own_weight, weighting.own_follows_best
    _divide(*sums[:4], _row_starts(tile.alone(), shape[0]), shape[3], *own, result)
    return result[:-LANES].reshape(shape)


@functools.lru_cache(maxsize=16)
def _row_starts(tile: KernelTile, channels: int) -> Array:
    """Of each row of the tile's own pixels: where it starts in the weights and in the values."""
    z, y = (np.arange(start, stop) for start, stop in zip(tile.start[:2], tile.stop, strict=False))
    starts = tile.place(z[:, None], y, tile.start[2]).ravel()
    in_values = np.add.outer(np.arange(channels) * tile.channel_stride, starts).ravel()
    return np.column_stack([np.tile(starts, channels), in_values])


@kernel
def _divide(
    values: Array,
    differences: Array,
    weights: Array,
    best_weights: Array,
    rows: Array,
    width: int,
    own_weight: float,
    own_follows_best: bool,
    result: Array,
) -> None:
    """The last vector of a row runs over into the next, which then overwrites it."""
    for row in range(len(rows)):
        for x in range(0, width, LANES):
            pixel, at, own = rows[row, 0] + x, rows[row, 1] + x, simd.splat(own_weight)
            if own_follows_best:
                own = simd.maximum(load(best_weights, pixel), own)
            change = load(differences, at) / (load(weights, pixel) + own)
            store(result, row * width + x, load(values, at) + change)


@helper
def _keep_within(maps: Array, k: int, rectangle: Any, lead: int) -> None:
    """Clear the weights of candidates that are outside the image or the window."""
    left, right, width = rectangle.left, rectangle.right, rectangle.width
    top, bottom = rectangle.top - k, rectangle.bottom - k if k < rectangle.count else 0
    first, stop = k * MAP_ROOM, k * MAP_ROOM + rectangle.height * width
    # Numba takes a fifth of a second to compile `min` and `max`.
    for at in range(first, first + top * width if top < rectangle.height else stop, LANES):
        store(maps, at, simd.splat(0))
    for at in range(first + bottom * width if bottom > 0 else first, stop, LANES):
        store(maps, at, simd.splat(0))
    for x in range(lead, width if left > lead or right < width else 0, LANES):
        if x < left or x + LANES > right:
            # Selecting lanes would become a masked store, which is slow on AMD.
            ceiling = simd.keep_below(np.inf, simd.lane_numbers(), right - x)
            ceiling = simd.keep_below(ceiling, left - x - 1, simd.lane_numbers())
            for at in range(first + x, stop, width):
                store(maps, at, simd.minimum(load(maps, at), ceiling))


@helper
def _raise_best_weights(
    sums: Sums, maps: Array, area: Area, x: int, batch: int, is_mutual: bool
) -> None:
    owed = simd.registers(LARGEST_BATCH)  # To the candidates of the last rows.
    best, here = sums.best_weights, area.corner + x
    for y in range(area.height):
        own, there = load(best, here), here + area.shift
        for k in range(batch):
            weight = load(maps, k * MAP_ROOM + y * area.width + x)
            own = simd.maximum(own, weight)
            owed[k] = simd.maximum(owed[k + 1], weight) if k + 1 < batch else weight
        store(best, here, own)
        if is_mutual:
            store(best, there, simd.maximum(load(best, there), owed[0]))
        here += sums.pitch
    for k in range(1, batch if is_mutual else 0):
        there = here + area.shift + (k - 1) * sums.pitch
        store(best, there, simd.maximum(load(best, there), owed[k]))


@helper
def _add_column(
    sums: Sums, maps: Array, area: Area, x: int, channel: int, batch: int, is_mutual: bool
) -> None:
    """The first channel also adds up the weights, while they are in registers."""
    values, pulls, totals, pitch = sums.values, sums.differences, sums.weights, sums.pitch
    candidates, nothing = simd.registers(LARGEST_BATCH), simd.splat(-0.0)
    owed_pulls, owed_weights = simd.registers(LARGEST_BATCH), simd.registers(LARGEST_BATCH)
    here = channel + area.corner + x
    for k in range(1, batch):
        candidates[k] = load(values, here + area.shift + (k - 1) * pitch)
    for y in range(area.height):
        there = here + area.shift
        own, pull, total = load(values, here), load(pulls, here), nothing
        for k in range(batch):
            last = k + 1 == batch
            candidates[k] = load(values, there + k * pitch) if last else candidates[k + 1]
            weight = load(maps, k * MAP_ROOM + y * area.width + x)
            difference = candidates[k] - own
            pull = simd.multiply_add(weight, difference, pull)
            owed_pulls[k] = simd.multiply_add(
                weight, difference, nothing if last else owed_pulls[k + 1]
            )
            if channel == 0:
                total = total + weight
                owed_weights[k] = weight if last else weight + owed_weights[k + 1]
        store(pulls, here, pull)
        if channel == 0:
            store(totals, here, load(totals, here) + total)
        if is_mutual:
            _settle(sums, there, channel, owed_pulls[0], owed_weights[0])
        here += pitch
    for k in range(1, batch if is_mutual else 0):
        _settle(sums, here + area.shift + (k - 1) * pitch, channel, owed_pulls[k], owed_weights[k])


@helper
def _settle(sums: Sums, candidate: int, channel: int, pull: Any, weight: Any) -> None:
    store(sums.differences, candidate, load(sums.differences, candidate) - pull)
    if channel == 0:
        store(sums.weights, candidate, load(sums.weights, candidate) + weight)
