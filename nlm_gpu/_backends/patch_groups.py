"""Defines the primitives `match_patches` and `filter_groups`, and the plain data that they take.

A patch is a box that lies wholly within the planes. It is named by the raster number of its first
pixel, its *corner*. A *group* is the patches that are most like one *reference* patch.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple

# What fits a GPU's shared memory: pixels of a patch, members of a group, patches in a window.
MOST_PIXELS, MOST_MEMBERS, MOST_CANDIDATES = 125, 256, 10_000
RAMP = 0.05  # A share of the largest distance.
RIDGE = 2e-5  # A share of each variance. It keeps a matrix positive definite in float32.
_MEMBERS_PER_BATCH = 2**22  # So that memory does not grow with the size of a group.


class Matching(NamedTuple):
    """Says which patches are references, and where their matches are sought.

    The distance between two patches is the mean squared difference over pixels and channels, plus
    `locality` for each squared pixel between their corners.
    """

    sides: Triple
    corners: tuple[Array, Array, Array]  # int32, on the host: the references lie on this grid.
    group: int  # How many members each has.
    locality: float
    radii: Triple = (0, 0, 0)  # Of the window.

    @property
    def references(self) -> int:
        return math.prod(map(len, self.corners))

    def every_corner(self, shape: Triple) -> list[Array]:
        return [
            np.arange(length - side + 1) for length, side in zip(shape, self.sides, strict=True)
        ]

    def window(self, shape: Triple) -> list[int]:
        """The most candidates along each axis."""
        axes = zip(self.radii, shape, self.sides, strict=True)
        return [min(2 * radius, length - side) + 1 for radius, length, side in axes]

    def batches(self, most: int = _MEMBERS_PER_BATCH) -> Iterator[range]:
        """Of the references, which are numbered in raster order. None has over `most`."""
        count = math.ceil(self.references / max(min(most, _MEMBERS_PER_BATCH // self.group), 1))
        size = math.ceil(self.references / count)
        return (range(self.references)[at : at + size] for at in range(0, self.references, size))


class Matches(NamedTuple):
    """Some groups, one in each row. Members are in any order.

    Where there are too few, a row is filled up with any patch at an infinite distance.
    """

    members: Array  # int32 corners.
    distances: Array
    share: float  # Of all the groups.


class GroupModel(NamedTuple):
    """Says how a group is filtered, each channel on its own.

    A member weighs 1, or less if it is within RAMP of the group's largest distance, where the
    weight has fallen to 0. So the result does not jump when another patch takes the last place.

    C is the weighted covariance of the members, with its diagonal raised by RIDGE, and m is their
    weighted mean. Both are taken from the pilot with some of the noisy planes mixed in. N is the
    covariance of the noise. Each noisy member y is to change by -N (C + N)⁻¹ (y - m), and each
    pixel changes by the weighted mean over all the members that it is in.
    """

    sides: Triple
    noise: Array  # On the host: N as (channel, pixel, pixel), or as (channel,) if it is white.
    noisy_shares: tuple[float, float]  # In the mix for C, and in that for m.
    frame: int | None = None  # In a video, z is time, and only this plane is filtered.

    @property
    def planes(self) -> slice:
        return slice(None) if self.frame is None else slice(self.frame, self.frame + 1)

    def kept(self, shape: Triple) -> range:
        """The pixels of those planes."""
        first, stop, _ = self.planes.indices(shape[0])
        return range(first * shape[1] * shape[2], stop * shape[1] * shape[2])

    @property
    def is_white(self) -> bool:
        return bool(self.noise.ndim == 1)

    def matrices(self) -> Array:
        pixels = math.prod(self.sides)
        return np.multiply.outer(self.noise, np.eye(pixels)) if self.is_white else self.noise


def offsets_in(sides: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """Of each pixel of a box from its corner, within an array of this shape."""
    return np.ravel_multi_index(tuple(np.indices(sides).reshape(len(sides), -1)), shape)
