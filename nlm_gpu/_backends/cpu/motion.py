"""Finds and applies the motion between frames, as `_backends/motion.py` defines it."""

from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import motion
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs
from nlm_gpu._backends.cpu.resample import mirror
from nlm_gpu._backends.motion import FAR_AWAY, MOTION_BLOCK, MOVED_BLOCK, PARENTS, STRANGE

_BLOCKS_PER_JOB = 2**12
_VALUES_PER_JOB = 2**19

_load_row = simd.define_load(MOTION_BLOCK)


def match_jobs(
    image: Array, others: Sequence[Array], above: Array | None, noise: float, found: Array
) -> list[Job]:
    _, rows, columns, _ = found.shape
    steps, jobs = motion.listed_steps(above is not None), []
    for number, other in enumerate(others):
        parents = found[number, :0] if above is None else above[number]
        arguments = image, other, parents, steps, float(noise), found[number]
        jobs += ranged_jobs(_match_rows, rows, _BLOCKS_PER_JOB // columns, *arguments)
    return jobs


def move_jobs(
    frames: Sequence[Array], moves: Sequence[Array | None], keeps_lost: bool, stack: Array
) -> list[Job]:
    channels, _, height, width = stack.shape
    per_job, jobs = _VALUES_PER_JOB // (channels * width), []
    still = np.zeros((-(-height // MOVED_BLOCK), -(-width // MOVED_BLOCK), 3), np.int32)
    for z, (planes, own) in enumerate(zip(frames, moves, strict=True)):
        arguments = planes, still if own is None else own, keeps_lost, stack, z
        jobs += ranged_jobs(_move_rows, height, per_job, *arguments)
    return jobs


@kernel
def _match_rows(
    start: int,
    stop: int,
    image: Array,
    other: Array,
    parents: Array,
    steps: Array,
    noise: float,
    found: Array,
) -> None:
    """The parents and no shift come first, with negative numbers, and the steps after them."""
    for row in range(start, stop):
        for column in range(found.shape[1]):
            y, x = row * MOTION_BLOCK, column * MOTION_BLOCK
            guess = best = (0, 0)
            least = best_score = 0.0
            for n in range(-PARENTS - 1 if len(parents) else 0, len(steps) - STRANGE):
                number = n if n >= 0 else n + PARENTS + 1
                guess = best if n == 0 else guess
                if n >= 0:
                    dy, dx = guess[0] + steps[STRANGE + n, 0], guess[1] + steps[STRANGE + n, 1]
                else:
                    dy, dx = _inherited(parents, row, column, number)
                distance = _distance(image, other, y, x, dy, dx)
                score = distance * (1 + motion.TIE_BREAK * number)
                score -= motion.CLEARLY_BETTER * noise * (number == 0)
                if number == 0 or score < best_score:
                    best, best_score = (dy, dx), score
                least = min(least, distance) if number else distance
            excess, strangeness = least - (1 + motion.NOISE_ALLOWANCE) * noise, 0.0
            for n in range(STRANGE if excess > 0 else 0):
                dy, dx = np.int64(steps[n, 0]), np.int64(steps[n, 1])
                strangeness += _distance(image, image, y, x, dy, dx) / STRANGE
            found[row, column, 0], found[row, column, 1] = best
            found[row, column, 2] = excess > motion.CONTRAST_ALLOWANCE * max(strangeness - noise, 0)


@helper
def _inherited(parents: Array, row: int, column: int, number: int) -> tuple[int, int]:
    y = min(max(row // 2 + number // 2 * (row % 2 * 2 - 1), 0), parents.shape[0] - 1)
    x = min(max(column // 2 + number % 2 * (column % 2 * 2 - 1), 0), parents.shape[1] - 1)
    return (2 * parents[y, x, 0], 2 * parents[y, x, 1]) if number < PARENTS else (0, 0)


@helper
def _distance(image: Array, other: Array, top: int, left: int, dy: int, dx: int) -> float:
    height, width = image.shape
    if left + min(dx, 0) >= 0 and left + max(dx, 0) + MOTION_BLOCK <= width:
        difference = _row_difference(image, other, top, left, dy, dx)
        squares = difference * difference
        for y in range(top + 1, top + MOTION_BLOCK):
            difference = _row_difference(image, other, y, left, dy, dx)
            squares = simd.multiply_add(difference, difference, squares)
        return simd.total(squares) / MOTION_BLOCK**2
    total = 0.0
    for x in range(left, left + MOTION_BLOCK):
        own, moved = mirror(x, width), mirror(x + dx, width)
        for y in range(top, top + MOTION_BLOCK):
            step = other[mirror(y + dy, height), moved] - image[mirror(y, height), own]
            total += step * step
    return total / MOTION_BLOCK**2


@helper
def _row_difference(image: Array, other: Array, y: int, x: int, dy: int, dx: int) -> simd.Vector:
    height, width = image.shape
    moved = _load_row(other, mirror(y + dy, height) * width + x + dx)
    return moved - _load_row(image, mirror(y, height) * width + x)


@kernel
def _move_rows(
    start: int, stop: int, planes: Array, moves: Array, keeps_lost: bool, stack: Array, z: int
) -> None:
    (channels, _, height, width), block = planes.shape, MOVED_BLOCK
    for channel in range(channels):
        for y in range(start, stop):
            target, row = stack[channel, z, y], moves[y // block]
            for column in range(len(row)):
                left, right, dx = column * block, min((column + 1) * block, width), row[column, 1]
                source = planes[channel, 0, mirror(y + row[column, 0], height)]
                if row[column, 2] and not keeps_lost:
                    for x in range(left, right):
                        target[x] = FAR_AWAY
                elif left + dx >= 0 and left + dx + block <= width and right - left == block:
                    for x in range(left, right, MOTION_BLOCK):
                        simd.store(target, x, _load_row(source, x + dx))
                else:
                    for x in range(left, right):
                        target[x] = source[mirror(x + dx, width)]
