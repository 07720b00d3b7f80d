"""Converts pixels to the floats that a backend works on, and back."""

import math
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import parts_of
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._arrays.missing import fill_missing
from nlm_gpu._arrays.samples import Levels
from nlm_gpu._backends.interface import Backend

_SAFE_UNITS = (2.0**-10, 2.0**20)
_LARGEST_VALUE = 1e15  # Anything larger counts as missing: sums of its square would overflow.


class Units(NamedTuple):
    """Working units are those that a backend computes in: a value is (pixel - centre) * scale.

    Most images need neither shift nor scale. Those that do get a coarse shift and a power of two,
    so that a change to one pixel does not alter how the others are rounded.
    """

    centre: float
    scale: float
    is_exact: bool  # Working values are the pixels themselves.

    @classmethod
    def choose(cls, dtype: np.dtype[np.generic], levels: Levels, noise: float) -> "Units":
        unit = 2.0 ** min(math.frexp(max(levels.span, noise))[1], 1000)
        scale = 1.0 if _SAFE_UNITS[0] <= unit <= _SAFE_UNITS[1] else 1 / max(unit, 1e-300)
        if scale == 1 and np.can_cast(dtype, np.float32):
            return cls(0.0, scale, True)
        return cls(levels.median - math.remainder(levels.median, 8 * unit), scale, False)

    def length(self, difference: float) -> float:
        return min(difference * self.scale, _LARGEST_VALUE)

    def value(self, pixel: Array) -> Array:
        return (pixel - self.centre) * self.scale


class WorkingCopy:
    """A working copy holds pixels in working units, with the missing ones filled in.

    `bound`, a magnitude that no pixel exceeds, spares the search for missing ones.
    """

    def __init__(self, pixels: Array, units: Units, bound: float, backend: Backend) -> None:
        self._pixels, self._units = pixels, units
        self._backend, xp = backend, backend.xp
        planes = xp.empty(pixels.shape, backend.dtype)
        backend.in_bands(self._convert, pixels, planes)

        self.present: Array | None = None
        bound = min(bound, _largest_of(pixels.dtype))
        # Written so that NaN counts as too large.
        is_bounded = (bound + abs(units.centre)) * units.scale < _LARGEST_VALUE
        if not (is_bounded or largest_magnitude(planes) < _LARGEST_VALUE):
            self.present = (xp.abs(planes) < _LARGEST_VALUE).all(axis=0)
            planes = fill_missing(planes, self.present, backend.correlate)
        self.planes = planes

    def write_back(self, filtered: Array, target: Array) -> None:
        """Store filtered planes, which this overwrites, in an array like the original pixels."""
        self._backend.in_bands(self._convert_back, filtered, self.planes, self._pixels, target)
        if self.present is not None:
            self._backend.xp.copyto(target, self._pixels, where=~self.present[None])

    def _convert(self, pixels: Array, planes: Array) -> None:
        with np.errstate(over="ignore"):  # What overflows is then found missing.
            planes[...] = (
                pixels if self._units.is_exact else self._units.value(pixels.astype(np.float64))
            )

    def _convert_back(self, filtered: Array, planes: Array, pixels: Array, target: Array) -> None:
        for channel, plane in enumerate(filtered):
            if not self._units.is_exact:
                # Adding only the change keeps the digits that float32 could not hold.
                plane -= planes[channel]
                plane = plane.astype(np.float64)
                plane /= self._units.scale
                plane += pixels[channel]
            store(target[channel], plane)


def largest_magnitude(values: Array) -> float:
    """NaN if any is. For small integers, just a bound that takes no look at them."""
    if (largest := _largest_of(values.dtype)) < _LARGEST_VALUE:
        return largest
    xp, extremes = namespace_of(values), []
    for part in parts_of(values):
        extremes += [part.max().astype(np.float64), part.min().astype(np.float64)]
    return float(xp.abs(xp.stack(extremes)).max())


def _largest_of(dtype: np.dtype[np.generic]) -> float:
    return math.inf if dtype.kind in "fc" else 2.0 ** (8 * dtype.itemsize)


def store(target: Array, floats: Array) -> None:
    """Round and clip for integers, which overwrites `floats`."""
    if target.dtype.kind in "iu":
        xp = namespace_of(floats)
        xp.clip(xp.rint(floats, out=floats), *_float_limits(target.dtype), out=floats)
    target[...] = floats


def _float_limits(integer: np.dtype[np.integer]) -> tuple[float, float]:
    limits = np.iinfo(integer)
    highest = float(limits.max)
    return float(limits.min), highest if highest <= limits.max else math.nextafter(highest, 0)
