"""Cuts an image into tiles, and copies each to and from a flat, padded buffer.

In a buffer a shift along any axis is one number added to the index, and no kernel needs to know
where the image ends.
"""

import ctypes
import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._backends.cpu.simd import LANES, LINE, WIDE


class KernelTile(NamedTuple):
    """A kernel tile is the box that one job filters, with the larger box that its buffer holds."""

    start: Triple
    stop: Triple
    image_shape: Triple
    buffer_start: Triple
    buffer_shape: Triple
    channel_stride: int  # Leaves a wide vector to spare.

    @property
    def pixels(self) -> int:
        return math.prod(map(operator.sub, self.stop, self.start))

    @property
    def buffer_size(self) -> int:
        return math.prod(self.buffer_shape)

    @property
    def box(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.start, self.stop))

    @functools.lru_cache(maxsize=64)  # noqa: B019  A tile holds only numbers.
    def alone(self) -> "KernelTile":
        """As if the image ended with the buffer. Most tiles of an image are then the same."""
        origin = tuple(max(first, 0) for first in self.buffer_start)
        ends = map(min, self.image_shape, map(operator.add, self.buffer_start, self.buffer_shape))
        corners = (self.start, self.stop, ends, self.buffer_start)
        moved: list[Any] = [tuple(map(operator.sub, corner, origin)) for corner in corners]
        start, stop, image_shape, buffer_start = moved
        return KernelTile(
            start, stop, image_shape, buffer_start, self.buffer_shape, self.channel_stride
        )

    def place(self, z: Array, y: Array, x: Array) -> Array:
        """In the buffer."""
        return self.distance(z, y, x) - self.distance(*self.buffer_start)

    def distance(self, dz: Array, dy: Array, dx: Array) -> Array:
        """In the buffer."""
        _, height, width = self.buffer_shape
        return (dz * height + dy) * width + dx


@functools.lru_cache(maxsize=8)  # The items of a batch are cut alike.
def cut_into_tiles(
    shape: Triple, planes: range, largest: Triple, search: Triple, margins: Triple
) -> list[KernelTile]:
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
        channel_stride = ((math.prod(buffer_shape) + WIDE) // LANES | 1) * LANES
        tiles.append(KernelTile(start, stop, shape, buffer_start, buffer_shape, channel_stride))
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


def round_up(count: Array, unit: int) -> Array:
    return -(-count // unit) * unit


def aligned_empty(count: int) -> Array:
    """Floats that start on a cache line; a vector that straddles two costs double."""
    spare = np.empty(count + 16, np.float32)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(spare.data)) % 64 // 4
    return spare[first : first + count]


def aligned_zeros(count: int) -> Array:
    floats = aligned_empty(count)
    floats.fill(0)
    return floats


def aligned_rows(shape: tuple[int, ...]) -> Array:
    return aligned_zeros(math.prod(shape)).reshape(shape)


def padded_empty(shape: Sequence[int], room: int = 0) -> Array:
    """Return empty floats whose `base` is flat, with zeros for `room` and a wide vector more."""
    size = math.prod(shape)
    flat = np.empty(size + room + WIDE, np.float32)
    flat[size:] = 0
    return flat[:size].reshape(shape)


def with_slack(planes: Array, rows: int = 0) -> Array:
    """A flat copy, with zeros after it for these rows, and for a vector that overruns."""
    flat = aligned_empty(planes.size + rows * planes.shape[-1] + LINE)
    flat[: planes.size], flat[planes.size :] = planes.ravel(), 0
    return flat


def buffered(
    planes: Array, tile: KernelTile, read: Callable[[Array, Array], None] | None = None
) -> Array:
    """The planes around a tile, mirrored where the image ends. `read` copies from and to."""
    buffer = aligned_empty(count_channels(planes) * tile.channel_stride)
    target, (inside, source, mirrors) = planes_of(buffer, tile), _copies(tile)
    if read:
        read(planes[source], target[inside])
    else:
        target[inside] = planes[source]
    for place, shown in mirrors:
        target[place] = target[shown]
    return buffer


def mirror_rim(planes: Array, start: Array, image_shape: Triple) -> None:
    """Fill what lies outside the image, in contiguous planes that begin at `start`."""
    corner: Any = tuple(start.tolist())
    planes = planes.reshape(-1, *planes.shape[-3:])
    tile = KernelTile(corner, corner, image_shape, corner, planes.shape[1:], 0)
    for place, shown in _copies(tile)[2]:
        planes[place] = planes[shown]


@functools.lru_cache(maxsize=64)
def _copies(tile: KernelTile) -> tuple[Any, Any, list[Any]]:
    """The box of the buffer that is in the image, its source, and then copies within the buffer."""
    inside, source, mirrors = [slice(None)], [slice(None)], []
    axes = list(zip(tile.buffer_start, tile.buffer_shape, tile.image_shape, strict=True))
    for first, count, length in axes:
        source.append(slice(max(first, 0), min(first + count, length)))
        inside.append(slice(source[-1].start - first, source[-1].stop - first))
    for axis, (first, count, length) in enumerate(axes, 1):
        before, after = [slice(None)] * axis, inside[axis + 1 :]
        for pair in _mirrors(first, count, length) if first < 0 or first + count > length else ():
            mirrors.append(tuple((*before, index, *after) for index in pair))
    return tuple(inside), tuple(source), mirrors


@functools.lru_cache(maxsize=64)
def _mirrors(first: int, count: int, length: int) -> list[tuple[Any, Any]]:
    """Return each stretch of a buffer's axis that is outside the image, with the one it shows."""
    start, stop = max(-first, 0), min(count, length - first)
    shown = np.pad(np.arange(length), (start, count), "reflect")[max(first, 0) :]
    # The far end of a rim may show what the buffer lacks, but no proper value depends on it.
    shown = (shown[:count] - first).clip(start, stop - 1)
    rims = np.arange(start), np.arange(stop, count)
    return [(_as_slice(rim), _as_slice(shown[rim])) for rim in rims if len(rim)]


def _as_slice(places: Array) -> Any:
    """Where they are neighbours, since a slice is copied several times as fast."""
    first, last = places[[0, -1]].tolist()
    step = 1 if last >= first else -1
    if (np.diff(places) != step).any():
        return places
    return slice(first, last + step if last + step >= 0 else None, step)


def planes_of(buffer: Array, tile: KernelTile) -> Array:
    _, height, width = tile.buffer_shape
    strides = 4 * tile.channel_stride, 4 * height * width, 4 * width, 4
    shape = len(buffer) // tile.channel_stride, *tile.buffer_shape
    return np.ndarray(shape, np.float32, buffer, strides=strides)


def own_part(buffer: Array, tile: KernelTile) -> Array:
    """A view of the tile's own pixels, as planes."""
    ends = zip(tile.start, tile.stop, tile.buffer_start, strict=True)
    box = [slice(start - first, stop - first) for start, stop, first in ends]
    return planes_of(buffer, tile)[:, *box]
