"""Cuts an image into tiles, and copies each to and from a flat, padded buffer.

In a buffer a shift along any axis is one number added to the index, and no kernel needs to know
where the image ends.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.interface import Array, Triple

_load_one = simd.define_load(1)


class Tile(NamedTuple):
    """A box of the image and the larger box that its buffer holds, in image coordinates."""

    start: Triple
    stop: Triple
    image_shape: Triple
    buffer_start: Triple
    buffer_shape: Triple
    channel_stride: int

    @property
    def pixels(self) -> int:
        return math.prod(stop - start for start, stop in zip(self.start, self.stop, strict=True))


def cut_into_tiles(
    shape: Triple, planes: range, largest: Triple, search: Triple, margins: Triple
) -> list[Tile]:
    """Even tiles of these planes, buffered with the candidates in `search` and `margins` more.

    The cut ignores the number of threads, so that the result does too.
    """
    wanted = (planes, range(shape[1]), range(shape[2]))
    axes = zip(wanted, shape, largest, search, margins, (1, 1, LANES), strict=True)
    spans = [_cut_axis(*axis) for axis in axes]
    tiles = []
    for z, y, x in itertools.product(*spans):
        start, stop, buffer_start, buffer_shape = zip(z, y, x, strict=True)
        # An odd number of vectors keeps channels from competing for the same cache sets.
        channel_stride = (math.prod(buffer_shape) // LANES | 1) * LANES
        tiles.append(Tile(start, stop, shape, buffer_start, buffer_shape, channel_stride))
    return tiles


def _cut_axis(
    wanted: range, length: int, largest: int, search: int, margin: int, unit: int
) -> list[list[int]]:
    step = round_up(math.ceil(len(wanted) / math.ceil(len(wanted) / largest)), unit)
    spans = []
    for start in wanted[::step]:
        stop = min(start + step, wanted.stop)
        low = (max(start - search, 0) - margin) // unit * unit
        extent = round_up(min(stop + search, length) + margin - low, unit)
        if unit > 1:
            extent = (extent // unit | 1) * unit  # Odd again, for walks down a column.
        spans.append([start, stop, low, extent])
    return spans


def round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def aligned_empty(count: int) -> Array:
    """Floats that start on a cache line; a vector that straddles two costs double."""
    spare = np.empty(count + 16, np.float32)
    first = -spare.__array_interface__["data"][0] % 64 // 4
    return spare[first : first + count]


def aligned_zeros(count: int) -> Array:
    floats = aligned_empty(count)
    floats.fill(0)
    return floats


def buffered(planes: Array, tile: Tile) -> Array:
    """The planes around a tile, mirrored where the image ends."""
    buffer = aligned_empty(len(planes) * tile.channel_stride)
    _copy_mirrored(planes, tile, buffer)
    return buffer


def own_part(buffer: Array, tile: Tile) -> Array:
    """A view of the tile's own pixels, as planes."""
    channels = buffer.reshape(-1, tile.channel_stride)[:, : math.prod(tile.buffer_shape)]
    ends = zip(tile.start, tile.stop, tile.buffer_start, strict=True)
    box = (slice(start - first, stop - first) for start, stop, first in ends)
    return channels.reshape(-1, *tile.buffer_shape)[:, *box]


@helper
def mirror(index: int, length: int) -> int:
    """Reflect about the first and the last pixel, as often as it takes."""
    if length == 1:
        return 0
    while not 0 <= index < length:
        index = -index if index < 0 else 2 * length - 2 - index
    return index


@helper
def load_mirrored(planes: Array, row: int, x: int, width: int) -> simd.Vector:
    """A vector of the row that starts at this flat index, wherever x lies."""
    if 0 <= x <= width - LANES:
        return load(planes, row + x)
    lanes = simd.splat(0)
    for lane in range(LANES):
        lanes = simd.with_lane(lanes, lane, _load_one(planes, row + mirror(x + lane, width)))
    return lanes


@helper
def buffer_index(tile: Tile, z: int, y: int, x: int) -> int:
    first_z, first_y, first_x = tile.buffer_start
    _, height, width = tile.buffer_shape
    return ((z - first_z) * height + y - first_y) * width + x - first_x


@kernel
def _copy_mirrored(planes: Array, tile: Tile, buffer: Array) -> None:
    channels, depth, height, width = planes.shape
    first_z, first_y, first_x = tile.buffer_start
    last_x = first_x + tile.buffer_shape[2]
    for channel in range(channels):
        for z in range(first_z, first_z + tile.buffer_shape[0]):
            for y in range(first_y, first_y + tile.buffer_shape[1]):
                row = ((channel * depth + mirror(z, depth)) * height + mirror(y, height)) * width
                at = channel * tile.channel_stride + buffer_index(tile, z, y, 0)
                for x in range(first_x, last_x, LANES):
                    store(buffer, at + x, load_mirrored(planes, row, x, width))
