"""Launches `correlate.cu`, `mix_channels.cu` and `resample.cu`, which make planes from planes."""

import math

import cupy
import numpy as np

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


def mix_channels(planes: Array, matrix: Array) -> Array:
    result = cupy.empty_like(planes)
    kernel("mix_channels.cu", "mix_channels").for_each(
        planes.size, planes, len(planes), planes[0].size, upload_floats(matrix), result
    )
    return result


def resample_patches(stack: Array, poses: Array, size: int) -> Array:
    channels, _, height, width = stack.shape
    result = cupy.empty((channels * size**2, 1, height, width), np.float32)
    kernel("resample.cu", "resample_patches").for_each(
        height * width, stack, poses, result, *stack.shape, size
    )
    return result
