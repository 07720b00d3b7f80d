"""Plans the window average as one job a tile."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._arrays.stores import Box
from nlm_gpu._backends.cpu.accumulation import Sums, accumulation, averages
from nlm_gpu._backends.cpu.correlate import prefiltered
from nlm_gpu._backends.cpu.exponential import EXPONENT_UNIT
from nlm_gpu._backends.cpu.pixels import Conversion
from nlm_gpu._backends.cpu.pool import Job
from nlm_gpu._backends.cpu.refinement import Band
from nlm_gpu._backends.cpu.schedule import LARGEST_BATCH, batches_of, rectangles
from nlm_gpu._backends.cpu.simd import LANES
from nlm_gpu._backends.cpu.tile import (
    KernelTile,
    aligned_empty,
    aligned_zeros,
    buffered,
    cut_into_tiles,
    own_part,
    planes_of,
    round_up,
)
from nlm_gpu._backends.cpu.weight_map import MAP_ROOM, Comparison, Spread, weigh_rectangles
from nlm_gpu._backends.interface import FusedPass, Guide, Weighting, WindowShape

# Pairs across a tile's edge are weighed twice, so tiles are large; blocks of a tile fit the cache.
_IMAGE_TILE = (1, 272, 512)
_BANDED_TILE = (1, 184, 512)  # A whole row of these is held for the refinement.
_VOLUME_TILE = (32, 64, 256)
_LEAST_TILE_HEIGHT = 64
_STACKED_PIXELS = 2**14  # In a tile.
_PAIRS_BETWEEN_REPORTS = 10**8  # About a tenth of a second.
_UNROLLED_COUNTS = (1, 2, 3, 4, 6)  # Of layers. Each is compiled apart, and all others together.


class Ends(NamedTuple):
    """The ways into and out of the work on a tile."""

    # Gives the buffers of the values and of the guide, which starts so many columns further right.
    load: Callable[[KernelTile, int], tuple[Array, Array]]
    store: Callable[[KernelTile, Array, Array], None]  # Takes the filtered planes, and the values.
    rim: Triple = (0, 0, 0)  # How much of a buffer's rim is left without proper values by `load`.
    image_tile: Triple = _IMAGE_TILE


def window_jobs(
    guide: Guide,
    values: Array,
    window: WindowShape,
    weighting: Weighting,
    result: Array,
    totals: Array | None,
) -> list[Job]:
    """Jobs that together fill `result`."""

    def load(tile: KernelTile, shift: int) -> tuple[Array, Array]:
        z, y, x = tile.buffer_start
        further = tile._replace(buffer_start=(z, y, x + shift))
        return buffered(values, tile), buffered(guide.planes, further)

    def store(tile: KernelTile, filtered: Array, _: Array) -> None:
        result[:, *(tile.box if window.frame is None else (slice(1), *tile.box[1:]))] = filtered

    return list(_tile_jobs(guide, window, weighting, Ends(load, store), totals, 1).values())


def fused_waves(fused_pass: FusedPass, share: float, threads: int) -> Iterator[list[Job]]:
    """Each tile is converted on its own, so nothing as large as the image is made.

    The pass is of one item. If that is a stack of images, h and the mixes have a row for each z.
    """
    _, (target,), channels, units, prefilter, guide, window, weighting, refinement = fused_pass
    conversion = Conversion(units)

    def load(tile: KernelTile, shift: int) -> tuple[Array, Array]:
        values = buffered(guide.planes, tile, conversion.read)
        conversion.transform(planes_of(values, tile))
        return values, prefiltered(values, tile, prefilter, shift)

    def write(box: Box, filtered: Array) -> None:
        conversion.write(filtered, guide.planes[:, *box], channels, target[:, *box])

    def store(tile: KernelTile, filtered: Array, values: Array) -> None:
        if band:
            band.put(tile.box, [filtered, own_part(values, tile)])
        else:
            write(tile.box, filtered)

    blurred = prefilter.taps_by_axis(guide.shape)
    z, y, x = (len(prefilter.taps) // 2 * (axis in blurred) for axis in (1, 2, 3))
    band = refinement and Band(refinement, guide.shape, write)
    ends = Ends(load, store, (z, y, x), _BANDED_TILE if band else _IMAGE_TILE)
    jobs = _tile_jobs(guide, window, weighting, ends, None, share)
    if band:
        return band.waves([(tile.box, job) for tile, job in jobs.items()], 2, threads)
    return iter([list(jobs.values())])


def _tile_jobs(
    guide: Guide,
    window: WindowShape,
    weighting: Weighting,
    ends: Ends,
    totals: Array | None,
    share: float,
) -> dict[KernelTile, Job]:
    halo, planes = window.halo(guide), window.planes(guide.shape[0])
    tracks_best = weighting.own_follows_best or totals is not None
    lead, channels = round_up(2 * halo[2], LANES), count_channels(guide.planes)

    depth, height, width = ends.image_tile if len(planes) == 1 else _VOLUME_TILE
    if np.ndim(weighting.h):  # The images of a stack are cut as they would be alone.
        depth, (_, height, width) = (
            max(_STACKED_PIXELS // math.prod(guide.shape[1:]), 2),
            ends.image_tile,
        )
    # A small image is still cut into four, for the cores to share.
    largest = depth, min(height, max(math.ceil(guide.shape[1] / 4), _LEAST_TILE_HEIGHT)), width
    z, y, x = map(operator.add, halo, ends.rim)
    margins = (z, y + LARGEST_BATCH, max(lead, LANES, x))
    tiles = cut_into_tiles(guide.shape, planes, largest, window.radii, margins)

    pairs = tiles[0].pixels * window.size / 2 * channels * len(guide.depth_taps)
    rounds = [
        (batches, accumulation(batches.gains.shape[1], batches.is_mutual, tracks_best))
        for batches in batches_of(window, math.ceil(pairs / _PAIRS_BETWEEN_REPORTS))
    ]
    per_pixel = share / (len(planes) * math.prod(guide.shape[1:]) * (len(rounds) + 1))

    def filter_tile(tile: KernelTile) -> Job:
        values, buffer = ends.load(tile, halo[2])
        comparison = _comparison(guide, buffer, weighting, tile)
        sums = Sums(
            values=values,
            differences=_zeros(len(values) // tile.channel_stride, tile, window),
            weights=_zeros(1, tile, window),
            best_weights=_zeros(int(tracks_best), tile, window),
            pitch=comparison.pitch,
            lead=lead,
        )
        maps = aligned_empty(LARGEST_BATCH * MAP_ROOM)
        spread = _spread(window, maps)
        for batches, accumulate in rounds:
            table = rectangles(tile.alone(), batches, lead, len(spread.taps))
            weigh_rectangles(table, batches.gains, comparison, spread, maps, accumulate, sums)
            yield per_pixel * tile.pixels
        if totals is not None:
            totals[:1, *tile.box] = own_part(sums.weights, tile)
            totals[1:, *tile.box] = own_part(sums.best_weights, tile)
        ends.store(tile, averages(sums, tile, weighting), values)
        yield per_pixel * tile.pixels

    return {tile: filter_tile(tile) for tile in tiles}


def _zeros(channels: int, tile: KernelTile, window: WindowShape) -> Array:
    """In a video, the planes of the other frames are never touched."""
    if window.frame is None:
        return aligned_zeros(channels * tile.channel_stride)
    buffer = aligned_empty(channels * tile.channel_stride)
    planes_of(buffer, tile)[:, window.frame - tile.buffer_start[0]] = 0
    return buffer


def _comparison(guide: Guide, buffer: Array, weighting: Weighting, tile: KernelTile) -> Comparison:
    _, rows, pitch = tile.buffer_shape
    strides, channels = (tile.channel_stride, rows * pitch), len(buffer) // tile.channel_stride
    patch, divisor = _patch(guide.taps, guide.depth_taps, channels, strides)
    slope, intercept = weighting.exponent_line(divisor)
    cutoff = np.float32(weighting.cutoff / math.log(2) * EXPONENT_UNIT)
    slopes = np.empty(tile.buffer_shape[0], np.float32)
    slopes[:] = (slope[tile.box[0]] if np.ndim(slope) else slope) * EXPONENT_UNIT
    return Comparison(
        guide=buffer,
        pitch=pitch,
        plane=rows * pitch,
        **patch,
        slopes=slopes,
        intercept=np.float32(intercept * EXPONENT_UNIT),
        cutoff=cutoff if math.isfinite(cutoff) else None,
        is_fine=weighting.is_fine or None,
    )


@functools.lru_cache(maxsize=16)
def _patch(
    taps: Sequence[float], depth_taps: Sequence[float], channels: int, strides: tuple[int, int]
) -> tuple[dict[str, Any], int]:
    """The fields of a comparison that describe the patch, and what turns its sum into a mean."""
    planes = (np.arange(len(depth_taps)) - len(depth_taps) // 2) * strides[1]
    layers, divisor = np.add.outer(np.arange(channels) * strides[0], planes).ravel(), channels
    row_taps: Any = tuple(map(np.float32, taps[::-1]))  # Sliding sums count backwards.
    if taps == (1 / len(taps),) * len(taps):
        row_taps = (1,) * len(taps)
        divisor *= len(taps) ** 2
    layer_taps = _unrolled(np.tile(np.array(depth_taps, np.float32), channels))
    if len(set(depth_taps)) == 1:
        layer_taps = None
        divisor *= len(depth_taps)
    return {"layers": _unrolled(layers), "layer_taps": layer_taps, "taps": row_taps}, divisor


def _spread(window: WindowShape, maps: Array) -> Spread:
    depth, _, width = map(len, window.spread_taps)
    return Spread((1,) * width, depth, maps if depth == 1 else aligned_zeros(len(maps)))


def _unrolled(items: Array) -> Any:
    """A few items as a tuple, over which Numba unrolls its loops; many as they are."""
    return (
        tuple(items.tolist() if items.dtype.kind == "i" else items)
        if len(items) in _UNROLLED_COUNTS
        else items
    )
