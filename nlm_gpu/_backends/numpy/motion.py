"""Finds and applies the motion between frames, as `_backends/motion.py` defines it."""

from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import motion
from nlm_gpu._backends.motion import FAR_AWAY, MOTION_BLOCK, MOVED_BLOCK, STRANGE
from nlm_gpu._backends.numpy.planes import mirror


def match_blocks(image: Array, others: Sequence[Array], above: Array | None, noise: float) -> Array:
    found = np.empty(motion.found_shape(len(others), image), np.int32)
    still = np.zeros((1, *found.shape[1:3], 2), np.int32)
    strange, steps = np.split(
        motion.listed_steps(above is not None)[:, None, None] + still, [STRANGE]
    )
    contrast = np.maximum(_distances(image, image, strange).mean(axis=0) - noise, 0)
    limit = (1 + motion.NOISE_ALLOWANCE) * noise + motion.CONTRAST_ALLOWANCE * contrast
    for number, other in enumerate(others):
        guess = still
        if above is not None:
            inherited = 2 * _of_parents(above[number, ..., :2], found.shape[1:3])
            guess, _ = _best(image, other, np.concatenate([inherited, still]), noise)
        found[number, ..., :2], least = _best(image, other, guess + steps, noise)
        found[number, ..., 2] = least > limit
    return found


def move_blocks(
    frames: Sequence[Array], moves: Sequence[Array | None], keeps_lost: bool, stack: Array
) -> None:
    y, x = np.indices(stack.shape[2:])
    for z, (planes, own) in enumerate(zip(frames, moves, strict=True)):
        dy, dx, is_lost = (
            (0, 0, 0) if own is None else own[y.T // MOVED_BLOCK, x.T // MOVED_BLOCK].T
        )
        moved = _mirrored(planes[:, 0], y + dy, x + dx)
        stack[:, z] = moved if keeps_lost else np.where(is_lost, FAR_AWAY, moved)


def _of_parents(shifts: Array, grid: tuple[int, ...]) -> Array:
    rows, columns = (
        np.clip([places // 2, places // 2 + places % 2 * 2 - 1], 0, places[-1] // 2)
        for places in map(np.arange, grid)
    )
    return np.array([shifts[y[:, None], x] for y in rows for x in columns])


def _best(image: Array, other: Array, candidates: Array, noise: float) -> tuple[Array, Array]:
    """For each block the best of its candidates, and the least distance of any."""
    distances = _distances(image, other, candidates)
    scores = distances * (1 + motion.TIE_BREAK * np.arange(len(distances))[:, None, None])
    scores[0] -= motion.CLEARLY_BETTER * noise
    best = scores.argmin(axis=0)[None, ..., None]
    return np.take_along_axis(candidates, best, axis=0)[0], distances.min(axis=0)


def _distances(image: Array, other: Array, shifts: Array) -> Array:
    """`shifts` is (candidate, row, column, (dy, dx))."""
    _, rows, columns, _ = shifts.shape
    y, x = np.indices((rows * MOTION_BLOCK, columns * MOTION_BLOCK))
    dy, dx = np.moveaxis(shifts[:, y // MOTION_BLOCK, x // MOTION_BLOCK], -1, 0)
    squares = (_mirrored(other, y + dy, x + dx) - _mirrored(image, y, x)) ** 2
    return squares.reshape(-1, rows, MOTION_BLOCK, columns, MOTION_BLOCK).mean(axis=(2, 4))


def _mirrored(image: Array, y: Array, x: Array) -> Array:
    return image[..., mirror(y, image.shape[-2]), mirror(x, image.shape[-1])]
