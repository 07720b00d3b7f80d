"""Converts pixels to the floats that a backend works on, and back."""

import math

import numpy as np

from nlm_gpu._arrays import namespace_of
from nlm_gpu._backends.interface import Array, Backend
from nlm_gpu._missing import fill_missing
from nlm_gpu._sampling import Levels

_SAFE_UNITS = (2.0**-10, 2.0**20)
_LARGEST_VALUE = 1e15  # Anything larger counts as missing: sums of its square would overflow.


class WorkingCopy:
    """(pixels - centre) * scale, with missing pixels filled in.

    Most images need neither shift nor scale. Those that do get a coarse shift and a power of two,
    so that a change to one pixel does not alter how the others are rounded.
    """

    def __init__(self, pixels: Array, levels: Levels, noise: float, backend: Backend) -> None:
        self._pixels = pixels
        self._xp = xp = backend.xp
        unit = 2.0 ** min(math.frexp(max(levels.span, noise))[1], 1000)
        self.scale = 1.0 if _SAFE_UNITS[0] <= unit <= _SAFE_UNITS[1] else 1 / max(unit, 1e-300)
        self._is_exact = self.scale == 1 and np.can_cast(pixels.dtype, np.float32)
        centre = 0.0 if self._is_exact else levels.median - math.remainder(levels.median, 8 * unit)
        self.median = (levels.median - centre) * self.scale

        if self._is_exact:
            planes = pixels.astype(backend.dtype, order="C")
        else:
            with np.errstate(over="ignore"):  # What overflows is then found missing.
                planes = pixels.astype(np.float64, order="C")
                planes -= centre
                planes *= self.scale
                planes = planes.astype(backend.dtype, copy=False)

        self.present: Array | None = None
        if pixels.dtype.kind == "f" or not self._is_exact:
            extreme = float(xp.maximum(planes.max(), -planes.min()))
            if not extreme < _LARGEST_VALUE:  # Also true of NaN.
                self.present = (xp.abs(planes) < _LARGEST_VALUE).all(axis=0)
                planes = fill_missing(planes, self.present, backend)
        self.planes = planes

    def convert(self, length: float) -> float:
        """A difference of pixel values, in working units."""
        return min(length * self.scale, _LARGEST_VALUE)

    def write_back(self, filtered: Array, target: Array) -> None:
        """Store filtered planes, which this overwrites, in an array like the original pixels."""
        xp = self._xp
        for channel, plane in enumerate(filtered):
            if not self._is_exact:
                # Adding only the change keeps the digits that float32 could not hold.
                plane -= self.planes[channel]
                plane = plane.astype(np.float64)
                plane /= self.scale
                plane += self._pixels[channel]
            store(target[channel], plane)
        if self.present is not None:
            xp.copyto(target, self._pixels, where=~self.present[None])


def store(target: Array, floats: Array) -> None:
    """Round and clip for integers, which overwrites `floats`."""
    if target.dtype.kind != "f":
        xp = namespace_of(floats)
        xp.clip(xp.rint(floats, out=floats), *_float_limits(target.dtype), out=floats)
    target[...] = floats


def _float_limits(integer: np.dtype[np.integer]) -> tuple[float, float]:
    limits = np.iinfo(integer)
    highest = float(limits.max)
    return float(limits.min), highest if highest <= limits.max else math.nextafter(highest, 0)
