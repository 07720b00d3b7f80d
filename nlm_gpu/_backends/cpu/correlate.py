"""Separable filtering."""

import math
from collections.abc import Sequence

import numpy as np

from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs
from nlm_gpu._backends.cpu.tile import mirror
from nlm_gpu._backends.interface import Array

_ELEMENTS_PER_JOB = 2**19


def correlate_jobs(planes: Array, taps: Sequence[float], axis: int, result: Array) -> list[Job]:
    width = planes.shape[-1]
    rows, per_job = planes.size // width, _ELEMENTS_PER_JOB // width
    arguments = (planes.reshape(rows, width), np.array(taps, "f4"), result.reshape(rows, width))
    if axis == planes.ndim - 1:
        return ranged_jobs(_along_rows, rows, per_job, *arguments)
    rows_apart = math.prod(planes.shape[axis + 1 : -1])
    return ranged_jobs(_across_rows, rows, per_job, *arguments, planes.shape[axis], rows_apart)


@helper
def _add_scaled(target: Array, tap: float, source: Array) -> None:
    for x in range(len(target)):
        target[x] += tap * source[x]


@kernel
def _along_rows(start: int, stop: int, source: Array, taps: Array, result: Array) -> None:
    width, radius = source.shape[1], len(taps) // 2
    left = min(radius, width)
    right = max(width - radius, left)
    for y in range(start, stop):
        row, target = source[y], result[y]
        target[:] = 0
        for k in range(len(taps)):
            for x in range(left):
                target[x] += taps[k] * row[mirror(x + k - radius, width)]
            _add_scaled(target[left:right], taps[k], row[k:])
            for x in range(right, width):
                target[x] += taps[k] * row[mirror(x + k - radius, width)]


@kernel
def _across_rows(
    start: int, stop: int, source: Array, taps: Array, result: Array, length: int, rows_apart: int
) -> None:
    for y in range(start, stop):
        position = y // rows_apart % length
        result[y] = 0
        for k in range(len(taps)):
            steps = mirror(position + k - len(taps) // 2, length) - position
            _add_scaled(result[y], taps[k], source[y + steps * rows_apart])
