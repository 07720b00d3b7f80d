"""Takes pixels into working units, softens them, and takes them back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import real_channels, split_parts
from nlm_gpu._backends.interface import Sweep
from nlm_gpu._backends.numpy.correlate import correlate
from nlm_gpu._backends.numpy.refinement import refine
from nlm_gpu._backends.numpy.window import window_average
from nlm_gpu._backends.pixels import Bend, Softening, Units, float_limits
from nlm_gpu._support.progress import Advance, portion


def read_pixels(pixels: Array, units: Units) -> Array:
    with np.errstate(over="ignore"):  # What overflows is then found missing.
        return _bent(units.value(split_parts(pixels).astype(np.float64, order="C")), units.there)


def write_pixels(
    filtered: Array, pixels: Array, units: Units, channels: Sequence[int], target: Array
) -> None:
    result, before = _bent(filtered, units.back), split_parts(pixels).astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):  # Missing pixels are put back later.
        if not units.is_exact:
            result = before + (result - units.value(before)) / units.scale
        if target.dtype.kind in "iu":
            result = np.rint(result).clip(*float_limits(target.dtype))
        for channel in channels:
            real_channels(target)[channel][...] = result[channel]


def soften(planes: Array, softening: Softening) -> Array:
    gains, pivot, _, chroma, _ = softening
    if gains is not None:
        planes = pivot + (planes - pivot) * np.reshape(gains, (-1, 1, 1, 1))
    planes = correlate(planes, softening.taps_by_axis(planes.shape[1:]))
    if chroma == 1:
        return planes
    grey = planes.mean(axis=0)
    return (grey + chroma * (planes - grey)) * np.sqrt(3 / (1 + 2 * chroma**2))


def run_sweeps(sweeps: Sequence[Sweep], advance: Advance | None) -> None:
    for guide, units, softening, window, weighting, channels, target, refinement in sweeps:
        values, share = read_pixels(guide.planes, units), portion(advance, 1 / len(sweeps))
        softened = replace(guide, planes=soften(values, softening))
        filtered = window_average(softened, values, window, weighting, share)
        if refinement:
            filtered = refine(filtered, [values], refinement)
        write_pixels(filtered, guide.planes, units, channels, target)


def _bent(planes: Array, bend: Bend | None) -> Array:
    return planes if bend is None else planes + np.array(list(map(np.interp, planes, *bend)))
