"""Samples patches that are rotated and scaled."""

import math

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs

_PIXELS_PER_JOB = 2**14


def resample_jobs(stack: Array, poses: Array, size: int, result: Array) -> list[Job]:
    height, width = stack.shape[2:]
    return ranged_jobs(_resample, height, _PIXELS_PER_JOB // width, stack, poses, size, result)


@helper
def _neighbours(pixel: int, offset: float, length: int) -> tuple[int, int, float]:
    """The pixels on either side of a place, and the second one's share."""
    whole = math.floor(offset)
    low = pixel + whole
    if 0 <= low < length - 1:
        return low, low + 1, offset - whole
    return mirror(low, length), mirror(low + 1, length), offset - whole


@helper
def _mix(a: float, b: float, share: float) -> float:
    return a * (1 - share) + b * share


@kernel
def _resample(start: int, stop: int, stack: Array, poses: Array, size: int, result: Array) -> None:
    channels, levels, height, width = stack.shape
    for y in range(start, stop):
        for sample in range(size * size):
            row, column = sample // size - size // 2, sample % size - size // 2
            for x in range(width):
                along_x, along_y = poses[0, 0, y, x], poses[1, 0, y, x]
                z0, z1, deeper = _neighbours(0, poses[2, 0, y, x], levels)
                y0, y1, down = _neighbours(y, column * along_y + row * along_x, height)
                x0, x1, across = _neighbours(x, column * along_x - row * along_y, width)
                for c in range(channels):
                    total = 0.0
                    for z, share in ((z0, 1.0 - deeper), (z1, 0.0 + deeper)):
                        upper = _mix(stack[c, z, y0, x0], stack[c, z, y0, x1], across)
                        lower = _mix(stack[c, z, y1, x0], stack[c, z, y1, x1], across)
                        total += share * _mix(upper, lower, down)
                    result[c * size * size + sample, 0, y, x] = total


@helper
def mirror(index: int, length: int) -> int:
    """Reflect about the first and the last pixel, as often as it takes."""
    if length == 1:
        return 0
    while not 0 <= index < length:
        index = -index if index < 0 else 2 * length - 2 - index
    return index
