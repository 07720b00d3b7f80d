"""Where each block of a frame lies in another frame, found from coarse to fine."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._backends.interface import MOTION_BLOCK, Array, Backend

BLOCK = 2 * MOTION_BLOCK  # In the frame's pixels; the finest level has half its resolution.

_COARSEST_SIDE = 5 * MOTION_BLOCK  # At most.
_COARSEST_RADIUS = 6
_CLEARLY_BETTER = 0.5  # Times the noise.
_STRANGE_SHIFTS = ((0, 3), (3, 0), (0, -3), (-3, 0))
# A block is lost if its match is further away than noise explains, by this much of that noise...
_NOISE_ALLOWANCE = 0.45
_CONTRAST_ALLOWANCE = 0.3  # ...and this much of the difference to its own surroundings.
_LOST_AT_A_CUT = 0.6  # The share of the blocks, at any level.


class _Level(NamedTuple):
    image: Array
    noise: float  # The distance between two views of the same block.
    limit: Array  # For each block, the distance beyond which it is lost.


class Pyramid:
    """A frame's brightness at a half, a quarter and so on of its resolution."""

    def __init__(self, planes: Array, sigma: float, backend: Backend) -> None:
        self._backend = backend
        image = _halved(planes[:, 0]).mean(axis=0)
        self._levels = [self._level(image, 2 * sigma**2 / len(planes) / 4)]
        while max((finer := self._levels[-1]).image.shape) > _COARSEST_SIDE:
            self._levels.append(self._level(_halved(finer.image), finer.noise / 4))

    def moves_to(self, other: "Pyramid") -> Array:
        """As `move_blocks` takes them. Across a cut, every block is lost."""
        xp, is_cut = self._backend.xp, False
        shifts: Array = None
        for level, theirs in zip(self._levels[::-1], other._levels[::-1], strict=True):
            if shifts is None:
                candidates = _everywhere(_square(_COARSEST_RADIUS), level.image.shape, xp)
            else:
                inherited, _ = self._best(level, theirs, _inherited(shifts, level.limit.shape, xp))
                candidates = inherited + _everywhere(_square(1), level.image.shape, xp)
            shifts, distances = self._best(level, theirs, candidates)
            lost = distances > level.limit
            is_cut = is_cut | (lost.mean() > _LOST_AT_A_CUT)
        return xp.concatenate([2 * shifts, (lost | is_cut)[..., None].astype(np.int32)], axis=-1)

    def _level(self, image: Array, noise: float) -> _Level:
        xp = self._backend.xp
        image, strange = xp.ascontiguousarray(image), _everywhere(_STRANGE_SHIFTS, image.shape, xp)
        contrast = self._backend.block_distances(image, image, strange).mean(axis=0) - noise
        limit = (1 + _NOISE_ALLOWANCE) * noise + _CONTRAST_ALLOWANCE * xp.maximum(contrast, 0)
        return _Level(image, noise, limit)

    def _best(self, own: _Level, other: _Level, candidates: Array) -> tuple[Array, Array]:
        """The first candidate, unless another is clearly better: lucky matches share noise."""
        xp = self._backend.xp
        candidates = xp.ascontiguousarray(candidates)
        distances = self._backend.block_distances(own.image, other.image, candidates)
        least = distances.min(axis=0)
        distances[0] -= _CLEARLY_BETTER * own.noise
        best = distances.argmin(axis=0)[None, ..., None]
        return xp.take_along_axis(candidates, best, axis=0)[0], least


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


def _everywhere(shifts: Any, shape: tuple[int, ...], xp: Any) -> Array:
    """The same candidates for each block of an image."""
    rows, columns = (-(-length // MOTION_BLOCK) for length in shape)
    listed = xp.asarray(np.array(shifts, np.int32).reshape(-1, 1, 1, 2))
    return xp.ascontiguousarray(xp.broadcast_to(listed, (len(shifts), rows, columns, 2)))


def _inherited(coarse: Array, grid: tuple[int, ...], xp: Any) -> Array:
    """For each block: the shifts of the four coarser blocks nearest to it, and none at all."""
    rows, columns = (
        xp.asarray(np.clip([places // 2, places // 2 + places % 2 * 2 - 1], 0, length - 1))
        for places, length in zip(map(np.arange, grid), coarse.shape, strict=False)
    )
    nearest = 2 * coarse[rows[:, None, :, None], columns[None, :, None, :]].reshape(4, *grid, 2)
    return xp.concatenate([nearest, xp.zeros_like(nearest[:1])])
