"""For one offset, the weights of a rectangle of pixels."""

from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper
from nlm_gpu._backends.cpu.simd import LANES, WIDE, load, store
from nlm_gpu._backends.cpu.sliding import empty_column, feed_column, feed_row
from nlm_gpu._backends.interface import Array


class Comparison(NamedTuple):
    """How patches in a tile's buffer are compared."""

    # Row sums end at a pixel instead of centring on it. To make up for that, this buffer starts
    # further to the right than the others, by the reach of patch and spread.
    guide: Array
    pitch: int
    plane: int
    layers: Any  # Buffer offsets of the 2-D slices of a patch: one per channel and z.
    layer_taps: Any  # Their weights, or None if all are equal.
    taps: Any
    slope: np.float32  # These three are in simd.EXPONENT_UNIT.
    intercept: np.float32
    cutoff: np.float32 | None


class Spread(NamedTuple):
    """The box over which weights are summed, and room for them until they are."""

    taps: Any
    depth: int
    unspread: Array


class Rectangle(NamedTuple):
    """Pixels of the buffer, paired with those `shift` further on.

    The first columns only start up the row sums. A map of the rectangle has no gaps between rows.
    """

    corner: int
    shift: int
    height: int
    width: int  # In whole vectors.


@helper
def fill_weights(
    weights: Array, area: Rectangle, comparison: Comparison, spread: Spread | None, gain: float
) -> None:
    """`gain`, the largest weight, is given as simd.exp2_of_bits takes it."""
    if spread is None:
        _sum_columns(weights, area, comparison)
        _weigh_rows(weights, area, comparison, (1,), gain)
    else:
        margin = len(spread.taps) - 1
        for z in range(spread.depth):
            corner = area.corner + (z - spread.depth // 2) * comparison.plane
            corner -= margin // 2 * comparison.pitch
            taller = Rectangle(corner, area.shift, area.height + margin, area.width)
            _sum_columns(spread.unspread, taller, comparison)
            _weigh_rows(spread.unspread, taller, comparison, spread.taps, gain)
            _spread_down(weights, area, spread, z > 0)


@helper
def _sum_columns(sums: Array, area: Rectangle, comparison: Comparison) -> None:
    taps = comparison.taps
    for x in range(0, area.width, LANES):
        column = empty_column(taps)
        at = area.corner - len(taps) // 2 * comparison.pitch + x
        for _ in range(len(taps) - 1):
            squares = _squared_difference(comparison, comparison.layer_taps, at, area.shift)
            column = feed_column(column, taps, squares)
            at += comparison.pitch
        for y in range(area.height):
            squares = _squared_difference(comparison, comparison.layer_taps, at, area.shift)
            column = feed_column(column, taps, squares)
            store(sums, y * area.width + x, column[0])
            at += comparison.pitch


@helper
def _squared_difference(comparison: Comparison, layer_taps: Any, at: int, shift: int) -> Any:
    total = simd.splat(-0.0)
    for n in range(len(comparison.layers)):
        here = at + comparison.layers[n]
        difference = load(comparison.guide, here + shift) - load(comparison.guide, here)
        if layer_taps is None:
            total = simd.multiply_add(difference, difference, total)
        else:
            total = simd.multiply_add(difference * layer_taps[n], difference, total)
    return total


@helper
def _weigh_rows(
    sums: Array, area: Rectangle, comparison: Comparison, spread_taps: Any, gain: float
) -> None:
    """Turn column sums into weights in place, as one stream that runs on from row to row."""
    intercept = comparison.intercept + gain
    for at in range(0, area.height * area.width, WIDE):
        distance = feed_row(comparison.taps, simd.load_wide(sums, at))
        exponent = simd.minimum(simd.multiply_add(distance, comparison.slope, intercept), gain)
        weights = simd.exp2_of_bits(_floored(exponent, gain, comparison.cutoff))
        store(sums, at, feed_row(spread_taps, weights))


@helper
def _floored(exponent: Any, gain: float, cutoff: float | None) -> Any:
    if cutoff is None:
        return simd.maximum(exponent, 0)
    return simd.keep_below(exponent, max(gain - cutoff, 0), exponent)


@helper
def _spread_down(weights: Array, area: Rectangle, spread: Spread, adding: bool) -> None:
    for at in range(0, area.height * area.width, WIDE):
        total = simd.load_wide(spread.unspread, at)
        for k in range(1, len(spread.taps)):
            total = total + simd.load_wide(spread.unspread, at + k * area.width)
        store(weights, at, total + simd.load_wide(weights, at) if adding else total)
