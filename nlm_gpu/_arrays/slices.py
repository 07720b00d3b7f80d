"""Notices a batch of unrelated images that was passed as a volume.

The points of a grid in some slices are marked as brighter or darker than their slice. If the marks
survive a small shift within a slice, the slice shows more than noise. If they then do not survive
the step to the next slice, the slices have nothing in common.

The primitive `count_marks` makes a table of (axis, pair of slices, count). A pair is a slice and
the next, and its counts are those below. Pairs that a grid lacks have only zeros.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.samples import take_grid

_SHIFT = 2  # In pixels along both axes, which is too far for correlated noise to survive.
_MOST_LINES, MOST_PAIRS = 18, 7
_LEAST_SIDE = 16
_LEAST_CORRELATION = 0.1  # Within a slice, beyond...
_STANDARD_ERRORS = 4  # ...so many of those by which it scatters.
_SHARED = 0.3  # Of that, what must be left in the next slice.

# The counts are of the bright points in each of the two slices. Then they are of those among the
# slice's own points, the shifted ones and those that follow in the next slice; then of the own
# points that are bright together with a shifted one, and with a following one.
COUNTS = 7


def slice_grids(shape: Triple) -> dict[int, list[Array]]:
    """For each of z, y and x that can be judged, the positions that are read, in pairs."""
    return {
        axis: [
            _pairs(length, MOST_PAIRS, 1) if other == axis else _pairs(length, _MOST_LINES, _SHIFT)
            for other, length in enumerate(shape)
        ]
        for axis in range(3)
        if shape[axis] > 1 and min(np.delete(shape, axis)) >= _LEAST_SIDE
    }


def count_marks(pixels: Array, grids: Mapping[int, Sequence[Array]]) -> Array:
    table = np.zeros((len(grids), MOST_PAIRS, COUNTS))
    for rows, (axis, grid) in zip(table, grids.items(), strict=True):
        with np.errstate(all="ignore"):  # A slice without values has no bright point.
            slices = np.moveaxis(take_grid(pixels, grid).astype(np.float64).mean(axis=0), axis, 0)
            present = np.isfinite(slices)
            slices = np.where(present, slices, 0)
            bright = slices > (slices.sum(axis=(1, 2)) / present.sum(axis=(1, 2)))[:, None, None]
        first, second = bright[::2], bright[1::2]
        own, shifted, following = first[:, ::2, ::2], first[:, 1::2, 1::2], second[:, ::2, ::2]
        marks = first, second, own, shifted, following, own & shifted, own & following
        rows[: len(first)] = np.transpose([some.sum(axis=(1, 2)) for some in marks])
    return table


def unrelated_axis(table: Array, grids: Mapping[int, Sequence[Array]]) -> int | None:
    """The one of z, y and x, as 0 to 2, along which neighbouring slices have nothing in common."""
    for rows, (axis, grid) in zip(table, grids.items(), strict=True):
        if _are_unrelated(rows.astype(np.float64), math.prod(map(len, grid)) // len(grid[axis])):
            return axis
    return None


def _pairs(length: int, most: int, step: int) -> Array:
    firsts = np.linspace(0, length - 1 - step, min(length - step, most), dtype=np.int64)
    return np.add.outer(firsts, (0, step)).ravel()


def _are_unrelated(rows: Array, points: int) -> bool:
    first, second, own, shifted, following, with_shifted, with_following = rows.T
    first, second = first / points, second / points

    def covariance(both: Array, one: Array, its_share: Array, other: Array, share: Array) -> Array:
        """Of two sets of marks, each less the share of bright points in its whole slice."""
        return both - one * share - other * its_share + points / 4 * its_share * share

    variance = covariance(own, own, first, own, first)
    # A blank slice gives no evidence either way.
    spreads = np.sqrt(variance * covariance(following, following, second, following, second))
    if not (counted := spreads > 0).any():
        return False
    within = covariance(with_shifted, own, first, shifted, first) @ counted / (variance @ counted)
    across = covariance(with_following, own, first, following, second).sum() / spreads.sum()
    least = _LEAST_CORRELATION + _STANDARD_ERRORS / math.sqrt(4 * spreads.sum())
    return bool(within > least and abs(across) < _SHARED * within)
