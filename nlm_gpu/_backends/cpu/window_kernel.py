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
from nlm_gpu._backends.cpu.weight_map import Comparison, Rectangle, Spread, fill_weights
from nlm_gpu._backends.interface import Array

BATCH = 6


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
    maps: Array  # (BATCH, room for one)


@kernel
def add_batches(
    tile: Tile,
    batches: Array,
    gains: Array,
    comparison: Comparison,
    spread: Spread | None,
    sums: Sums,
    blocks: Blocks,
) -> None:
    """Add the weighted candidates at plus and minus each offset to every pixel of the tile.

    A batch is (dz, first dy, dx, count), with dx not negative.
    """
    flushing = simd.flush_denormals(True)
    height, pitch = tile.image_shape[1], comparison.pitch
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
                for k in range(BATCH):
                    top = min(max(y0, -dy - k), y1)
                    bottom = max(min(y1, height - dy - k), top) if k < count else top
                    weights = blocks.maps[k]
                    if top < bottom:
                        rows = Rectangle(
                            corner + (top - y0) * pitch, shift + k * pitch, bottom - top, width
                        )
                        gain = gains[n, k]
                        fill_weights(weights[(top - y0) * width :], rows, comparison, spread, gain)
                    _clear(weights, 0, (top - y0) * width)
                    _clear(weights, (bottom - y0) * width, (y1 - y0) * width)
                    _clear_past_the_end(weights, y1 - y0, width, (x1 - x0) % LANES)
                _add_maps(tile, Rectangle(corner, shift, y1 - y0, width), blocks, sums)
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
def _clear(weights: Array, start: int, stop: int) -> None:
    for at in range(start, stop, LANES):
        store(weights, at, simd.splat(0))


@helper
def _clear_past_the_end(weights: Array, height: int, width: int, used_lanes: int) -> None:
    if used_lanes:
        for at in range(width - LANES, height * width, width):
            store(weights, at, simd.keep_below(load(weights, at), simd.lane_numbers(), used_lanes))


@helper
def _add_maps(tile: Tile, area: Rectangle, blocks: Blocks, sums: Sums) -> None:
    pitch = tile.buffer_shape[2]
    for x in range(blocks.lead, area.width, LANES):
        _add_weights(sums.weights, area, x, pitch, blocks.maps, False)
        if len(sums.best_weights):
            _add_weights(sums.best_weights, area, x, pitch, blocks.maps, True)
        for channel in range(0, len(sums.values), tile.channel_stride):
            _add_differences(sums, channel, area, x, pitch, blocks.maps)


@helper
def _join(a: simd.Vector, b: simd.Vector, by_maximum: bool) -> simd.Vector:
    return simd.maximum(a, b) if by_maximum else a + b


@helper
def _add_weights(
    totals: Array, area: Rectangle, x: int, pitch: int, maps: Array, by_maximum: bool
) -> None:
    owed = simd.registers(BATCH)  # To the candidates of the last rows.
    here = area.corner + x
    for y in range(area.height):
        total = load(totals, here)
        for k in range(BATCH):
            weight = load(maps, k * maps.shape[1] + y * area.width + x)
            total = _join(total, weight, by_maximum)
            owed[k] = _join(owed[k + 1], weight, by_maximum) if k + 1 < BATCH else weight
        store(totals, here, total)
        there = here + area.shift
        store(totals, there, _join(load(totals, there), owed[0], by_maximum))
        here += pitch
    for k in range(1, BATCH):
        there = here + area.shift + (k - 1) * pitch
        store(totals, there, _join(load(totals, there), owed[k], by_maximum))


@helper
def _add_differences(
    sums: Sums, channel: int, area: Rectangle, x: int, pitch: int, maps: Array
) -> None:
    values, totals = sums.values, sums.differences
    owed, candidates = simd.registers(BATCH), simd.registers(BATCH)
    here = channel + area.corner + x
    for k in range(1, BATCH):
        candidates[k] = load(values, here + area.shift + (k - 1) * pitch)
    for y in range(area.height):
        there = here + area.shift
        own, total = load(values, here), load(totals, here)
        for k in range(BATCH):
            last = k + 1 == BATCH
            candidates[k] = load(values, there + k * pitch) if last else candidates[k + 1]
            weight = load(maps, k * maps.shape[1] + y * area.width + x)
            difference = candidates[k] - own
            total = simd.multiply_add(weight, difference, total)
            owed[k] = simd.multiply_add(
                weight, difference, simd.splat(-0.0) if last else owed[k + 1]
            )
        store(totals, here, total)
        store(totals, there, load(totals, there) - owed[0])
        here += pitch
    for k in range(1, BATCH):
        there = here + area.shift + (k - 1) * pitch
        store(totals, there, load(totals, there) - owed[k])


@kernel
def write_averages(tile: Tile, sums: Sums, own_weight: float, result: Array, first_z: int) -> None:
    """Divide the sums, and write the tile's part of `result`, which starts at plane `first_z`."""
    for channel in range(len(result)):
        for z in range(tile.start[0], tile.stop[0]):
            for y in range(tile.start[1], tile.stop[1]):
                at = buffer_index(tile, z, y, tile.start[2])
                values = sums.values[at + channel * tile.channel_stride :]
                differences = sums.differences[at + channel * tile.channel_stride :]
                weights, best_weights = sums.weights[at:], sums.best_weights[at:]
                row = result[channel, z - first_z, y, tile.start[2] : tile.stop[2]]
                for x in range(len(row)):
                    own = max(own_weight, best_weights[x]) if len(best_weights) else own_weight
                    row[x] = values[x] + differences[x] / (weights[x] + own)
