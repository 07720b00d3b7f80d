"""Cuts the work on a tile into rectangles of pixels, each to be paired with a batch of offsets.

The offsets of a batch lie one below the other. A pair of pixels shares one weight, so where both
are to be filtered, only half of the offsets are visited.
"""

import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu.exponential import EXPONENT_UNIT, EXPONENT_ZERO
from nlm_gpu._backends.cpu.simd import LANES, LINE
from nlm_gpu._backends.cpu.tile import KernelTile, round_up
from nlm_gpu._backends.cpu.weight_map import USABLE_ROOM
from nlm_gpu._backends.interface import WindowShape

LARGEST_BATCH = 9  # Each offset takes three of 32 registers. With 16, smaller ones gain nothing.
_SMALLEST_BATCH = 5  # Each size is compiled apart.
_BLOCK_HEIGHT, _BLOCK_WIDTH = 24, 272  # So that a batch's maps of weights stay in the cache.

# The first four are those of `Area`. Candidates at the batch's first offset are in the image for
# the rows from `top` to `bottom` and the columns from `left` to `right` of the area.
_FIELDS = ("corner", "shift", "height", "width", "top", "bottom", "left", "right", "batch", "count")
RECTANGLE = np.dtype([(name, np.int64) for name in _FIELDS])


@dataclass(frozen=True, eq=False)
class Batches:
    """Offsets of the window, in columns that are each weighed together."""

    offsets: Array  # Rows of (dz, first dy, dx, count).
    gains: Array  # (batch, offset), as `exp2` takes them.
    is_mutual: bool  # Each stands for its opposite too, and dx is not negative.


@functools.lru_cache(maxsize=16)  # A batch may take every window of the trial and of the filter.
def batches_of(window: WindowShape, parts: int) -> list[Batches]:
    """In a video, the other frames only give. Each of the two kinds comes in so many parts."""
    steps = range(-window.radii[0], window.radii[0] + 1)
    mutual = steps if window.frame is None else [0]
    kinds = (
        _batches(window, mutual, is_mutual=True),
        _batches(window, [dz for dz in steps if dz not in mutual], is_mutual=False),
    )
    return [
        Batches(kind.offsets[some], kind.gains[some], kind.is_mutual)
        for kind in kinds
        for some in np.array_split(np.arange(len(kind.offsets)), parts)
        if len(some)
    ]


def _batches(window: WindowShape, steps: Iterable[int], is_mutual: bool) -> Batches:
    height = 2 * window.in_plane(0 if is_mutual else 1).radius_y + 1
    size = max(math.ceil(height / math.ceil(height / LARGEST_BATCH)), _SMALLEST_BATCH)
    rows = []
    for dx, dz in itertools.product(range(-window.radii[2], window.radii[2] + 1), steps):
        radius_y, radius_x, *_ = window.in_plane(dz)
        if abs(dx) <= radius_x and ((dx, dz) >= (0, 0) or not is_mutual):
            firsts = range(-radius_y if dx or dz else 1, radius_y + 1, size)
            rows += [(dz, dy, dx, min(size, radius_y + 1 - dy)) for dy in firsts]
    logs = [window.log_gain(dz, dy + np.arange(size), dx) for dz, dy, dx, _ in rows]
    exponent = np.reshape(logs, (-1, size)) / math.log(2)
    exponent -= math.log2(math.prod(map(len, window.spread_taps)))
    gains = (exponent * EXPONENT_UNIT + EXPONENT_ZERO).astype(np.float32)
    return Batches(np.array(rows, np.int64), gains, is_mutual)


@functools.lru_cache(maxsize=32)
def rectangles(tile: KernelTile, batches: Batches, lead: int, spread: int) -> Array:
    """Block by block, and within a block batch by batch. `lead` columns start up the row sums."""
    dz, dy, dx, count = batches.offsets.T
    tallest = min(_BLOCK_HEIGHT, USABLE_ROOM // (_BLOCK_WIDTH + lead) - spread)
    z0, z1 = _paired_span(tile, 0, dz, dz, batches.is_mutual)
    z = np.arange(z0.min(), z1.max())[:, None, None, None]
    y0, y1 = _blocks(*_paired_span(tile, 1, dy, dy + count - 1, batches.is_mutual), tallest, 1)
    x0, x1 = _blocks(*_paired_span(tile, 2, dx, dx, batches.is_mutual), _BLOCK_WIDTH, LANES)
    y0, y1 = y0[:, None], y1[:, None]

    fields = {
        "corner": tile.place(z, y0, x0 - lead),
        "shift": tile.distance(dz, dy, dx),
        "height": y1 - y0,
        "width": np.maximum(lead + round_up(x1 - x0, LANES), LINE),
        "top": -dy - y0,
        "bottom": tile.image_shape[1] - dy - y0,
        "left": lead - dx - x0,
        "right": lead + x1 - x0,
        "batch": np.arange(len(count)),
        "count": count,
    }
    wanted = (z0 <= z) & (z < z1) & (y0 < y1) & (x0 < x1)
    inside = [(tile.start[0] <= end) & (end < tile.stop[0]) for end in (z, z + dz)]
    wanted &= inside[0] | inside[1]
    table = np.empty(wanted.shape, RECTANGLE)
    for name in _FIELDS:
        table[name] = fields[name]
    return table[wanted]


def _paired_span(
    tile: KernelTile, axis: int, least: Array, most: Array, is_mutual: bool
) -> tuple[Array, Array]:
    """Where pairs with offsets in this range start that lie in the image and serve the tile."""
    start = tile.start[axis] - np.maximum(most, 0) * is_mutual
    stop = tile.stop[axis] + np.maximum(-least, 0) * is_mutual
    last = tile.image_shape[axis] - np.maximum(least, 0)
    return np.maximum(start, np.maximum(-most, 0)), np.minimum(stop, last)


def _blocks(start: Array, stop: Array, longest: int, unit: int) -> tuple[Array, Array]:
    """The starts and stops, as (block, batch), of even parts that start on whole units."""
    start = start - start % unit
    length = np.maximum(stop - start, 1)
    parts = -(-length.max() // longest)
    step = round_up(-(-length // parts), unit)
    starts = start + np.arange(parts)[:, None] * step
    return starts, np.minimum(starts + step, stop)
