"""Compares and moves the blocks of a frame."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import FAR_AWAY, MOTION_BLOCK
from nlm_gpu._backends.numpy.resample import mirror


def block_distances(image: Array, other: Array, shifts: Array) -> Array:
    _, rows, columns, _ = shifts.shape
    y, x = np.indices((rows * MOTION_BLOCK, columns * MOTION_BLOCK))
    dy, dx = np.moveaxis(shifts[:, y // MOTION_BLOCK, x // MOTION_BLOCK], -1, 0)
    squares = (_mirrored(other, y + dy, x + dx) - _mirrored(image, y, x)) ** 2
    return squares.reshape(-1, rows, MOTION_BLOCK, columns, MOTION_BLOCK).mean(axis=(2, 4))


def move_blocks(planes: Array, moves: Array, block: int, stack: Array, z: int) -> None:
    y, x = np.indices(planes.shape[2:])
    dy, dx, is_lost = np.moveaxis(moves[y // block, x // block], -1, 0)
    stack[:, z] = np.where(is_lost, FAR_AWAY, _mirrored(planes[:, 0], y + dy, x + dx))


def _mirrored(image: Array, y: Array, x: Array) -> Array:
    return image[..., mirror(y, image.shape[-2]), mirror(x, image.shape[-1])]
