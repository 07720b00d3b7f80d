"""Separable filtering."""

from collections.abc import Sequence

import numpy as np

from nlm_gpu._backends.interface import Array


def correlate(planes: Array, taps: Sequence[float], axis: int) -> Array:
    padding = [(0, 0)] * planes.ndim
    padding[axis] = (len(taps) // 2, len(taps) // 2)
    return correlate_inside(np.pad(planes, padding, mode="reflect"), taps, axis)


def correlate_inside(array: Array, taps: Sequence[float], axis: int) -> Array:
    """Apply the taps wherever they fit whole."""
    runs = np.lib.stride_tricks.sliding_window_view(array, len(taps), axis)
    return np.einsum("...k,k", runs, taps, order="C")
