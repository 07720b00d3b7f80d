"""Plans the window average as one job a tile."""

import itertools
import math
from typing import Any

import numpy as np

from nlm_gpu._backends.cpu import window_kernel
from nlm_gpu._backends.cpu.exponential import EXPONENT_UNIT, EXPONENT_ZERO
from nlm_gpu._backends.cpu.pool import Job
from nlm_gpu._backends.cpu.simd import LANES, WIDE
from nlm_gpu._backends.cpu.tile import (
    Tile,
    aligned_zeros,
    buffered,
    cut_into_tiles,
    own_part,
    round_up,
)
from nlm_gpu._backends.cpu.weight_map import MAP_ROOM, Comparison, Spread
from nlm_gpu._backends.cpu.window_kernel import BATCH, Blocks, Sums
from nlm_gpu._backends.interface import Array, Guide, Weighting, WindowShape

# Pairs across a tile's edge are weighed twice, so tiles are large; blocks of a tile fit the cache.
_IMAGE_TILE = (1, 192, 512)
_VOLUME_TILE = (32, 64, 256)
_LEAST_TILE_HEIGHT = 64
_BLOCK_HEIGHT, _BLOCK_WIDTH = 24, 272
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
    batches = _batches(window)
    gains = _gains(batches, window)
    reach, planes, size = window.reach(guide), window.planes(guide.shape[0]), window.size
    tracks_best = weighting.own_follows_best or totals is not None
    lead = round_up(2 * reach[2], LANES)

    def filter_tile(tile: Tile) -> Job:
        comparison = _comparison(guide, weighting, tile, reach[2])
        sums = Sums(
            values=buffered(values, tile),
            differences=aligned_zeros(len(values) * tile.channel_stride),
            weights=aligned_zeros(tile.channel_stride),
            best_weights=aligned_zeros(tile.channel_stride if tracks_best else 0),
        )
        blocks = _blocks(tile, window, lead)
        spread = _spread(window, blocks.maps)
        pairs = tile.pixels * size / 2 * len(comparison.layers)
        rounds = math.ceil(pairs / _PAIRS_BETWEEN_REPORTS)
        for n in range(rounds):
            part = slice(n * len(batches) // rounds, (n + 1) * len(batches) // rounds)
            window_kernel.add_batches(
                tile, batches[part], gains[part], comparison, spread, sums, blocks
            )
            yield tile.pixels / result[0].size / rounds
        box = tuple(map(slice, tile.start, tile.stop))
        if totals is not None:
            totals[:1, *box], totals[1:, *box] = (own_part(one, tile) for one in sums[2:])
        depths = slice(box[0].start - planes.start, box[0].stop - planes.start)
        _write_averages(sums, tile, weighting, result[:, depths, *box[1:]])

    depth, height, width = _IMAGE_TILE if len(planes) == 1 else _VOLUME_TILE
    # A small image is still cut into four, for the cores to share.
    largest = depth, min(height, max(math.ceil(guide.shape[1] / 4), _LEAST_TILE_HEIGHT)), width
    margins = (reach[0], reach[1] + BATCH, max(lead, LANES))
    tiles = cut_into_tiles(guide.shape, planes, largest, window.radii, margins)
    return [filter_tile(tile) for tile in tiles]


def _write_averages(sums: Sums, tile: Tile, weighting: Weighting, target: Array) -> None:
    values, differences, weights, best_weights = (own_part(buffer, tile) for buffer in sums)
    differences /= weights + weighting.own(best_weights, np)
    np.add(values, differences, out=target)


def _batches(window: WindowShape) -> Array:
    """One of each pair of opposite offsets, as rows of (dz, first dy, dx, count)."""
    batches, (depth, _, width) = [], window.radii
    for dx, dz in itertools.product(range(width + 1), range(-depth, depth + 1)):
        radius_y, radius_x, *_ = window.in_plane(dz)
        if (dx, dz) >= (0, 0) and dx <= radius_x:
            firsts = range(-radius_y if dx or dz else 1, radius_y + 1, BATCH)
            batches += [(dz, dy, dx, min(BATCH, radius_y + 1 - dy)) for dy in firsts]
    return np.array(batches, np.int64).reshape(-1, 4)


def _gains(batches: Array, window: WindowShape) -> Array:
    logs = [window.log_gain(dz, dy + np.arange(BATCH), dx) for dz, dy, dx, _ in batches.tolist()]
    exponent = np.reshape(logs, (-1, BATCH)) / math.log(2)
    exponent -= math.log2(math.prod(map(len, window.spread_taps)))
    return np.ascontiguousarray(exponent * EXPONENT_UNIT + EXPONENT_ZERO, np.float32)


def _comparison(guide: Guide, weighting: Weighting, tile: Tile, reach: int) -> Comparison:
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


def _blocks(tile: Tile, window: WindowShape, lead: int) -> Blocks:
    (_, top, left), (_, bottom, right) = tile.start, tile.stop
    height = min(bottom - top + max(window.radii[1], BATCH - 1), tile.image_shape[1])
    width = min(right - left + round_up(window.radii[2], LANES), right)
    spare_rows = 2 * window.spread_radii[1] + 1
    rows = min(_BLOCK_HEIGHT, (MAP_ROOM - WIDE) // (_BLOCK_WIDTH + lead) - spare_rows)
    maps = aligned_zeros(BATCH * MAP_ROOM)
    return Blocks(math.ceil(height / rows), math.ceil(width / _BLOCK_WIDTH), lead, maps)


def _spread(window: WindowShape, maps: Array) -> Spread:
    depth, _, width = map(len, window.spread_taps)
    return Spread((1,) * width, depth, maps if depth == 1 else aligned_zeros(len(maps)))


def _unrolled(items: Array) -> Any:
    """A few items as a tuple, over which Numba unrolls its loops; many as they are."""
    return tuple(items) if len(items) in _UNROLLED_COUNTS else items
