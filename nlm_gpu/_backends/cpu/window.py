"""Plans the window average as one job a tile."""

import math
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu.accumulation import Sums, accumulation
from nlm_gpu._backends.cpu.exponential import EXPONENT_UNIT
from nlm_gpu._backends.cpu.pool import Job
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
from nlm_gpu._backends.interface import Guide, Weighting, WindowShape

# Pairs across a tile's edge are weighed twice, so tiles are large; blocks of a tile fit the cache.
_IMAGE_TILE = (1, 272, 512)
_VOLUME_TILE = (32, 64, 256)
_LEAST_TILE_HEIGHT = 64
_PAIRS_BETWEEN_REPORTS = 10**8  # About a tenth of a second.
_UNROLLED_COUNTS = (1, 2, 3, 4, 6)  # Of layers. Each is compiled apart, and all others together.


def window_jobs(
    guide: Guide,
    values: Array,
    window: WindowShape,
    weighting: Weighting,
    result: Array,
    totals: Array | None,
) -> list[Job]:
    """Jobs that together fill `result`."""
    reach, planes = window.reach(guide), window.planes(guide.shape[0])
    tracks_best = weighting.own_follows_best or totals is not None
    lead = round_up(2 * reach[2], LANES)

    depth, height, width = _IMAGE_TILE if len(planes) == 1 else _VOLUME_TILE
    # A small image is still cut into four, for the cores to share.
    largest = depth, min(height, max(math.ceil(guide.shape[1] / 4), _LEAST_TILE_HEIGHT)), width
    margins = (reach[0], reach[1] + LARGEST_BATCH, max(lead, LANES))
    tiles = cut_into_tiles(guide.shape, planes, largest, window.radii, margins)

    pairs = tiles[0].pixels * window.size / 2 * len(guide.planes) * len(guide.depth_taps)
    rounds = [
        (batches, accumulation(batches.gains.shape[1], batches.is_mutual, tracks_best))
        for batches in batches_of(window, math.ceil(pairs / _PAIRS_BETWEEN_REPORTS))
    ]

    def filter_tile(tile: KernelTile) -> Job:
        comparison = _comparison(guide, weighting, tile, reach[2])
        sums = Sums(
            values=buffered(values, tile),
            differences=_zeros(len(values), tile, window),
            weights=_zeros(1, tile, window),
            best_weights=_zeros(int(tracks_best), tile, window),
            pitch=comparison.pitch,
            lead=lead,
        )
        maps = aligned_zeros(LARGEST_BATCH * MAP_ROOM)
        spread, share = _spread(window, maps), tile.pixels / result[0].size / (len(rounds) + 1)
        for batches, accumulate in rounds:
            table = rectangles(tile.alone(), batches, lead, len(spread.taps))
            weigh_rectangles(table, batches.gains, comparison, spread, maps, accumulate, sums)
            yield share
        own_values, differences, weights, best_weights = (own_part(one, tile) for one in sums[:4])
        box = tile.box
        if totals is not None:
            totals[:1, *box], totals[1:, *box] = weights, best_weights
        differences /= weights + weighting.own(best_weights, np)
        depths = slice(box[0].start - planes.start, box[0].stop - planes.start)
        np.add(own_values, differences, out=result[:, depths, *box[1:]])
        yield share

    return [filter_tile(tile) for tile in tiles]


def _zeros(channels: int, tile: KernelTile, window: WindowShape) -> Array:
    """In a video, the planes of the other frames are never touched."""
    if window.frame is None:
        return aligned_zeros(channels * tile.channel_stride)
    buffer = aligned_empty(channels * tile.channel_stride)
    planes_of(buffer, tile)[:, window.frame - tile.buffer_start[0]] = 0
    return buffer


def _comparison(guide: Guide, weighting: Weighting, tile: KernelTile, reach: int) -> Comparison:
    channels = len(guide.planes)
    _, rows, pitch = tile.buffer_shape
    planes = (np.arange(len(guide.depth_taps)) - guide.radii[0]) * rows * pitch
    layers = np.add.outer(np.arange(channels) * tile.channel_stride, planes).ravel()
    divisor = channels

    taps: Any = tuple(map(np.float32, guide.taps[::-1]))  # Sliding sums count backwards.
    if guide.taps == (1 / len(taps),) * len(taps):
        taps = (1,) * len(guide.taps)
        divisor *= len(taps) ** 2
    layer_taps = _unrolled(np.tile(np.array(guide.depth_taps, np.float32), channels))
    if len(set(guide.depth_taps)) == 1:
        layer_taps = None
        divisor *= len(guide.depth_taps)

    slope, intercept = weighting.exponent_line(divisor)
    cutoff = np.float32(weighting.cutoff / math.log(2) * EXPONENT_UNIT)
    z, y, x = tile.buffer_start
    return Comparison(
        guide=buffered(guide.planes, tile._replace(buffer_start=(z, y, x + reach))),
        pitch=pitch,
        plane=rows * pitch,
        layers=_unrolled(layers),
        layer_taps=layer_taps,
        taps=taps,
        slope=np.float32(slope * EXPONENT_UNIT),
        intercept=np.float32(intercept * EXPONENT_UNIT),
        cutoff=cutoff if math.isfinite(cutoff) else None,
    )


def _spread(window: WindowShape, maps: Array) -> Spread:
    depth, _, width = map(len, window.spread_taps)
    return Spread((1,) * width, depth, maps if depth == 1 else aligned_zeros(len(maps)))


def _unrolled(items: Array) -> Any:
    """A few items as a tuple, over which Numba unrolls its loops; many as they are."""
    return tuple(items) if len(items) in _UNROLLED_COUNTS else items
