"""Defines the plain data that a backend's primitives take.

Arrays cross this interface as *planes*: C-contiguous, of the backend's float type, and shaped
(channel, z, y, x). A 2-D image has one z.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.figures import Figure, figure_of
from nlm_gpu._backends.pixels import Prefilter, Units
from nlm_gpu._backends.refinement import Refinement

TapsByAxis: TypeAlias = Mapping[int, Sequence[float]]  # An odd number, for any of 1 to 3.
# From points, initial centres and a number of Lloyd's steps to the centres; None if it failed.
KMeans: TypeAlias = Callable[[Array, Array, int], Array | None]

DESCRIPTOR_SLACK = 16  # Spare floats after `Descriptors.data`, so that a vector load may overrun.

BackendName: TypeAlias = Literal["auto", "cuda", "cpu", "numpy"]


class BackendError(RuntimeError):
    """The backend that was asked for cannot run here."""


@dataclass(frozen=True)
class Guide:
    """A guide is what pixels look like: planes, read through taps and mirrored at the border.

    The distance between two pixels is the tap-weighted mean, over patch and channels, of the
    squared difference. Each set of taps is odd in length and sums to 1.
    """

    planes: Array
    taps: tuple[float, ...]  # Along y and along x.
    depth_taps: tuple[float, ...]  # Along z.
    # How to leave the pixel itself out where there is no centre tap to drop: one or the other.
    planes_without_centre: Callable[[], Array] | None = None
    centre_channels: tuple[int, ...] = ()
    levels: Array | None = None  # Each pixel's scale; candidates may not be finer.

    @property
    def shape(self) -> Triple:
        _, depth, height, width = self.planes.shape
        return depth, height, width

    @property
    def needs_lists(self) -> bool:
        """Only a search that lists the candidates can look at the scale of each."""
        return self.levels is not None

    @property
    def radii(self) -> Triple:
        return len(self.depth_taps) // 2, len(self.taps) // 2, len(self.taps) // 2


@dataclass(frozen=True)
class Weighting:
    """A candidate at distance d weighs exp(-max(d / h² - plateau, 0))."""

    h: Figure  # Only a fused pass takes one for each item.
    plateau: float
    own_weight: float
    own_follows_best: bool  # Raise the own weight to that of the best candidate.
    cutoff: float = math.inf  # Beyond this past the plateau, 0. Only the window average heeds it.
    is_fine: bool = False  # Weights must be within 1e-5 of the formula, and not just 1e-4.

    def of(self, distances: Array, xp: Any) -> Array:
        return xp.exp(xp.minimum(self.plateau - distances / self.h**2, 0))

    def own(self, best: Array, xp: Any) -> Array:
        """A pixel's own weight, given that of its best candidate."""
        return xp.maximum(best, self.own_weight) if self.own_follows_best else self.own_weight

    def exponent_line(self, divisor: float) -> tuple[Figure, float]:
        """(slope, intercept) for kernels, which weigh by min(2**(slope * s + intercept), 1).

        `s` is the distance times `divisor`: a sum that has not been turned into a mean.
        """
        return -1 / (divisor * self.h**2 * math.log(2)), self.plateau / math.log(2)


class PlaneWindow(NamedTuple):
    """The part of a window that lies in one plane."""

    radius_y: int
    radius_x: int
    falloff: float  # A candidate t pixels away counts gain * exp(-falloff * |t|²) times its weight.
    gain: float = 1.0


