"""Takes a few pixels at a time into working units and back, while they are in the cache."""

import functools
from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import real_channels, split_parts
from nlm_gpu._backends.cpu.jit import kernel
from nlm_gpu._backends.pixels import Transform, Units, float_limits

# Even steps over a transform. Each knows the last place before it, to spare a search.
_CELLS = 1024


class Conversion:
    """A conversion holds some units in the form that the kernel takes."""

    def __init__(self, units: Units) -> None:
        self._units = units
        self._forward, self._inverse = map(_indexed, (units.forward, units.inverse))

    def read(self, pixels: Array, planes: Array) -> None:
        """All but the transform."""
        if self._units.is_exact:
            planes[...] = split_parts(pixels)
        else:
            with np.errstate(over="ignore"):  # What overflows is then found missing.
                planes[...] = self._units.value(split_parts(pixels).astype(np.float64))

    def transform(self, planes: Array) -> None:
        """In place. Each plane is contiguous."""
        for plane, table in zip(planes, self._forward, strict=False):
            _transform(plane.reshape(-1), *table)

    def write(self, filtered: Array, pixels: Array, channels: Sequence[int], target: Array) -> None:
        """Each of the filtered planes is contiguous, and is overwritten."""
        units, sources, targets = self._units, real_channels(pixels), real_channels(target)
        for channel in channels:
            result = filtered[channel]
            if self._inverse:
                _transform(result.reshape(-1), *self._inverse[channel])
            with np.errstate(over="ignore", invalid="ignore"):  # Missing pixels are put back later.
                if not units.is_exact:
                    before = sources[channel].astype(np.float64)
                    change = result - units.value(before).astype(np.float32)
                    result = before + change.astype(np.float64) / units.scale
                if target.dtype.kind in "iu":
                    np.rint(result, out=result).clip(
                        *_limits(target.dtype, result.dtype), out=result
                    )
                targets[channel][...] = result


@functools.cache
def _limits(integer: np.dtype[np.integer], floats: np.dtype[np.floating]) -> tuple[Array, ...]:
    return tuple(map(floats.type, float_limits(integer)))


def _indexed(transform: Transform | None) -> list[tuple[Array, Array]]:
    if transform is None:
        return []
    shares = (np.arange(_CELLS + 1) - 0.01) / _CELLS  # A little early, to allow for rounding.
    return [
        (table, places[1:].searchsorted(places[0] + shares * (places[-1] - places[0]), "right"))
        for table in transform.packed()
        for places in [table[0]]
    ]


@kernel
def _transform(values: Array, table: Array, firsts: Array) -> None:
    last = table.shape[1] - 1
    lowest, highest = table[0, 0], table[0, last]
    density = np.float32(_CELLS / (highest - lowest) if highest > lowest else 0)
    for n in range(len(values)):
        inside = values[n] if values[n] > lowest else lowest  # Also for NaN.
        inside = inside if inside < highest else highest
        place = np.uint64(firsts[np.uint64((inside - lowest) * density)])
        while place < last and table[0, place + np.uint64(1)] <= inside:
            place += np.uint64(1)
        values[n] += table[1, place] + (inside - table[0, place]) * table[2, place]
