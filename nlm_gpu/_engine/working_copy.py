"""Chooses the units that a backend works in, and holds a piece's pixels in them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import parts_of
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._arrays.missing import fill_missing
from nlm_gpu._backends.level_table import MAGNITUDES, bound_of_type
from nlm_gpu._backends.pixels import Transform, Units, float_limits
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._noise.survey import Levels

_SAFE_UNITS = (2.0**-10, 2.0**20)
LARGEST_VALUE = 1e15  # Anything larger counts as missing: sums of its square would overflow.


def choose_units(
    dtype: np.dtype[Any],
    levels: Levels,
    noise: float,
    transforms: tuple[Transform, Transform] | None,
) -> Units:
    """Most images need neither shift nor scale.

    Those that do get a coarse shift and a power of two, so that a change to one pixel does not
    alter how the others are rounded.
    """
    unit = 2.0 ** min(math.frexp(max(levels.span, noise))[1], 1000)
    scale = 1.0 if _SAFE_UNITS[0] <= unit <= _SAFE_UNITS[1] else 1 / max(unit, 1e-300)
    if scale == 1 and np.can_cast(dtype, np.float32):
        return Units().stabilised(transforms)
    return Units(levels.median - math.remainder(levels.median, 8 * unit), scale, False).stabilised(
        transforms
    )


def is_bounded(bound: float, units: Units) -> bool:
    """Whether no pixel is missing, given a magnitude that none exceeds. NaN counts as too large."""
    return (bound + abs(units.centre)) * units.scale < LARGEST_VALUE


class WorkingCopy:
    """A working copy holds pixels in working units, with the missing ones filled in.

    `bound`, a magnitude that no pixel exceeds, spares the search for missing ones. In the copy,
    `axis` has changed places with z.
    """

    def __init__(
        self, pixels: Array, units: Units, bound: float, backend: Backend, axis: int
    ) -> None:
        pixels = pixels.swapaxes(1, 1 + axis)
        self._pixels, self._units, self._backend, self._axis = pixels, units, backend, axis
        planes = backend.read_pixels(pixels, units)
        self.present: Array | None = None
        if not (is_bounded(bound, units) or largest_magnitude(planes, backend) < LARGEST_VALUE):
            self.present = (backend.xp.abs(planes) < LARGEST_VALUE).all(axis=0)
            planes = fill_missing(planes, self.present, backend.correlate)
        self.planes = planes

    def write_back(self, filtered: Array, channels: Sequence[int], target: Array) -> None:
        """Store filtered planes, which this overwrites, in an array like the original pixels."""
        target = target.swapaxes(1, 1 + self._axis)
        self._backend.write_pixels(filtered, self._pixels, self._units, channels, target)
        if self.present is not None:
            self._backend.xp.copyto(target, self._pixels, where=~self.present[None])


def largest_magnitude(pixels: Array, backend: Backend) -> float:
    """Infinite if any is NaN. For small integers, just a bound that takes no look at them."""
    if bound := bound_of_type(pixels.dtype):
        return bound
    if not isinstance(pixels, np.ndarray):
        (levels,) = backend.fetch(backend.measure_levels([pixels], [np.zeros(1, int)] * 3))
        return float(levels[0, MAGNITUDES:].max())
    ends = [abs(float(end)) for part in parts_of(pixels) for end in (part.min(), part.max())]
    return math.inf if any(map(math.isnan, ends)) else max(ends)


def store(target: Array, floats: Array) -> None:
    """Round and clip for integers, which overwrites `floats`."""
    if target.dtype.kind in "iu":
        xp = namespace_of(floats)
        xp.clip(xp.rint(floats, out=floats), *float_limits(target.dtype), out=floats)
    target[...] = floats
