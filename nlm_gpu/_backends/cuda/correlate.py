"""Launches `correlate.cu`, which filters along one axis."""

import math

import cupy

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import kernel, upload_floats
from nlm_gpu._backends.interface import TapsByAxis


def correlate(planes: Array, taps: TapsByAxis) -> Array:
    for axis, some in taps.items():
        planes = correlate_uploaded(planes, upload_floats(some), axis)
    return planes


def correlate_uploaded(planes: Array, taps: Array, axis: int) -> Array:
    result = cupy.empty_like(planes)
    stride = math.prod(planes.shape[axis + 1 :])
    kernel("correlate.cu", "correlate").for_each(
        planes.size, planes, result, planes.size, planes.shape[axis], stride, taps, len(taps) // 2
    )
    return result
