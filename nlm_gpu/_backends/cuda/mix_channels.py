"""Launches `mix_channels.cu`."""

import cupy

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import kernel, upload_floats


def mix_channels(planes: Array, matrix: Array) -> Array:
    result = cupy.empty_like(planes)
    kernel("mix_channels.cu", "mix_channels").for_each(
        planes.size, planes, len(planes), planes[0].size, upload_floats(matrix), result
    )
    return result
