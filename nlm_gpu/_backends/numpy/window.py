"""Averages each pixel over its window."""

from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Guide, Weighting, WindowShape
from nlm_gpu._backends.numpy.planes import correlate_inside
from nlm_gpu._support.progress import Advance


def window_average(
    guide: Guide,
    values: Array,
    window: WindowShape,
    weighting: Weighting,
    advance: Advance | None,
    totals: Array | None = None,
) -> Array:
    halo = np.add(guide.radii, window.spread_radii)
    mirrored = np.pad(guide.planes, [(0, 0), *zip(halo, halo, strict=True)], mode="reflect")
    patch_taps = [guide.depth_taps, guide.taps, guide.taps]

    pull = np.zeros_like(values)
    weight_sum = np.zeros(guide.shape)
    best_weight = np.zeros(guide.shape)
    offsets = [np.multiply(sign, one) for one in window.forward_offsets() for sign in (1, -1)]
    for offset in offsets:
        start = np.maximum(0, np.negative(offset))
        stop = guide.shape - np.maximum(0, offset)
        pixels, candidates = _box(start, stop), _box(start + offset, stop + offset)
        patches = mirrored[_box(start, stop + 2 * halo)]
        candidate_patches = mirrored[_box(start + offset, stop + offset + 2 * halo)]

        distance = _correlate(np.mean((patches - candidate_patches) ** 2, axis=0), patch_taps)
        weight = _correlate(weigh(distance, weighting), window.spread_taps)
        weight *= np.exp(window.log_gain(*offset))

        pull[pixels] += weight * (values[candidates] - values[pixels])
        weight_sum[pixels] += weight
        best_weight[pixels] = np.maximum(best_weight[pixels], weight)
        if advance:
            advance(1 / len(offsets))

    if totals is not None:
        totals[:] = weight_sum, best_weight
    averages = values + pull / (weight_sum + own_weight(best_weight, weighting))
    return averages.take(window.planes(guide.shape[0]), axis=1)


def _box(start: Array, stop: Array) -> Array:
    return (..., *map(slice, start, stop))


def _correlate(volume: Array, taps_by_axis: Sequence[Sequence[float]]) -> Array:
    for axis, taps in enumerate(taps_by_axis):
        volume = correlate_inside(volume, taps, axis)
    return volume


def weigh(distance: Array, weighting: Weighting) -> Array:
    excess = np.maximum(distance / weighting.h**2 - weighting.plateau, 0)
    return np.exp(-excess) * (excess <= weighting.cutoff)


def own_weight(best_weight: Array, weighting: Weighting) -> Array:
    if weighting.own_follows_best:
        return np.maximum(best_weight, weighting.own_weight)
    return np.full_like(best_weight, weighting.own_weight)
