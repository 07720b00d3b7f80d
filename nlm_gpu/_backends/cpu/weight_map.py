"""Weighs a rectangle of pixels against their candidates at a batch of offsets."""

from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.exponential import exp2, fine_exp2
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.simd import WIDE, load_like, store
from nlm_gpu._backends.cpu.sliding import empty_column, feed_column, feed_row, load_row_sums

MAP_ROOM = 521 * 16  # Floats. Fixed, so that one pointer serves all the maps of a batch.
# Column sums lie this far ahead of the weights that replace them. Row sums read back over a patch,
# so it must be at least `LARGEST_PATCH`.
_AHEAD = 64
USABLE_ROOM = MAP_ROOM - WIDE - _AHEAD


class Comparison(NamedTuple):
    """Says how the patches in a tile's buffer are compared."""

    # Row sums end at a pixel instead of centring on it. To make up for that, this buffer starts
    # further to the right than the others, by the reach of patch and spread.
    guide: Array
    pitch: int
    plane: int
    layers: Any  # Buffer offsets of the 2-D slices of a patch: one per channel and z.
    layer_taps: Any  # Their weights, or None if all are equal.
    taps: Any
    slopes: Array  # For each z. These three are in EXPONENT_UNIT.
    intercept: np.float32
    cutoff: np.float32 | None
    is_fine: bool | None  # None for False, so that Numba compiles only one branch.


class Spread(NamedTuple):
    """The box over which weights are summed, with room for them until they are."""

    taps: Any
    depth: int
    unspread: Array  # The maps themselves, if the box is flat.


class Area(NamedTuple):
    """An area is some pixels of the buffer, paired with those `shift` further on.

    The first columns only start up the row sums. A map of the rectangle has no gaps between rows.
    """

    corner: int
    shift: int
    height: int
    width: int  # In whole vectors, and at least a line of the cache.


@kernel
def weigh_rectangles(
    rectangles: Array,
    gains: Array,
    comparison: Comparison,
    spread: Spread,
    maps: Array,
    accumulate: Any,
    sums: Any,
) -> None:
    """Fill the maps for one rectangle after another, and have each added to the sums."""
    flushing = simd.flush_denormals(True)
    for n in range(len(rectangles)):
        one = rectangles[n]
        area = Area(one.corner, one.shift, one.height, one.width)
        slope = comparison.slopes[one.corner // comparison.plane]
        _fill_weights(maps, area, comparison, spread, slope, gains[one.batch, : one.count])
        accumulate(sums, maps, one)
    simd.flush_denormals(flushing)


@helper
def _fill_weights(
    maps: Array, area: Area, comparison: Comparison, spread: Spread, slope: float, gains: Array
) -> None:
    """A map for each gain, the offsets one below the other. Gains are as `exp2` takes them."""
    margin, step = len(spread.taps) - 1, len(empty_column(comparison.taps)[0])
    last = area.width - step
    for z in range(spread.depth):
        corner = area.corner + (z - spread.depth // 2) * comparison.plane
        corner -= margin // 2 * comparison.pitch
        taller = Area(corner, area.shift, area.height + margin, area.width)
        for x in range(0, area.width, step):
            for k in range(len(gains)):  # Innermost, since they read nearly the same column.
                _sum_column(spread.unspread, k, x if x < last else last, taller, comparison)
        for k in range(len(gains)):
            _weigh_rows(spread.unspread, k * MAP_ROOM, taller, comparison, slope, gains[k])
            if margin:
                _spread_out(maps, k * MAP_ROOM, area, spread, z > 0)


@helper
def _sum_column(maps: Array, k: int, x: int, area: Area, comparison: Comparison) -> None:
    """For offset k of the batch. Rows go in pairs, so an odd height reads and writes one more."""
    taps, pitch = comparison.taps, comparison.pitch
    column, shift = empty_column(taps), area.shift + k * pitch
    at, to = area.corner + x - len(taps) // 2 * pitch, k * MAP_ROOM + _AHEAD + x
    for _ in range(len(taps) // 2):
        column = _feed_two_rows(column, comparison, at, shift)
        at += 2 * pitch
    for _ in range((area.height + 1) // 2):
        column = _feed_two_rows(column, comparison, at, shift)
        store(maps, to, column[0])
        store(maps, to + area.width, column[1])
        at, to = at + 2 * pitch, to + 2 * area.width


@helper
def _feed_two_rows(column: Any, comparison: Comparison, at: int, shift: int) -> Any:
    upper = _squared_difference(comparison, comparison.layer_taps, at, shift)
    lower = _squared_difference(comparison, comparison.layer_taps, at + comparison.pitch, shift)
    return feed_column(column, comparison.taps, upper, lower)


@helper
def _squared_difference(comparison: Comparison, layer_taps: Any, at: int, shift: int) -> Any:
    guide, total = comparison.guide, empty_column(comparison.taps)[0]
    for n in range(len(comparison.layers)):
        here = at + comparison.layers[n]
        difference = load_like(total, guide, here + shift) - load_like(total, guide, here)
        if layer_taps is None:
            total = simd.multiply_add(difference, difference, total)
        else:
            total = simd.multiply_add(difference * layer_taps[n], difference, total)
    return total


@helper
def _weigh_rows(
    sums: Array, start: int, area: Area, comparison: Comparison, slope: float, gain: float
) -> None:
    """Turn column sums into weights in place, as one stream that runs on from row to row."""
    intercept = comparison.intercept + gain
    for at in range(start, start + area.height * area.width, WIDE):
        distance = load_row_sums(comparison.taps, sums, at + _AHEAD)
        exponent = simd.minimum(simd.multiply_add(distance, slope, intercept), gain)
        store(sums, at, _weights(exponent, gain, comparison.cutoff, comparison.is_fine))


@helper
def _weights(exponent: Any, gain: float, cutoff: float | None, is_fine: bool | None) -> Any:
    weights = exp2(exponent) if is_fine is None else fine_exp2(exponent)
    return weights if cutoff is None else simd.keep_below(weights, gain - cutoff, exponent)


@helper
def _spread_out(weights: Array, start: int, area: Area, spread: Spread, adding: bool) -> None:
    for at in range(start, start + area.height * area.width, WIDE):
        total = simd.load_wide(spread.unspread, at)
        for k in range(1, len(spread.taps)):
            total = total + simd.load_wide(spread.unspread, at + k * area.width)
        total = feed_row(spread.taps, total)
        store(weights, at, total + simd.load_wide(weights, at) if adding else total)
