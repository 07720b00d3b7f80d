"""Filters along one axis after another."""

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
