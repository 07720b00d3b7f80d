"""Filters along each axis, with all the passes over a tile made while it is in the cache."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import kernel
from nlm_gpu._backends.cpu.pool import Job
from nlm_gpu._backends.cpu.simd import WIDE
from nlm_gpu._backends.cpu.tile import KernelTile, aligned_empty, buffered, cut_into_tiles, own_part
from nlm_gpu._backends.interface import TapsByAxis

_IMAGE_TILE = (1, 96, 1024)
_VOLUME_TILE = (16, 64, 128)


def correlate_jobs(planes: Array, taps: TapsByAxis, result: Array) -> list[Job]:
    shape = planes.shape[1:]
    z, y, x = (len(taps.get(axis, ())) // 2 for axis in (1, 2, 3))
    largest = _IMAGE_TILE if shape[0] == 1 else _VOLUME_TILE
    tiles = cut_into_tiles(shape, range(shape[0]), largest, (0, 0, 0), (z, y, x))
    floats = {axis: np.array(some, np.float32) for axis, some in taps.items()}

    def job(channel: slice, tile: KernelTile) -> Job:
        source, target = buffered(planes[channel], tile), aligned_empty(tile.channel_stride)
        first, last = tile.place(*tile.start), tile.place(*(stop - 1 for stop in tile.stop))
        strides = {1: tile.distance(1, 0, 0), 2: tile.distance(0, 1, 0), 3: 1}
        spare = sum(len(some) // 2 * strides[axis] for axis, some in floats.items())
        for axis, some in sorted(floats.items()):
            spare -= len(some) // 2 * strides[axis]  # What the later passes read.
            _correlate(source, some, strides[axis], first - spare, last + 1 + spare, target)
            source, target = target, source
        result[channel, *tile.box] = own_part(source, tile)
        yield tile.pixels / planes.size

    return [job(slice(n, n + 1), tile) for n in range(len(planes)) for tile in tiles]


@kernel
def _correlate(
    source: Array, taps: Array, stride: int, start: int, stop: int, target: Array
) -> None:
    """Up to a wide vector past `stop` is read, and written with whatever comes of it."""
    for at in range(start, stop, WIDE):
        first = at - len(taps) // 2 * stride
        total = simd.load_wide(source, first) * taps[0]
        for k in range(1, len(taps)):
            total = simd.multiply_add(simd.load_wide(source, first + k * stride), taps[k], total)
        simd.store(target, at, total)
