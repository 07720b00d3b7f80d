"""Filters integer frames as OpenCV's non-local means does, and converts to and from its Lab.

OpenCV mirrors the image, so that mirrored pixels are candidates too. It rounds each patch's sum of
distances down to a multiple of a power of two, and drops weights under a thousandth.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import move_to
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.interface import Guide, PlaneWindow, Weighting, WindowShape
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._filter.taps import box_taps

_CUTOFF = math.log(1000)
_LEAST_H = 0.05  # Below this, only equal patches count anyway.

# From linear blue, green and red to XYZ over the white of D65.
_TO_XYZ = np.array(
    [[0.180423, 0.357580, 0.412453], [0.072169, 0.715160, 0.212671], [0.950227, 0.119193, 0.019334]]
) / [[0.950456], [1], [1.088754]]
_XYZ_STEPS = 8 * 255  # OpenCV rounds XYZ to these, and the matrix to 12 bits.
_BYTES_TO_XYZ_STEPS = (np.rint(4096 * _TO_XYZ) / 512).astype(np.float32)
_XYZ_TO_BYTES = (255 * np.linalg.inv(_TO_XYZ)).astype(np.float32)
_LAB_SCALES = np.array([[116 * 2.55], [500], [200]], np.float32)
_LAB_ORIGIN = np.array([[-16 * 2.55], [128], [128]], np.float32)
_BLOCK_PIXELS = 2**14  # The intermediate arrays stay in the cache, and BLAS starts no threads.
_KNEE, _TOE_SLOPE, _TOE_START = 0.008856, 7.787, 16 / 116


class Sizes(NamedTuple):
    """The odd widths of the patch and of the search window."""

    patch: int
    window: int

    @property
    def distance_step(self) -> float:
        """What the mean distance of a patch is rounded down to a multiple of."""
        return float(2 ** math.ceil(math.log2(self.patch**2)) / self.patch**2)


def filter_middle_frame(
    frames: Array, h_values: Sequence[float], sizes: Sizes, is_l1: bool
) -> Array:
    """Return (channel, y, x) from (channel, frame, y, x). Each channel has its own h."""
    backend, margin = select_backend("auto"), sizes.window // 2 + sizes.patch // 2
    padded = np.pad(frames, [(0, 0), (0, 0), (margin, margin), (margin, margin)], "reflect")
    planes = move_to(backend.xp, padded).astype(backend.dtype, order="C")
    result = np.empty_like(frames[:, 0])
    for h in set(h_values):
        average = _by_absolute_differences if is_l1 else _by_squared_differences
        filtered = move_to(np, average(planes, max(abs(h), _LEAST_H), sizes, backend))
        for channel in np.flatnonzero(np.equal(h_values, h)):
            result[channel] = filtered[channel] + 0.5
    return result


def _by_squared_differences(planes: Array, h: float, sizes: Sizes, backend: Backend) -> Array:
    channels, frames, height, width = planes.shape
    radius, margin = sizes.window // 2, sizes.window // 2 + sizes.patch // 2
    window = WindowShape((frames // 2, radius, radius), 0.0, (0, 0, 0))
    if frames > 1:
        window = window._replace(frame=frames // 2, other_frames=PlaneWindow(radius, radius, 0.0))
    # With this plateau, the weights have the same area as the stairs that rounding makes of them.
    step = (sizes.distance_step - sizes.patch**-2) / (channels * h**2)
    weighting = Weighting(h, step and max(step / -math.expm1(-step) - 1, 0), 1.0, False, _CUTOFF)
    guide = Guide(planes, box_taps(sizes.patch), (1.0,))
    filtered = backend.window_average(guide, planes, window, weighting, None)
    return filtered[:, 0, margin : height - margin, margin : width - margin]


def _by_absolute_differences(planes: Array, h: float, sizes: Sizes, backend: Backend) -> Array:
    """The window kernels square their differences, so this goes one offset at a time."""
    xp, (channels, frames, height, width) = backend.xp, planes.shape
    radius, rim = sizes.window // 2, sizes.patch // 2
    height, width = height - 2 * radius, width - 2 * radius
    inner = ..., slice(rim, height - rim), slice(rim, width - rim)
    own = planes[:, frames // 2, radius:, radius:][:, :height, :width]
    pull, total, ones = xp.zeros_like(own[inner]), 0, (1.0,) * sizes.patch
    for frame, y, x in itertools.product(range(frames), *[range(sizes.window)] * 2):
        differences = planes[:, frame, y : y + height, x : x + width] - own
        sums = backend.correlate(xp.abs(differences).sum(axis=0)[None, None], {2: ones, 3: ones})
        steps = (sums[0, 0][inner] / round(sizes.distance_step * sizes.patch**2)).astype(np.int32)
        exponent = (steps.astype(backend.dtype) * (sizes.distance_step / h)) ** 2 / channels
        weights = xp.exp(-xp.minimum(exponent, 2 * _CUTOFF)) * (exponent <= _CUTOFF)
        pull += weights * differences[inner]
        total = total + weights
    return own[inner] + pull / total


def to_lab(bgr: Array) -> Array:
    """Both are bytes with the channels first. The colours count as linear."""
    return _convert_in_blocks(_block_to_lab, bgr)


def from_lab(lab: Array) -> Array:
    return _convert_in_blocks(_block_from_lab, lab)


def _convert_in_blocks(convert: Callable[[Array], Array], planes: Array) -> Array:
    pixels = planes.reshape(3, -1)
    result = np.empty(pixels.shape, np.uint8)
    for start in range(0, pixels.shape[1], _BLOCK_PIXELS):
        block = np.s_[:, start : start + _BLOCK_PIXELS]
        result[block] = convert(pixels[block].astype(np.float32, order="C")).clip(0, 255)
    return result.reshape(planes.shape)


def _block_to_lab(bgr: Array) -> Array:
    steps = _BYTES_TO_XYZ_STEPS @ bgr + 0.5
    x, y, z = _cube_roots().take(steps.astype(np.intp))
    # OpenCV rounds the scales in this direction alone.
    return np.stack([y, x - y, y - z]) * np.rint(_LAB_SCALES) + (_LAB_ORIGIN + 0.5)


def _block_from_lab(lab: Array) -> Array:
    y, a, b = (lab - _LAB_ORIGIN) / _LAB_SCALES
    roots = np.stack([y + a, y, y - b])
    cubes = roots * roots * roots
    xyz = np.where(cubes > _KNEE, cubes, (roots - _TOE_START) / _TOE_SLOPE)
    return _XYZ_TO_BYTES @ xyz  # OpenCV rounds these down.


@functools.cache
def _cube_roots() -> Array:
    values = np.arange(_XYZ_STEPS + 2) / _XYZ_STEPS
    roots = np.where(values > _KNEE, np.cbrt(values), _TOE_SLOPE * values + _TOE_START)
    return roots.astype(np.float32)
