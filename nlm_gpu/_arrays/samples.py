"""Takes statistics from a bounded sample of an image, so that they cost the same at any size."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.complex_parts import parts_of, split_parts
from nlm_gpu._arrays.kinds import namespace_of

_LEVEL_SAMPLES = 2**14
_MOST_SKIPPED = 6  # Whole rows are read if at least one in so many of their pixels is wanted.


class Levels(NamedTuple):
    """The levels of an image say how bright it is, and how much that varies."""

    median: float
    span: float  # Between the 1st and the 99th percentile.
    is_grey: bool  # All channels are the same.


@dataclass(frozen=True)
class Sample:
    """A sample shows an entry only on grids of positions, so the entry need not be in memory."""

    planes: Array
    geometry: Geometry  # Of the whole entry.
    held: Sequence[Array] | None = None  # The positions that `planes` has, unless it has all.
    convert: Callable[[Array], Array] | None = None  # Applied to whatever is taken.
    repeats: Sequence["Sample"] = ()  # Entries or frames beside it, which may show the same scene.

    @property
    def shape(self) -> Triple:
        return self.geometry.shape

    def channels(self) -> list["Sample"]:
        parts = (part for plane in self.planes for part in parts_of(plane))
        return [replace(self, planes=part[None]) for part in parts]

    def take(self, positions: Sequence[Array]) -> Array:
        """Planes of float64 or of short integers, with these positions along z, y and x."""
        if self.held is not None:
            positions = list(map(np.searchsorted, self.held, positions))
        z, y, x = map(namespace_of(self.planes).asarray, positions)
        if self.planes.shape[3] <= _MOST_SKIPPED * len(x):  # Several times as fast.
            taken = self.planes[:, z[:, None], y].take(x, axis=3)
        else:
            taken = self.planes[:, z[:, None, None], y[:, None], x]
        taken = split_parts(taken)
        if taken.dtype.kind == "f" or taken.dtype.itemsize > 2:
            taken = taken.astype(np.float64)
        return self.convert(taken) if self.convert else taken


@functools.lru_cache(maxsize=32)  # The entries of a batch all have the same.
def spaced_positions(lengths: tuple[int, ...], count: int) -> Sequence[Array]:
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


def level_positions(shape: tuple[int, ...]) -> Sequence[Array]:
    return spaced_positions(shape, _LEVEL_SAMPLES)


def measure_levels(image: Sample) -> Levels:
    """Robust to outliers and to pixels that are not finite."""
    return levels_of(*sorted_values(image))


def sorted_values(image: Sample) -> tuple[Array, bool]:
    """Some finite values, or else one 0, and whether all channels are the same."""
    sample = image.take(level_positions(image.shape)).astype(np.float64)
    xp = namespace_of(sample)
    is_grey = not bool(((sample < sample[0]) | (sample > sample[0])).any())
    sample = xp.sort(sample[xp.isfinite(sample)])
    return sample if len(sample) else xp.zeros(1), is_grey


def levels_of(values: Array, is_grey: bool) -> Levels:
    tail = len(values) // 100
    span = float(values[-1 - tail]) - float(values[tail])
    return Levels(float(values[len(values) // 2]), span, is_grey)
