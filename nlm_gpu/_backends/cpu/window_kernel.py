"""The inner loops of the window average.

A pair of pixels shares one weight, so only half of the offsets are visited and each weight is
added at both ends. Offsets come in batches that lie one below the other: walking down a column,
the sums of both ends then stay in registers for the whole batch.

Sums are of differences from the pixel's own value: a constant stays exact and a high level costs
no precision.
"""

from typing import NamedTuple

from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.cpu.tile import Tile, buffer_index
from nlm_gpu._backends.cpu.weight_map import MAP_ROOM, Comparison, Rectangle, Spread, fill_weights
from nlm_gpu._backends.interface import Array

BATCH = 7 if simd.HAS_AVX512 else 5  # Each offset takes three registers.


class Sums(NamedTuple):
    """What is averaged, and the running sums, all laid out as the tile's buffer."""

    values: Array
    differences: Array
    weights: Array
    best_weights: Array  # Empty if not wanted.


class Blocks(NamedTuple):
    """How each plane of the tile is cut so that a batch's maps of weights stay in the cache."""

    down: int
    across: int
    lead: int  # The columns that start up the row sums, in whole vectors.
    maps: Array  # BATCH times MAP_ROOM.


@kernel
def add_batches(
    tile: Tile,
    batches: Array,
    gains: Array,
    comparison: Comparison,
    spread: Spread,
    sums: Sums,
    blocks: Blocks,
) -> None:
    """Add the weighted candidates at plus and minus each offset to every pixel of the tile.

    A batch is (dz, first dy, dx, count), with dx not negative.
    """
    flushing = simd.flush_denormals(True)
    pitch = comparison.pitch
    for z in range(tile.buffer_start[0], tile.buffer_start[0] + tile.buffer_shape[0]):
        for block in range(blocks.down * blocks.across):
            for n in range(len(batches)):
                dz, dy, dx, count = batches[n, 0], batches[n, 1], batches[n, 2], batches[n, 3]
                if not _touches(tile, z, z + dz):
                    continue
                y0, y1 = _paired_span(tile, 1, dy, dy + count - 1)
                x0, x1 = _paired_span(tile, 2, dx, dx)
                y0, y1 = _part(y0, y1, 1, block // blocks.across, blocks.down)
                x0, x1 = _part(x0 - x0 % LANES, x1, LANES, block % blocks.across, blocks.across)
                if y0 >= y1 or x0 >= x1:
                    continue

                width = blocks.lead + x1 - x0 + -(x1 - x0) % LANES
                corner = buffer_index(tile, z, y0, x0 - blocks.lead)
                shift = dz * comparison.plane + dy * pitch + dx
                area = Rectangle(corner, shift, y1 - y0, width)
                fill_weights(blocks.maps, area, comparison, spread, gains[n, :count])
                for k in range(gains.shape[1]):  # BATCH, but not to be unrolled.
                    rows = tile.image_shape[1] if k < count else 0
                    _keep_within(blocks.maps, k * MAP_ROOM, area, y0 + dy + k, rows, x1 - x0)
                _add_maps(tile, area, blocks, sums)
    simd.flush_denormals(flushing)


@helper
def _touches(tile: Tile, z: int, other: int) -> bool:
    """Whether both planes are in the image, and one is in the tile."""
    if min(z, other) < 0 or max(z, other) >= tile.image_shape[0]:
        return False
    return tile.start[0] <= z < tile.stop[0] or tile.start[0] <= other < tile.stop[0]


@helper
def _paired_span(tile: Tile, axis: int, least: int, most: int) -> tuple[int, int]:
    """Where pairs with offsets in this range start that lie in the image and touch the tile."""
    start = max(tile.start[axis] - max(most, 0), -most, 0)
    stop = min(tile.stop[axis] + max(-least, 0), tile.image_shape[axis] - max(least, 0))
    return start, stop


@helper
def _part(start: int, stop: int, unit: int, number: int, parts: int) -> tuple[int, int]:
    step = -(-max(stop - start, 0) // (unit * parts)) * unit
    return start + number * step, min(start + (number + 1) * step, stop)


@helper
def _keep_within(maps: Array, at: int, area: Rectangle, top: int, rows: int, columns: int) -> None:
    """Clear the weights of candidates outside the image. The first is in row `top` of `rows`."""
    for y in range(top, top + area.height):
        if not 0 <= y < rows:
            for x in range(0, area.width, LANES):
                store(maps, at + x, simd.splat(0))
        at += area.width
        if columns % LANES:
            last = load(maps, at - LANES)
            store(maps, at - LANES, simd.keep_below(last, simd.lane_numbers(), columns % LANES))


@helper
def _add_maps(tile: Tile, area: Rectangle, blocks: Blocks, sums: Sums) -> None:
    pitch = tile.buffer_shape[2]
    for x in range(blocks.lead, area.width, LANES):
        if len(sums.best_weights):
            _raise_best_weights(sums.best_weights, area, x, pitch, blocks.maps)
        for channel in range(0, len(sums.values), tile.channel_stride):
            _add_column(sums, channel, area, x, pitch, blocks.maps)


@helper
def _raise_best_weights(best: Array, area: Rectangle, x: int, pitch: int, maps: Array) -> None:
    owed = simd.registers(BATCH)  # To the candidates of the last rows.
    here = area.corner + x
    for y in range(area.height):
        own = load(best, here)
        for k in range(BATCH):
            weight = load(maps, k * MAP_ROOM + y * area.width + x)
            own = simd.maximum(own, weight)
            owed[k] = simd.maximum(owed[k + 1], weight) if k + 1 < BATCH else weight
        store(best, here, own)
        store(best, here + area.shift, simd.maximum(load(best, here + area.shift), owed[0]))
        here += pitch
    for k in range(1, BATCH):
        there = here + area.shift + (k - 1) * pitch
        store(best, there, simd.maximum(load(best, there), owed[k]))


@helper
def _add_column(sums: Sums, channel: int, area: Rectangle, x: int, pitch: int, maps: Array) -> None:
    """The first channel also adds up the weights, while they are in registers."""
    values, pulls, totals = sums.values, sums.differences, sums.weights
    candidates, nothing = simd.registers(BATCH), simd.splat(-0.0)
    owed_pulls, owed_weights = simd.registers(BATCH), simd.registers(BATCH)
    here = channel + area.corner + x
    for k in range(1, BATCH):
        candidates[k] = load(values, here + area.shift + (k - 1) * pitch)
    for y in range(area.height):
        there = here + area.shift
        own, pull, total = load(values, here), load(pulls, here), nothing
        for k in range(BATCH):
            last = k + 1 == BATCH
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
        store(pulls, there, load(pulls, there) - owed_pulls[0])
        if channel == 0:
            store(totals, here, load(totals, here) + total)
            store(totals, there, load(totals, there) + owed_weights[0])
        here += pitch
    for k in range(1, BATCH):
        there = here + area.shift + (k - 1) * pitch
        store(pulls, there, load(pulls, there) - owed_pulls[k])
        if channel == 0:
            store(totals, there, load(totals, there) + owed_weights[k])