class WindowShape(NamedTuple):
    """A window holds the candidates: all other pixels within `radii`, each axis on its own."""

    radii: Triple
    falloff: float
    spread_radii: Triple  # Each offset's map of weights is averaged over a box this large.
    # In a video, z is time: only one plane is filtered, and the others have a window of their own.
    frame: int | None = None
    other_frames: PlaneWindow | None = None

    @property
    def size(self) -> int:
        depth, y, x = self.radii
        other_y, other_x = (self.other_frames or (y, x))[:2]
        return (2 * y + 1) * (2 * x + 1) + 2 * depth * (2 * other_y + 1) * (2 * other_x + 1)

    def in_plane(self, dz: int) -> PlaneWindow:
        if dz and self.other_frames:
            return self.other_frames
        return PlaneWindow(*self.radii[1:], self.falloff)

    def log_gain(self, dz: int, dy: Array, dx: int) -> Array:
        plane = self.in_plane(dz)
        return math.log(plane.gain) - plane.falloff * (dy**2 + dx**2) - self.falloff * dz**2

    def planes(self, depth: int) -> range:
        """Those that are filtered."""
        return range(depth) if self.frame is None else range(self.frame, self.frame + 1)

    def result_shape(self, values: Array) -> tuple[int, ...]:
        channels, depth, height, width = values.shape
        return channels, len(self.planes(depth)), height, width

    @property
    def spread_taps(self) -> list[list[float]]:
        return [[1 / (2 * radius + 1)] * (2 * radius + 1) for radius in self.spread_radii]

    def halo(self, guide: Guide) -> Triple:
        """How far from a pixel and from its candidate the guide is read."""
        z, y, x = map(sum, zip(guide.radii, self.spread_radii, strict=True))
        return z, y, x

    def forward_offsets(self) -> list[Triple]:
        """One of each pair of opposite offsets."""
        offsets = []
        for dz in range(self.radii[0] + 1):
            steps = (range(-radius, radius + 1) for radius in self.in_plane(dz)[:2])
            offsets += [(dz, dy, dx) for dy, dx in itertools.product(*steps)]
        return [offset for offset in offsets if offset > (0, 0, 0)]


class Descriptors(NamedTuple):
    """Descriptors are a vector for each pixel, read when needed and compared by squares.

    Pixels are int32 numbers in raster order.
    """

    data: Array
    bases: Array  # int64: where in `data` each pixel is.
    offsets: Array  # int64: where each entry is, from there.
    scales: Array

    def of(self, pixels: Array) -> Array:
        return self.data[self.bases[pixels][:, None] + self.offsets] * self.scales


class Neighbourhood(NamedTuple):
    """The box with these radii around a pixel. By default, just the pixel."""

    height: int = 1  # Of the image.
    width: int = 1
    radius_z: int = 0
    radius_y: int = 0
    radius_x: int = 0

    @property
    def halo(self) -> int:
        """No pixel within them has a number that is further from that of their centre."""
        return (self.radius_z * self.height + self.radius_y) * self.width + self.radius_x

    def hold(self, pixels: Array, others: Array) -> Array:
        """Whether each of the others is in those of its pixel."""
        rows = pixels // self.width, others // self.width
        return (
            (abs(pixels % self.width - others % self.width) <= self.radius_x)
            & (abs(rows[0] % self.height - rows[1] % self.height) <= self.radius_y)
            & (abs(rows[0] // self.height - rows[1] // self.height) <= self.radius_z)
        )


JUST_ITSELF = Neighbourhood()


class Groups(NamedTuple):
    """A group is pixels that share their candidates. None is empty, and no two overlap."""

    pixels: Array  # Ascending within a group.
    candidates: Array  # Ascending within a group. A pixel that finds itself here skips itself.
    # On the host, int64 rows: the start and stop of a group's pixels, then of its candidates.
    spans: Array


class Faiss(NamedTuple):
    """The FAISS module, with what differs between the host and a GPU."""

    module: Any
    new_index: Callable[[int, int], Any]  # An empty IVF index, from its dimension and its lists.
    in_use: Callable[[], AbstractContextManager[None]]  # Surrounds every call.


class FusedPass(NamedTuple):
    """A fused pass takes pixels into working units, through one window average, and back.

    It gives what `read_pixels`, `prefilter`, `window_average`, perhaps `refine`, and `write_pixels`
    would in turn. It serves any number of items, which may differ in their units, their gains and
    pivot, their h and their mixes.
    """

    pixels: Sequence[Array]  # Of each item. None is missing.
    targets: Sequence[Array]
    channels: Sequence[int]  # Those that are written.
    units: Units
    prefilter: Prefilter
    guide: Guide  # Its planes are the first item's pixels.
    window: WindowShape
    weighting: Weighting
    refinement: Refinement | None = None

    def of(self, item: int) -> "FusedPass":
        """Return the pass of one item."""
        pixels, weighting = self.pixels[item], self.weighting
        return FusedPass(
            [pixels],
            [self.targets[item]],
            self.channels,
            self.units.of(item),
            self.prefilter.of(item),
            replace(self.guide, planes=pixels),
            self.window,
            replace(weighting, h=figure_of(weighting.h, item)),
            self.refinement and self.refinement.of(item),
        )


def item_by_item(fused_passes: Sequence[FusedPass]) -> list[FusedPass]:
    return [one.of(item) for one in fused_passes for item in range(len(one.pixels))]
