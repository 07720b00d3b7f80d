"""Separable filtering."""

import math
from collections.abc import Sequence

import cupy

from nlm_gpu._backends.cuda.launch import kernel, upload_floats
from nlm_gpu._backends.interface import Array


def correlate(planes: Array, taps: Sequence[float], axis: int) -> Array:
    return correlate_uploaded(planes, upload_floats(taps), axis)


def correlate_uploaded(planes: Array, taps: Array, axis: int) -> Array:
    result = cupy.empty_like(planes)
    stride = math.prod(planes.shape[axis + 1 :])
    kernel("correlate.cu", "correlate").for_each(
        planes.size, planes, result, planes.size, planes.shape[axis], stride, taps, len(taps) // 2
    )
    return result
