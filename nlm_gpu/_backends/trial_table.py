"""Defines the two primitives with which the filter is tried on a sample, where the pixels lie.

`draw_samples` gathers a small mosaic of each item, in three versions. The filter is run on the
last two at several strengths, and `residual_statistics` tells what it removed from each *cell* of
a few pixels within a slice. The difference that the probe makes shows how much noise would pass the
filter, as in Monte Carlo SURE (Ramani, Blu and Unser, 2008).
"""

from collections.abc import Sequence
from typing import NamedTuple

from nlm_gpu._arrays import Array
from nlm_gpu._backends.pixels import Units

# The versions of a sample, in working units. Where a pixel is missing, the first has NaN and the
# others count it as 0. The last has the sum of the two probes added.
RAW, STABILISED, PROBED = range(3)
VERSIONS = 3

# The columns of the table are means over a cell. The residual is the stabilised sample less the
# result. Steps are the differences between neighbours within the cell, along y and along x.
MEAN_RAW, MEAN_RESULT = 0, 1
RESIDUAL_SQUARE, RESIDUAL_FOURTH = 2, 3
RESULT_VARIANCE, COVARIANCE = 4, 5  # The latter is of the result with the residual.
RESIDUAL_STEPS, RESULT_STEPS, SHARED_STEPS = 6, 7, 8  # Squares, squares and products.
PASSED = 9  # For each of the two probes, its product with what probing changed in the result.
TRIAL_COLUMNS = PASSED + 2


class Draws(NamedTuple):
    """Where the samples of some items lie, and how each is converted."""

    pixels: Sequence[Array]
    grid: Sequence[Array]  # Positions along z, y and x, on the host.
    units: Units
    amplitudes: Array  # Of the probes, as (item, channel).
