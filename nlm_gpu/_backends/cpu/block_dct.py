"""Takes blocks of 8x8 or 4x4x4 pixels to their DCT coefficients and back, one block in each lane.

A *slot* of the scratch array holds a vector for each coefficient. A block is read and written in
*runs* of four pixels along x.
"""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import shuffles, simd
from nlm_gpu._backends.cpu.jit import helper
from nlm_gpu._backends.cpu.shuffles import RUN
from nlm_gpu._backends.cpu.simd import LANES, load, multiply_add, store
from nlm_gpu._backends.refinement import COEFFICIENTS, cosines

SLOT = (COEFFICIENTS + 1) * LANES  # The spare vector keeps slots out of each other's cache sets.
_ODD = cosines(8)[1::2, :4].astype(np.float32)  # It is symmetric.
_NEAR, _FAR = cosines(4)[1, :2].tolist()
_HALF_POWER = 0.5**0.5


@helper
def read_blocks(
    planes: Array, first: int, corners: Array, runs: Array, scratch: Array, slot: int
) -> None:
    for n in range(COEFFICIENTS // RUN):
        pixels = simd.registers(RUN)
        for k in range(RUN):
            pixels[k] = shuffles.load_runs(planes, first + runs[n], corners, k)
        shuffles.transpose_runs(pixels)
        for k in range(RUN):
            store(scratch, slot + (RUN * n + k) * LANES, pixels[k])


@helper
def add_blocks(
    scratch: Array, slot: int, taper: Array, planes: Array, first: int, corners: Array, runs: Array
) -> None:
    """Going backwards, a pixel gets its blocks in the order of their corners, in any lanes."""
    for n in range(COEFFICIENTS // RUN - 1, -1, -1):
        pixels, at = simd.registers(RUN), first + runs[n]
        for k in range(RUN):
            pixels[k] = load(scratch, slot + (RUN * n + k) * LANES) * taper[np.uint64(RUN * n + k)]
        shuffles.transpose_runs(pixels)
        for k in range(RUN):
            total = shuffles.load_runs(planes, at, corners, k) + pixels[k]
            shuffles.store_runs(planes, at, corners, k, total)


@helper
def transform(scratch: Array, slot: int, lines: Array, is_cube: bool) -> None:
    """`lines` has the start and the step of each line of a block, along one axis after another."""
    for n in range(len(lines)):
        at, step = slot + lines[n, 0], lines[n, 1]
        if is_cube:
            _store_four(scratch, at, step, _forward(_load_four(scratch, at, step), 1.0))
            continue
        (a, b, c, d), (h, g, f, e) = (
            _load_four(scratch, at, step),
            _load_four(scratch, at + 7 * step, -step),
        )
        _store_four(scratch, at, 2 * step, _forward((a + h, b + g, c + f, d + e), _HALF_POWER))
        _store_four(scratch, at + step, 2 * step, _odd_part((a - h, b - g, c - f, d - e)))
    store(scratch, slot, simd.splat(0))


@helper
def transform_back(scratch: Array, slot: int, lines: Array, is_cube: bool) -> None:
    for n in range(len(lines)):
        at, step = slot + lines[n, 0], lines[n, 1]
        if is_cube:
            _store_four(scratch, at, step, _inverse(_load_four(scratch, at, step), 1.0))
            continue
        a, b, c, d = _inverse(_load_four(scratch, at, 2 * step), _HALF_POWER)
        e, f, g, h = _odd_part(_load_four(scratch, at + step, 2 * step))
        _store_four(scratch, at, step, (a + e, b + f, c + g, d + h))
        _store_four(scratch, at + 7 * step, -step, (a - e, b - f, c - g, d - h))


@helper
def add_neighbours(scratch: Array, source: int, target: int, lines: Array, is_cube: bool) -> None:
    """Sum each coefficient with those around it. The first and the last of a line count twice."""
    for n in range(len(lines)):
        at, step = lines[n, 0], lines[n, 1]
        start = at + (source if step == LANES else target)
        a, b, c, d = _load_four(scratch, start, step)
        first, second, after = a + b, c + d, d
        if not is_cube:
            after, f, g, h = _load_four(scratch, start + 4 * step, step)
            third, last = after + f, g + h
            _store_four(
                scratch, target + at + 4 * step, step, (d + third, third + g, f + last, last + h)
            )
        _store_four(scratch, target + at, step, (a + first, first + c, b + second, second + after))


def lines_of(sides: tuple[int, ...]) -> Array:
    places = LANES * np.arange(COEFFICIENTS).reshape(sides)
    along = (
        np.moveaxis(places, axis, -1).reshape(-1, sides[axis])
        for axis in (2, 1, 0)
        if sides[axis] > 1
    )
    return np.array([(line[0], line[1] - line[0]) for lines in along for line in lines])


@helper
def _forward(values: Any, gain: float) -> Any:
    a, b, c, d = values
    outer, inner, far, near = a + d, b + c, a - d, b - c
    return (
        (outer + inner) * (gain / 2),
        multiply_add(far, gain * _NEAR, near * (gain * _FAR)),
        (outer - inner) * (gain / 2),
        multiply_add(far, gain * _FAR, near * (-gain * _NEAR)),
    )


@helper
def _inverse(values: Any, gain: float) -> Any:
    a, b, c, d = values
    mean = a * (gain / 2)
    outer, inner = multiply_add(c, gain / 2, mean), multiply_add(c, -gain / 2, mean)
    far = multiply_add(b, gain * _NEAR, d * (gain * _FAR))
    near = multiply_add(b, gain * _FAR, d * (-gain * _NEAR))
    return outer + far, inner + near, inner - near, outer - far


@helper
def _odd_part(values: Any) -> Any:
    (a, b, c, d), sums = values, simd.registers(4)
    for k in range(4):
        total = multiply_add(b, _ODD[k, 1], a * _ODD[k, 0])
        sums[k] = multiply_add(d, _ODD[k, 3], multiply_add(c, _ODD[k, 2], total))
    return sums[0], sums[1], sums[2], sums[3]


@helper
def _load_four(scratch: Array, at: int, step: int) -> Any:
    return (
        load(scratch, at),
        load(scratch, at + step),
        load(scratch, at + 2 * step),
        load(scratch, at + 3 * step),
    )


@helper
def _store_four(scratch: Array, at: int, step: int, values: Any) -> None:
    store(scratch, at, values[0])
    store(scratch, at + step, values[1])
    store(scratch, at + 2 * step, values[2])
    store(scratch, at + 3 * step, values[3])
