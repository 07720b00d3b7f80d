"""Launches `motion.cu`."""

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import kernel
from nlm_gpu._backends.interface import FAR_AWAY, MOTION_BLOCK


def block_distances(image: Array, other: Array, shifts: Array) -> Array:
    result = cupy.empty(shifts.shape[:-1], np.float32)
    kernel("motion.cu", "block_distances", MOTION_BLOCK=MOTION_BLOCK).for_each(
        result.size * MOTION_BLOCK,
        *(image, other, *image.shape, shifts, *shifts.shape[1:3], result.size, result),
    )
    return result


def move_blocks(planes: Array, moves: Array, block: int, stack: Array, z: int) -> None:
    kernel("motion.cu", "move_blocks", MOTION_BLOCK=MOTION_BLOCK).for_each(
        planes[0].size, planes, moves, moves.shape[1], block, FAR_AWAY, stack, *stack.shape, z
    )
