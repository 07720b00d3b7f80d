"""Separable filtering."""

import math
from collections.abc import Sequence

import numpy as np

from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import kernel
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs
from nlm_gpu._backends.cpu.simd import LANES
from nlm_gpu._backends.cpu.tile import load_mirrored, mirror
from nlm_gpu._backends.interface import Array

_ELEMENTS_PER_JOB = 2**18


def correlate_jobs(planes: Array, taps: Sequence[float], axis: int, result: Array) -> list[Job]:
    width = planes.shape[-1]
    rows, per_job = planes.size // width, _ELEMENTS_PER_JOB // width
    rows_apart = math.prod(planes.shape[axis + 1 : -1]) if axis < planes.ndim - 1 else 0
    arguments = (planes.reshape(rows, width), np.array(taps, "f4"), result.reshape(rows, width))
    return ranged_jobs(_correlate, rows, per_job, *arguments, planes.shape[axis], rows_apart)


@kernel
def _correlate(
    start: int, stop: int, source: Array, taps: Array, result: Array, length: int, rows_apart: int
) -> None:
    """Along an axis of this length whose steps are so many rows apart; 0 is along the rows."""
    width, radius = source.shape[1], len(taps) // 2
    for y in range(start, stop):
        position = y // max(rows_apart, 1) % length
        for x in range(0, width, LANES):
            total = simd.splat(0)
            for k in range(len(taps)):
                row, column = y, x + k - radius
                if rows_apart:
                    row += (mirror(position + k - radius, length) - position) * rows_apart
                    column = x
                total = simd.multiply_add(
                    load_mirrored(source, row * width, column, width), taps[k], total
                )
            simd.store_first(result, y * width + x, total, width - x)
