"""Drives `window_general.cu`, for what the fused kernel cannot hold."""

import math

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import kernel, report_when_done, upload_floats
from nlm_gpu._backends.cuda.planes import correlate_uploaded
from nlm_gpu._backends.interface import Guide, Weighting, WindowShape
from nlm_gpu._support.progress import Advance

_FILE = "window_general.cu"


def general_average(
    guide: Guide,
    values: Array,
    window: WindowShape,
    weighting: Weighting,
    advance: Advance | None,
    totals: Array | None,
) -> Array:
    margins = window.halo(guide)
    geometry = (*guide.shape, *margins[:2])
    map_shape = [length + 2 * margin for length, margin in zip(guide.shape, margins, strict=True)]
    patch_taps = [upload_floats(taps) for taps in (guide.depth_taps, guide.taps, guide.taps)]
    spread_taps = [upload_floats(taps) for taps in window.spread_taps]

    squares = cupy.empty(tuple(map_shape), np.float32)
    differences = cupy.zeros_like(values)
    weight_sums = cupy.zeros(guide.shape, np.float32)
    best_weights = cupy.zeros(guide.shape, np.float32)
    offsets = window.forward_offsets()
    for offset in offsets:
        kernel(_FILE, "square_differences").for_each(
            squares.size, guide.planes, squares, len(guide.planes), *geometry, *offset
        )
        weights = _apply(squares, patch_taps)
        kernel(_FILE, "weigh_map").for_each(
            weights.size,
            weights,
            weights.size,
            *weighting.exponent_line(len(guide.planes)),
            math.exp(-weighting.cutoff),
        )
        gain = math.exp(window.log_gain(*offset))
        kernel(_FILE, "add_candidates").for_each(
            weight_sums.size,
            *(_apply(weights, spread_taps), values, differences, weight_sums, best_weights),
            *(len(values), *geometry, *offset, gain),
        )
        report_when_done(advance, 1 / len(offsets))

    if totals is not None:
        totals[0], totals[1] = weight_sums, best_weights
    weight_sums += weighting.own(best_weights, cupy)
    differences /= weight_sums
    differences += values
    planes = window.planes(guide.shape[0])
    return cupy.ascontiguousarray(differences[:, planes.start : planes.stop])


def _apply(volume: Array, taps_by_axis: list[Array]) -> Array:
    for axis, taps in enumerate(taps_by_axis):
        if len(taps) > 1:
            volume = correlate_uploaded(volume, taps, axis)
    return volume
