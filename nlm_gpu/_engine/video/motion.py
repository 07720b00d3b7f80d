"""Finds where each block of a frame lies in another frame, from coarse to fine."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import MOTION_BLOCK, Backend

_COARSEST_SIDE = 5 * MOTION_BLOCK  # At most.
_COARSEST_RADIUS = 6
_CLEARLY_BETTER = 0.5  # Times the noise.
_TIE_BREAK = 2e-5  # Mirrored blocks match two shifts equally, and rounding must not choose.
_STRANGE_SHIFTS = ((0, 3), (3, 0), (0, -3), (-3, 0))
# A block is lost if its match is further away than noise explains, by this much of that noise...
_NOISE_ALLOWANCE = 0.45
_CONTRAST_ALLOWANCE = 0.3  # ...and this much of the difference to its own surroundings.
_LOST_AT_A_CUT = 0.6  # The share of the blocks, at any level.


class ShrunkFrame(NamedTuple):
    """This is a frame's brightness at a half, a quarter or so on of its resolution."""

    image: Array
    noise: float  # The distance between two views of the same block.
    limit: Array  # For each block, the distance beyond which it is lost.


class Matcher:
    """A matcher finds the motion between two frames, from a pyramid of shrunk copies of each."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._xp = backend, backend.xp
        self._everywhere = functools.cache(functools.partial(_everywhere, backend.xp))
        self._parents = functools.cache(functools.partial(_parents, backend.xp))

    def pyramid(self, planes: Array, sigma: float) -> list[ShrunkFrame]:
        """From the coarsest level to the finest."""
        levels = [self._level(_halved(planes[:, 0]).mean(axis=0), 2 * sigma**2 / len(planes) / 4)]
        while max(levels[0].image.shape) > _COARSEST_SIDE:
            levels.insert(0, self._level(_halved(levels[0].image), levels[0].noise / 4))
        return levels

    def moves(self, pyramid: list[ShrunkFrame], other: list[ShrunkFrame]) -> Array:
        """As `move_blocks` takes them. Across a cut, every block is lost."""
        xp, is_cut = self._xp, False
        shifts: Array = None
        for level, theirs in zip(pyramid, other, strict=True):
            grid = level.limit.shape
            if shifts is None:
                candidates = self._everywhere(_square(_COARSEST_RADIUS), grid)
            else:
                inherited = 2 * shifts.reshape(-1, 2).take(self._parents(grid), axis=0)
                guesses = xp.concatenate([inherited, xp.zeros_like(inherited[:1])])
                guess, _ = self._best(level, theirs, guesses)
                candidates = guess + self._everywhere(_square(1), grid)
            shifts, distances = self._best(level, theirs, candidates)
            lost = distances > level.limit
            is_cut = is_cut | (lost.mean() > _LOST_AT_A_CUT)
        return xp.concatenate([2 * shifts, (lost | is_cut)[..., None].astype(np.int32)], axis=-1)

    def _level(self, image: Array, noise: float) -> ShrunkFrame:
        image = self._xp.ascontiguousarray(image)
        grid = tuple(-(-length // MOTION_BLOCK) for length in image.shape)
        strange = self._backend.block_distances(
            image, image, self._everywhere(_STRANGE_SHIFTS, grid)
        )
        contrast = self._xp.maximum(strange.mean(axis=0) - noise, 0)
        return ShrunkFrame(
            image, noise, (1 + _NOISE_ALLOWANCE) * noise + _CONTRAST_ALLOWANCE * contrast
        )

    def _best(self, own: ShrunkFrame, other: ShrunkFrame, candidates: Array) -> tuple[Array, Array]:
        """The first candidate, unless another is clearly better: lucky matches share noise."""
        distances = self._backend.block_distances(own.image, other.image, candidates)
        least = distances.min(axis=0)
        distances *= (
            1 + _TIE_BREAK * self._xp.arange(len(distances), dtype=np.float32)[:, None, None]
        )
        distances[0] -= _CLEARLY_BETTER * own.noise
        best = distances.argmin(axis=0)[None, ..., None]
        return self._xp.take_along_axis(candidates, best, axis=0)[0], least


def _halved(image: Array) -> Array:
    """Means of 2x2 pixels of the last two axes."""
    for _ in range(2):
        pairs = image.shape[-2] // 2
        halved = image[..., ::2, :].copy()
        halved[..., :pairs, :] += image[..., 1::2, :]
        halved[..., :pairs, :] *= 0.5
        image = halved.swapaxes(-1, -2)
    return image


@functools.cache
def _square(radius: int) -> tuple[tuple[int, ...], ...]:
    """Nearest first, since the first of equally good shifts is taken."""
    shifts = itertools.product(range(-radius, radius + 1), repeat=2)
    return tuple(sorted(shifts, key=lambda shift: np.dot(shift, shift)))


def _everywhere(xp: Any, shifts: Any, grid: tuple[int, ...]) -> Array:
    """The same candidates for each block."""
    listed = xp.asarray(np.array(shifts, np.int32).reshape(-1, 1, 1, 2))
    return xp.ascontiguousarray(xp.broadcast_to(listed, (len(shifts), *grid, 2)))


def _parents(xp: Any, grid: tuple[int, ...]) -> Array:
    """For each block, the numbers of the four nearest on the level above, its own first."""
    rows, columns = (
        np.clip([places // 2, places // 2 + places % 2 * 2 - 1], 0, places[-1] // 2)
        for places in map(np.arange, grid)
    )
    numbers = rows[:, None, :, None] * ((grid[1] + 1) // 2) + columns[None, :, None, :]
    return xp.asarray(numbers.reshape(4, *grid))
