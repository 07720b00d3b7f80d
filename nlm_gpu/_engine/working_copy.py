"""Chooses the units that a backend works in, and holds a piece's pixels in them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import parts_of
from nlm_gpu._arrays.figures import Figure, largest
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
    noise: Figure,
    transforms: tuple[Transform, Transform] | None,
) -> Units:
    """Most images need neither shift nor scale.

    Those that do get a coarse shift and a power of two, so that a change to one pixel does not
    alter how the others are rounded.
    """
    unit = _unit(levels, noise)
    if np.logical_and.reduce(_is_safe(unit), None) and np.can_cast(dtype, np.float32):
        return Units().stabilised(transforms)
    scale: Figure = np.where(_is_safe(unit), 1, 1 / np.maximum(unit, 1e-300))
    rest = np.fmod(levels.median, 16 * unit)  # It is exact, and keeps the quotient in range.
    centre = levels.median - (rest - np.rint(rest / (8 * unit)) * 8 * unit)
    if not np.ndim(unit):
        centre, scale = float(centre), float(scale)
    return Units(centre, scale, False).stabilised(transforms)


def needs_no_scale(levels: Levels, noise: Figure) -> Figure:
    return _is_safe(_unit(levels, noise))


def _unit(levels: Levels, noise: Figure) -> Figure:
    return 2.0 ** np.minimum(np.frexp(np.maximum(levels.span, noise))[1], 1000)


def _is_safe(unit: Figure) -> Figure:
    return (_SAFE_UNITS[0] <= unit) & (unit <= _SAFE_UNITS[1])


def is_bounded(bound: float, units: Units) -> bool:
    """Whether no pixel is missing, given a magnitude that none exceeds. NaN counts as too large."""
    if not units.is_exact:
        bound = (bound + largest(abs(units.centre))) * largest(units.scale)
    return bound < LARGEST_VALUE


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
