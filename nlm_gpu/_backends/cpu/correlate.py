"""Filters along each axis, with all the passes over a tile made while it is in the cache."""

import functools
from collections.abc import Callable

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import kernel
from nlm_gpu._backends.cpu.pool import Job
from nlm_gpu._backends.cpu.simd import WIDE
from nlm_gpu._backends.cpu.tile import KernelTile, aligned_empty, buffered, cut_into_tiles, own_part
from nlm_gpu._backends.interface import TapsByAxis
from nlm_gpu._backends.pixels import Prefilter

_IMAGE_TILE = (1, 96, 1024)
_VOLUME_TILE = (16, 64, 128)


def correlate_jobs(planes: Array, taps: TapsByAxis, result: Array) -> list[Job]:
    filter_buffer = functools.partial(_correlated, taps=taps)
    jobs = []
    for own, target in zip(planes[:, None], result[:, None], strict=True):
        jobs += _jobs(filter_buffer, own, _radii(taps), target)
    return jobs


def prefilter_jobs(planes: Array, prefilter: Prefilter, result: Array) -> list[Job]:
    radii = _radii(prefilter.taps_by_axis(planes.shape[1:]))
    return _jobs(functools.partial(prefiltered, prefilter=prefilter), planes, radii, result)


def _radii(taps: TapsByAxis) -> Triple:
    z, y, x = (len(taps.get(axis, ())) // 2 for axis in (1, 2, 3))
    return z, y, x


def _jobs(
    filter_buffer: Callable[[Array, KernelTile], Array], planes: Array, radii: Triple, result: Array
) -> list[Job]:
    def job(tile: KernelTile) -> Job:
        result[:, *tile.box] = own_part(filter_buffer(buffered(planes, tile), tile), tile)
        yield 0

    shape = planes.shape[1:]
    largest = _IMAGE_TILE if shape[0] == 1 else _VOLUME_TILE
    return list(map(job, cut_into_tiles(shape, range(shape[0]), largest, (0, 0, 0), radii)))


def prefiltered(buffer: Array, tile: KernelTile, prefilter: Prefilter, shift: int = 0) -> Array:
    """A new buffer, which starts `shift` columns further right. Its rim holds no proper values."""
    if not prefilter.mixes:
        return _correlated(buffer, tile, prefilter.taps_by_axis(tile.image_shape), shift)
    blurred = _correlated(buffer, tile, prefilter.taps_by_axis(tile.image_shape), 0)
    result, stride = aligned_empty(len(buffer)), tile.channel_stride
    matrix, offsets = prefilter.mixing(len(buffer) // stride)
    for channel, (row, offset) in enumerate(zip(matrix, offsets, strict=True)):
        used = slice(channel, channel + 1) if prefilter.chroma == 1 else slice(0, 3)
        source, target = blurred[used.start * stride + shift :], result[channel * stride :]
        _add_up(source, row[used], stride, offset, tile.buffer_size - shift, target)
    return result


def _correlated(buffer: Array, tile: KernelTile, taps: TapsByAxis, shift: int = 0) -> Array:
    """As `prefiltered`. All channels go in one pass, whose taps reach from row into row."""
    strides = {1: tile.distance(1, 0, 0), 2: tile.distance(0, 1, 0), 3: 1}
    passes = sorted(taps.items()) or [(3, (1.0,))]
    start, stop = 0, len(buffer) - tile.channel_stride + tile.buffer_size
    for axis, some in passes:
        rim, result = len(some) // 2 * strides[axis], aligned_empty(len(buffer))
        moved = shift * (axis == passes[-1][0])
        first = max(start + rim - moved, 0)
        source = buffer[first + moved - rim :]
        start, stop = first, stop - rim - moved
        _add_up(
            source, np.array(some, np.float32), strides[axis], 0.0, stop - start, result[start:]
        )
        buffer = result
    return buffer


@kernel
def _add_up(
    source: Array, taps: Array, stride: int, offset: float, count: int, target: Array
) -> None:
    """Up to a wide vector more than `count` is read, and written with whatever comes of it."""
    for at in range(0, count, WIDE):
        total = simd.multiply_add(simd.load_wide(source, at), taps[0], offset)
        for k in range(1, len(taps)):
            total = simd.multiply_add(simd.load_wide(source, at + k * stride), taps[k], total)
        simd.store(target, at, total)
