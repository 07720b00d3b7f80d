"""Defines the primitives that find where each block of a frame lies in other frames.

A frame is shrunk to a *pyramid* of its brightness. Each level has half the resolution of the one
before, and a last row or column without a partner stays as it is.

On each level, from the coarsest on, `match_blocks` finds int32 (other frame, row, column, (dy, dx,
is lost)). A block's *guess* is the best of twice the shifts of its four nearest parents, its own
first, and of no shift. Its shift is then the best of some steps around the guess. The *best* is the
first unless another is clearly nearer, since lucky matches share noise. Distances are mean squared
differences, with both images mirrored at their borders.
"""

import functools
import itertools

import numpy as np

from nlm_gpu._arrays import Array

MOTION_BLOCK = 8
MOVED_BLOCK = 2 * MOTION_BLOCK  # Blocks this wide move as one, since the finest level is halved.
FAR_AWAY = 2e15  # From any working value, so that no patch with it has any weight.
PARENTS = 4

CLEARLY_BETTER = 0.5  # Times the noise.
TIE_BREAK = 2e-5  # Mirrored blocks match two shifts equally, and rounding must not choose.
# A block is lost if its nearest match is further away than noise explains, by this much of that
# noise, and this much of its contrast. That is its distance to its own surroundings, less the
# noise.
NOISE_ALLOWANCE, CONTRAST_ALLOWANCE = 0.45, 0.3
LOST_AT_A_CUT = 0.6  # If more than this share of the blocks is lost at any level, all are.

_STRANGE_SHIFTS = ((0, 3), (3, 0), (0, -3), (-3, 0))
STRANGE = len(_STRANGE_SHIFTS)
_COARSEST_RADIUS = 6


@functools.cache
def listed_steps(has_guess: bool) -> Array:
    """The STRANGE shifts to a block's surroundings, and then the steps around a guess.

    Those come nearest first, since the first of equally good shifts is taken.
    """
    radius = 1 if has_guess else _COARSEST_RADIUS
    square = itertools.product(range(-radius, radius + 1), repeat=2)
    steps = sorted(square, key=lambda step: np.dot(step, step))
    return np.array([*_STRANGE_SHIFTS, *steps], np.int32)


def found_shape(others: int, image: Array) -> tuple[int, ...]:
    return others, *(-(-length // MOTION_BLOCK) for length in image.shape), 3
