"""Compares and moves the blocks of a frame."""

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.mirror import mirror
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs
from nlm_gpu._backends.interface import FAR_AWAY, MOTION_BLOCK

_BLOCKS_PER_JOB = 2**15
_VALUES_PER_JOB = 2**19

_load_row = simd.define_load(MOTION_BLOCK)


def block_distance_jobs(image: Array, other: Array, shifts: Array, result: Array) -> list[Job]:
    candidates, rows, columns = result.shape
    per_job = _BLOCKS_PER_JOB // (candidates * columns)
    return ranged_jobs(_block_distances, rows, per_job, image, other, shifts, result)


def move_jobs(planes: Array, moves: Array, block: int, stack: Array, z: int) -> list[Job]:
    channels, _, height, width = planes.shape
    per_job = _VALUES_PER_JOB // (channels * width)
    return ranged_jobs(_move_rows, height, per_job, planes, moves, block, stack, z)


@kernel
def _block_distances(
    start: int, stop: int, image: Array, other: Array, shifts: Array, result: Array
) -> None:
    for row in range(start, stop):
        for column in range(result.shape[2]):
            y, x = row * MOTION_BLOCK, column * MOTION_BLOCK
            for n in range(len(result)):
                dy, dx = shifts[n, row, column, 0], shifts[n, row, column, 1]
                result[n, row, column] = (
                    _sum_of_squares(image, other, y, x, dy, dx) / MOTION_BLOCK**2
                )


@helper
def _sum_of_squares(image: Array, other: Array, top: int, left: int, dy: int, dx: int) -> float:
    height, width = image.shape
    if left + min(dx, 0) >= 0 and left + max(dx, 0) + MOTION_BLOCK <= width:
        difference = _row_difference(image, other, top, left, dy, dx)
        squares = difference * difference
        for y in range(top + 1, top + MOTION_BLOCK):
            difference = _row_difference(image, other, y, left, dy, dx)
            squares = simd.multiply_add(difference, difference, squares)
        return simd.total(squares)
    total = 0.0
    for x in range(left, left + MOTION_BLOCK):
        own, moved = mirror(x, width), mirror(x + dx, width)
        for y in range(top, top + MOTION_BLOCK):
            step = other[mirror(y + dy, height), moved] - image[mirror(y, height), own]
            total += step * step
    return total


@helper
def _row_difference(image: Array, other: Array, y: int, x: int, dy: int, dx: int) -> simd.Vector:
    height, width = image.shape
    moved = _load_row(other, mirror(y + dy, height) * width + x + dx)
    return moved - _load_row(image, mirror(y, height) * width + x)


@kernel
def _move_rows(
    start: int, stop: int, planes: Array, moves: Array, block: int, stack: Array, z: int
) -> None:
    channels, _, height, width = planes.shape
    for channel in range(channels):
        for y in range(start, stop):
            target, row = stack[channel, z, y], moves[y // block]
            for column in range(len(row)):
                left, right, dx = column * block, min((column + 1) * block, width), row[column, 1]
                source = planes[channel, 0, mirror(y + row[column, 0], height)]
                if row[column, 2]:
                    for x in range(left, right):
                        target[x] = FAR_AWAY
                elif left + dx >= 0 and left + dx + block <= width and right - left == block:
                    for x in range(left, right, MOTION_BLOCK):
                        simd.store(target, x, _load_row(source, x + dx))
                else:
                    for x in range(left, right):
                        target[x] = source[mirror(x + dx, width)]
