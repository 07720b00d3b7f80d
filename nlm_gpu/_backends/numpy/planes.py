"""Makes planes from planes: filtered along each axis, or sampled in rotated and scaled patches."""

import itertools
from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import TapsByAxis


def correlate(planes: Array, taps: TapsByAxis) -> Array:
    padding = [(len(taps.get(axis, ())) // 2,) * 2 for axis in range(planes.ndim)]
    planes = np.pad(planes, padding, mode="reflect")
    for axis, some in taps.items():
        planes = correlate_inside(planes, some, axis)
    return planes


def correlate_inside(array: Array, taps: Sequence[float], axis: int) -> Array:
    """Apply the taps wherever they fit whole."""
    runs = np.lib.stride_tricks.sliding_window_view(array, len(taps), axis)
    return np.einsum("...k,k", runs, taps, order="C")


def resample_patches(stack: Array, poses: Array, size: int) -> Array:
    channels, _, height, width = stack.shape
    along_x, along_y, level = poses[:, 0]
    y, x = np.indices((height, width))
    steps = range(-(size // 2), size // 2 + 1)
    samples = [
        _interpolate(stack, [level, y + j * along_y + i * along_x, x + j * along_x - i * along_y])
        for i, j in itertools.product(steps, steps)
    ]
    return np.stack(samples, axis=1).reshape(channels * size**2, 1, height, width)


def _interpolate(stack: Array, place: list[Array]) -> Array:
    total = 0
    for corner in np.ndindex(2, 2, 2):
        nodes = np.floor(place).astype(int) + np.reshape(corner, (3, 1, 1))
        share = np.prod(1 - np.abs(place - nodes), axis=0)
        total += share * stack[(slice(None), *map(mirror, nodes, stack.shape[1:]))]
    return total


def mirror(index: Array, length: int) -> Array:
    there_and_back = np.r_[0:length, length - 2 : 0 : -1]
    return there_and_back[index % len(there_and_back)]
