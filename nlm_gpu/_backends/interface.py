"""What a backend must provide, and the plain data that its primitives take.

Arrays cross this interface as *planes*: C-contiguous, of the backend's float type, and shaped
(channel, z, y, x). A 2-D image has one z.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Protocol, TypeAlias

import numpy as np

Array: TypeAlias = Any  # NumPy or CuPy; the two share no base class.
Triple: TypeAlias = tuple[int, int, int]  # (z, y, x)
Advance: TypeAlias = Callable[[float], None]  # Takes the share of a primitive's work just done.


@dataclass(frozen=True)
class Guide:
    """What pixels look like: planes, read through separable taps and mirrored at the border.

    The distance between two pixels is the tap-weighted mean, over patch and channels, of the
    squared difference. Each set of taps is symmetric, odd in length and sums to 1.
    """

    planes: Array
    taps: tuple[float, ...]  # Along y and along x.
    depth_taps: tuple[float, ...]  # Along z.

    @property
    def shape(self) -> Triple:
        _, depth, height, width = self.planes.shape
        return depth, height, width

    @property
    def radii(self) -> Triple:
        return len(self.depth_taps) // 2, len(self.taps) // 2, len(self.taps) // 2


@dataclass(frozen=True)
class Weighting:
    """A candidate at distance d weighs exp(-max(d / h² - plateau, 0))."""

    h: float
    plateau: float
    own_weight: float
    own_follows_best: bool  # Raise the own weight to that of the best candidate.

    def exponent_line(self, divisor: float) -> tuple[float, float]:
        """(slope, intercept) for kernels, which weigh by min(2**(slope * s + intercept), 1).

        `s` is the distance times `divisor`: a sum that has not been turned into a mean.
        """
        return -1 / (divisor * self.h**2 * math.log(2)), self.plateau / math.log(2)


@dataclass(frozen=True)
class WindowShape:
    """The candidates: all other pixels of the image within `radii`, each axis on its own."""

    radii: Triple
    falloff: float  # A candidate t pixels away counts exp(-falloff * |t|²) times its weight.
    spread_radii: Triple  # Each offset's map of weights is averaged over a box this large.

    @property
    def size(self) -> int:
        depth, height, width = (2 * radius + 1 for radius in self.radii)
        return depth * height * width

    @property
    def spread_taps(self) -> list[list[float]]:
        return [[1 / (2 * radius + 1)] * (2 * radius + 1) for radius in self.spread_radii]

    def reach(self, guide: Guide) -> Triple:
        """How far from a pixel and from its candidate the guide is read."""
        z, y, x = map(sum, zip(guide.radii, self.spread_radii, strict=True))
        return z, y, x

    def forward_offsets(self) -> Array:
        """One of each pair of opposite offsets, as rows of (z, y, x)."""
        grid = np.indices([2 * radius + 1 for radius in self.radii]).reshape(3, -1).T - self.radii
        return np.ascontiguousarray(grid[len(grid) // 2 + 1 :])


class Backend(Protocol):
    """The primitives. None writes to its arguments."""

    name: str
    xp: ModuleType
    dtype: type

    def describe(self) -> str:
        """The hardware and the libraries, for a bug report."""

    def correlate(self, planes: Array, taps: Sequence[float], axis: int) -> Array:
        """Apply an odd number of taps along one axis, mirrored at its ends."""

    def window_average(
        self,
        guide: Guide,
        values: Array,
        window: WindowShape,
        weighting: Weighting,
        advance: Advance | None,
    ) -> Array:
        """Average `values` over each pixel's window, weighted by likeness in `guide`."""
