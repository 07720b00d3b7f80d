"""Defines the table that the primitive `measure_levels` makes, from a first look at the pixels."""

import math

import numpy as np

from nlm_gpu._arrays import Array

# The table of levels has a row for each item. Its first columns are of the finite values on a
# grid, in all channels together. If there is none, they are 0.
LOWEST, LOW, MEDIAN, HIGH, HIGHEST = range(5)
TAIL = 100  # One value in so many lies below LOW, and one above HIGH.
IS_GREY = 5  # 1 if all channels are the same on the grid.
# No pixel of the whole item has a larger magnitude than the largest in this column and those that
# follow. That is infinite if a pixel is not finite, and NaN if the backend has not looked.
MAGNITUDES = 6


@np.errstate(over="ignore")
def origin_and_unit(levels: Array) -> tuple[Array, Array]:
    """For each row, those that bring most values within -1 and 1."""
    origins, units = levels[:, MEDIAN], levels[:, HIGH] - levels[:, LOW]
    units = units + (units == 0) * np.abs(origins)
    return origins, units + (units == 0)


def bound_of_type(dtype: np.dtype[np.generic]) -> float | None:
    """A magnitude that no value exceeds, unless that is too large to spare a look at them."""
    return math.ldexp(1, 8 * dtype.itemsize) if dtype.kind in "iu" and dtype.itemsize < 8 else None
