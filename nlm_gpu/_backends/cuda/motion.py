"""Launches `motion.cu`."""

import math
from collections.abc import Sequence

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import motion
from nlm_gpu._backends.cuda.launch import THREADS_PER_BLOCK, Kernel, constants_of, kernel
from nlm_gpu._backends.cuda.records import Jobs

_CONSTANTS = constants_of(motion)
_LEAST_SCALE = 6  # Each block of threads shrinks a square that is at least 2 to this power wide.


def shrink(planes: Array, levels: int) -> list[Array]:
    sides, scale = planes.shape[2:], max(levels, _LEAST_SCALE)
    shapes = [tuple(-((-side) >> level) for side in sides) for level in range(1, levels + 1)]
    ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
    pyramid = cupy.empty(ends[-1], np.float32)
    squares = math.prod(-((-side) >> scale) for side in sides)
    _kernel("shrink").launch(
        squares, (THREADS_PER_BLOCK,), planes, len(planes), *sides, scale, levels, pyramid
    )
    return [pyramid[ends[n] : ends[n + 1]].reshape(shape) for n, shape in enumerate(shapes)]


def match_blocks(image: Array, others: Sequence[Array], above: Array | None, noise: float) -> Array:
    found = cupy.empty(motion.found_shape(len(others), image), np.int32)
    steps = motion.listed_steps(above is not None)
    _kernel("match_blocks").for_each(
        found.size // 3 * motion.MOTION_BLOCK,
        *(image, [Jobs(len(others), {"values": list(others)})], len(others), *image.shape, above),
        *(
            steps,
            len(steps) - motion.STRANGE,
            noise,
            motion.CLEARLY_BETTER * noise,
            motion.TIE_BREAK,
        ),
        *((1 + motion.NOISE_ALLOWANCE) * noise, motion.CONTRAST_ALLOWANCE, found),
    )
    return found


def settle_moves(found: Sequence[Array]) -> Array:
    blocks = [math.prod(level.shape[1:3]) for level in found]
    most_lost = [int(motion.LOST_AT_A_CUT * count) for count in blocks]
    levels = Jobs(len(found), {"found": list(found), "blocks": blocks, "most_lost": most_lost})
    moves = cupy.empty_like(found[-1])
    _kernel("settle_moves").launch(len(moves), (THREADS_PER_BLOCK,), [levels], len(found), moves)
    return moves


def move_blocks(
    frames: Sequence[Array], moves: Sequence[Array | None], keeps_lost: bool, stack: Array
) -> None:
    records = [Jobs(len(frames), {"planes": list(frames), "moves": list(moves)})]
    _kernel("move_blocks").for_each(
        stack.size // len(stack), records, keeps_lost, motion.FAR_AWAY, stack, *stack.shape
    )


def _kernel(name: str) -> Kernel:
    return kernel("motion.cu", name, **_CONSTANTS)
