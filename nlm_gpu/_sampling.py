"""Statistics from a bounded sample of an image, so that they cost the same at any size."""

import math
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import namespace_of
from nlm_gpu._backends.interface import Array

_LEVEL_SAMPLES = 2**14


class Levels(NamedTuple):
    median: float
    span: float  # Between the 1st and the 99th percentile.
    is_grey: bool  # All channels are the same.


def spaced_positions(lengths: list[int], count: int) -> list[Array]:
    """For each axis, positions whose grid has about `count` points.

    A flip or a transposition maps the grid onto itself, and so changes no statistic.
    """
    per_axis = float(count)
    for taken, length in enumerate(sorted(lengths)):  # What a short axis cannot use goes to others.
        per_axis = count ** (1 / (len(lengths) - taken))
        if length >= per_axis:
            break
        count = math.ceil(count / length)
    positions = []
    for length in lengths:
        first_half = np.linspace(0, length - 1, min(length, math.ceil(per_axis)), dtype=np.int64)
        first_half = first_half[: (len(first_half) + 1) // 2]
        positions.append(np.union1d(first_half, length - 1 - first_half))
    return positions


def measure_levels(planes: Array) -> Levels:
    """Robust to outliers and to pixels that are not finite."""
    xp = namespace_of(planes)
    positions = np.ix_(*spaced_positions(list(planes.shape[1:]), _LEVEL_SAMPLES))
    sample = planes[(slice(None), *map(xp.asarray, positions))].astype(np.float64)
    is_grey = not bool(((sample < sample[0]) | (sample > sample[0])).any())
    sample = xp.sort(sample[xp.isfinite(sample)])
    if len(sample) == 0:
        return Levels(0.0, 0.0, is_grey)
    tail = len(sample) // 100
    span = float(sample[-1 - tail]) - float(sample[tail])
    return Levels(float(sample[len(sample) // 2]), span, is_grey)
