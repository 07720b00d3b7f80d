"""Launches `resample.cu`."""

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import kernel


def resample_patches(stack: Array, poses: Array, size: int) -> Array:
    channels, _, height, width = stack.shape
    result = cupy.empty((channels * size**2, 1, height, width), np.float32)
    kernel("resample.cu", "resample_patches").for_each(
        height * width, stack, poses, result, *stack.shape, size
    )
    return result
