"""Takes pixels into working units, prefilters them, and takes them back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import real_channels, split_parts
from nlm_gpu._backends.interface import FusedPass, item_by_item
from nlm_gpu._backends.numpy.planes import correlate
from nlm_gpu._backends.numpy.refinement import refine
from nlm_gpu._backends.numpy.window import window_average
from nlm_gpu._backends.pixels import Prefilter, Transform, Units, float_limits
from nlm_gpu._support.progress import Advance, portion


def read_pixels(pixels: Array, units: Units) -> Array:
    with np.errstate(over="ignore"):  # What overflows is then found missing.
        return _transformed(
            units.value(split_parts(pixels).astype(np.float64, order="C")), units.forward
        )


def write_pixels(
    filtered: Array, pixels: Array, units: Units, channels: Sequence[int], target: Array
) -> None:
    result, before = _transformed(filtered, units.inverse), split_parts(pixels).astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):  # Missing pixels are put back later.
        if not units.is_exact:
            result = before + (result - units.value(before)) / units.scale
        if target.dtype.kind in "iu":
            result = np.rint(result).clip(*float_limits(target.dtype))
        for channel in channels:
            real_channels(target)[channel][...] = result[channel]


def apply_prefilter(planes: Array, prefilter: Prefilter) -> Array:
    gains, pivot, _, chroma, _ = prefilter
    if gains is not None:
        planes = pivot + (planes - pivot) * np.reshape(gains, (-1, 1, 1, 1))
    planes = correlate(planes, prefilter.taps_by_axis(planes.shape[1:]))
    if chroma == 1:
        return planes
    grey = planes.mean(axis=0)
    return (grey + chroma * (planes - grey)) * np.sqrt(3 / (1 + 2 * chroma**2))


def run_fused_passes(fused_passes: Sequence[FusedPass], advance: Advance | None) -> None:
    singles = item_by_item(fused_passes)
    for _, (target,), channels, units, prefilter, guide, window, weighting, refinement in singles:
        values, share = read_pixels(guide.planes, units), portion(advance, 1 / len(singles))
        prefiltered = replace(guide, planes=apply_prefilter(values, prefilter))
        filtered = window_average(prefiltered, values, window, weighting, share)
        if refinement:
            filtered = refine(filtered, [values], refinement)
        write_pixels(filtered, guide.planes, units, channels, target)


def _transformed(planes: Array, transform: Transform | None) -> Array:
    return (
        planes if transform is None else planes + np.array(list(map(np.interp, planes, *transform)))
    )
