"""Defines the conversion from the caller's pixels to what a kernel compares, and its inverse.

*Pixels* are (channel, z, y, x) like planes, but of any type and with any strides. A complex channel
counts as two: its real part, then its imaginary part. Tables and figures may have an axis for the
items of a batch in front; see `_arrays/figures.py`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import Figure, figure_of
from nlm_gpu._arrays.kinds import namespace_of


class Transform(NamedTuple):
    """A variance-stabilising transform, or its inverse, as a table of shifts for each channel.

    The shift is interpolated between the places, and stays the same beyond the first and the last.
    """

    places: Array  # (channel, place), rising, on the host.
    shifts: Array

    def of(self, item: int) -> "Transform":
        return self if self.places.ndim == 2 else Transform(self.places[item], self.shifts[item])

    def packed(self) -> Array:
        """For kernels, in float32: each channel's places, shifts, and slopes up to the next."""
        table = np.zeros((*self.places.shape[:-1], 3, self.places.shape[-1]))
        table[..., 0, :], table[..., 1, :] = self
        steps = table[..., 1:] - table[..., :-1]
        runs, rises = steps[..., 0, :], steps[..., 1, :]
        np.divide(rises, runs, out=table[..., 2, :-1], where=runs > 0)
        return table.astype(np.float32)


class Units(NamedTuple):
    """Working units are those that a backend computes in: a value is (pixel - centre) * scale.

    Where noise follows brightness, a variance-stabilising transform follows.
    """

    centre: Figure = 0.0
    scale: Figure = 1.0
    is_exact: bool = True  # There is no shift and no scale, and float32 holds every pixel.
    forward: Transform | None = None  # Both are in working units.
    inverse: Transform | None = None

    def of(self, item: int) -> "Units":
        centre, scale, is_exact, *transforms = self
        forward, inverse = [one and one.of(item) for one in transforms]
        return Units(figure_of(centre, item), figure_of(scale, item), is_exact, forward, inverse)

    def value(self, pixel: Array) -> Array:
        return (pixel - self.centre) * self.scale

    def stabilised(self, transforms: tuple[Transform, Transform] | None) -> "Units":
        """Return these units with a transform and its inverse, given in the image's units."""
        if transforms is None:
            return self
        forward, inverse = [
            Transform(self.value(places.T).T, (shifts.T * self.scale).T)
            for places, shifts in transforms
        ]
        return self._replace(forward=forward, inverse=inverse)


class Prefilter(NamedTuple):
    """What is done to planes before their patches are compared, in this order."""

    gains: Figure | None = None  # Each channel is stretched by one of these, around the pivot.
    pivot: Figure = 0.0
    taps: tuple[float, ...] = (1.0,)  # Symmetric. They blur along every axis, mirrored at its ends.
    chroma: float = 1.0  # Of three channels: how much of each pixel's departure from grey is kept.
    is_in_plane: bool = False  # The taps leave out z.

    def of(self, item: int) -> "Prefilter":
        return self._replace(gains=figure_of(self.gains, item), pivot=figure_of(self.pivot, item))

    @property
    def mixes(self) -> bool:
        return self.gains is not None or self.chroma != 1

    @property
    def is_idle(self) -> bool:
        return not self.mixes and len(self.taps) == 1

    def taps_by_axis(self, shape: Sequence[int]) -> dict[int, tuple[float, ...]]:
        """For planes of this shape along z, y and x."""
        axes = [axis for axis, length in enumerate(shape, 1) if length > 1]
        if self.is_in_plane and 1 in axes:
            axes.remove(1)
        return dict.fromkeys(axes, self.taps) if len(self.taps) > 1 else {}

    def mixing(self, channels: int) -> tuple[Array, list[float]]:
        """The gains and the chroma together, as a matrix of float32 and what is added after it."""
        own, shared = chroma_shares(self.chroma)
        gains, chroma = np.array(self.gains or [1.0] * channels), own * np.eye(channels) + shared
        return (chroma * gains).astype(np.float32), (chroma @ (1 - gains) * self.pivot).tolist()


def chroma_shares(chroma: Array) -> tuple[Array, Array]:
    """A channel becomes the first times itself plus the second times the sum of all three.

    White noise keeps its power.
    """
    norm = np.sqrt(3 / (1 + 2 * chroma**2))
    return norm * chroma, norm * (1 - chroma) / 3


def float_limits(integer: np.dtype[np.integer]) -> tuple[float, float]:
    """The lowest and the highest float64 that this type holds."""
    limits = np.iinfo(integer)
    highest = float(limits.max)
    return float(limits.min), highest if highest <= limits.max else math.nextafter(highest, 0)


def store(target: Array, floats: Array) -> None:
    """Round and clip for integers, which overwrites `floats`."""
    if target.dtype.kind in "iu":
        xp = namespace_of(floats)
        xp.clip(xp.rint(floats, out=floats), *float_limits(target.dtype), out=floats)
    target[...] = floats
