"""Notices a batch of unrelated images that was passed as a volume.

The points of a grid in some slices are marked as brighter or darker than their slice. If the marks
survive a small shift within a slice, the slice shows more than noise. If they then do not survive
the step to the next slice, the slices have nothing in common.
"""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._arrays.samples import Sample

_SHIFT = 2  # In pixels along both axes, which is too far for correlated noise to survive.
_MOST_LINES, _MOST_PAIRS = 18, 7
_LEAST_SIDE = 16
_LEAST_CORRELATION = 0.1  # Within a slice, beyond...
_STANDARD_ERRORS = 4  # ...so many of those by which it scatters.
_SHARED = 0.3  # Of that, what must be left in the next slice.


def slice_grids(shape: Triple) -> dict[int, list[Array]]:
    """For each of z, y and x that can be judged, the positions that are read, in pairs."""
    return {
        axis: [
            _pairs(length, _MOST_PAIRS, 1) if other == axis else _pairs(length, _MOST_LINES, _SHIFT)
            for other, length in enumerate(shape)
        ]
        for axis in range(3)
        if shape[axis] > 1 and min(np.delete(shape, axis)) >= _LEAST_SIDE
    }


def unrelated_axis(volume: Sample) -> int | None:
    """The one of z, y and x, as 0 to 2, along which neighbouring slices have nothing in common."""
    xp, found = namespace_of(volume.planes), 0
    for axis, grid in reversed(slice_grids(volume.shape).items()):
        with np.errstate(all="ignore"):  # A blank volume gives NaN, which passes no test.
            values = volume.take(grid).astype(np.float64).mean(axis=0)
            found = xp.where(_are_unrelated(xp.moveaxis(values, axis, 0), xp), axis + 1, found)
    number = int(found)
    return number - 1 if number else None


def _pairs(length: int, most: int, step: int) -> Array:
    firsts = np.linspace(0, length - 1 - step, min(length - step, most), dtype=np.int64)
    return np.add.outer(firsts, (0, step)).ravel()


def _are_unrelated(slices: Array, xp: Any) -> Array:
    def centred(values: Array) -> Array:
        return values - values.mean(axis=(1, 2))[:, None, None]

    present = xp.isfinite(slices)
    slices = xp.where(present, slices, 0)
    means = slices.sum(axis=(1, 2)) / present.sum(axis=(1, 2))
    marks = centred(xp.where(slices > means[:, None, None], 1.0, 0.0))
    own, shifted, following = marks[::2, ::2, ::2], marks[::2, 1::2, 1::2], marks[1::2, ::2, ::2]
    # A blank slice has only zeros, and gives no evidence either way.
    spreads = xp.sqrt((own * own).sum(axis=(1, 2)) * (following * following).sum(axis=(1, 2)))
    counted = (spreads > 0)[:, None, None]
    within = (own * shifted * counted).sum() / (own * own * counted).sum()
    across = (own * following).sum() / spreads.sum()
    least = _LEAST_CORRELATION + _STANDARD_ERRORS / xp.sqrt(4 * spreads.sum())
    return (within > least) & (xp.abs(across) < _SHARED * within)
