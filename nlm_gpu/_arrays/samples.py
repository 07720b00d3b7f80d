"""Takes statistics from a bounded sample of an image, so that they cost the same at any size."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import Geometry, with_z
from nlm_gpu._arrays.complex_parts import real_channels, split_parts
from nlm_gpu._arrays.kinds import move_to, namespace_of

_LEVEL_SAMPLES = 2**14
_MOST_SKIPPED = 6  # Whole rows are read if at least one in so many of their pixels is wanted.


@dataclass(frozen=True)
class Sample:
    """A sample shows an item only on grids of positions, so the item need not be in memory."""

    planes: Array
    geometry: Geometry  # Of the whole item.
    held: Sequence[Array] | None = None  # The positions that `planes` has, unless it has all.
    convert: Callable[[Array], Array] | None = None  # Applied to whatever is taken.
    repeats: Sequence[Array] = ()  # The planes of items or frames that may show the same scene.
    # Hears of the one of z, y and x along which a volume's slices have nothing in common.
    on_unrelated: Callable[[int], None] | None = None

    @property
    def shape(self) -> Triple:
        return self.geometry.shape

    def channels(self) -> list["Sample"]:
        return [replace(self, planes=part[None]) for part in real_channels(self.planes)]

    def located(self, positions: Sequence[Array], axis: int = 0) -> Sequence[Array]:
        """Where `planes` has these positions, once this axis has changed places with z."""
        if self.held is None:
            return positions
        return list(map(np.searchsorted, with_z(self.held, axis), positions))

    def take(self, positions: Sequence[Array]) -> Array:
        """Planes of float64 or of short integers with these positions, on the host."""
        taken = take_grid(self.planes, self.located(positions))
        if taken.dtype.kind == "f" or taken.dtype.itemsize > 2:
            taken = taken.astype(np.float64)
        return self.convert(taken) if self.convert else taken


def take_grid(pixels: Array, positions: Sequence[Array]) -> Array:
    """The pixels at these positions along z, y and x, as real planes on the host."""
    z, y, x = map(namespace_of(pixels).asarray, positions)
    if pixels.shape[3] <= _MOST_SKIPPED * len(x):  # Several times as fast.
        taken = pixels[:, z[:, None], y].take(x, axis=3)
    else:
        taken = pixels[:, z[:, None, None], y[:, None], x]
    return split_parts(move_to(np, taken))


def take_grids(arrays: Sequence[Array], grid: Sequence[Array]) -> Array:
    """As `take_grid`, for arrays on the host. The results are stacked."""
    if all(map(np.array_equal, grid, map(np.arange, arrays[0].shape[1:]))):  # A small image.
        return np.array(list(map(split_parts, arrays)))
    return np.array([take_grid(pixels, grid) for pixels in arrays])


@functools.lru_cache(maxsize=32)  # The items of a batch all have the same.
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
