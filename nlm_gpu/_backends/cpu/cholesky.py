"""Multiplies, factors and solves with matrices that fit the first cache.

A matrix is a flat array with its rows `pitch` apart. All work is done in *panels* of ROWS by
COLUMNS that stay in registers. So sizes are whole panels, and rows have room for one more.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.jit import helper
from nlm_gpu._backends.cpu.simd import LANES, store

# Ten registers keep two multipliers busy, and patches of 25, 49 and 125 pixels waste next to none.
ROWS, COLUMNS = 5 * LANES // 8, 16
load_columns, _panel = simd.define_load(COLUMNS), simd.define_registers(COLUMNS)


@helper
def _add_products(
    sums: Array,
    left: Array,
    first: int,
    across: int,
    along: int,
    right: Array,
    at: int,
    pitch: int,
    count: int,
) -> None:
    """To row r, add left[first + r * across + j * along] times row j of `right`, for each j."""
    for _ in range(count):
        row = load_columns(right, at)
        for r in range(ROWS):
            sums[r] = simd.multiply_add(row, left[np.uint64(first + r * across)], sums[r])
        first, at = first + along, at + pitch


@helper
def add_gram(base: Array, rows: Array, count: int, size: int, pitch: int, target: Array) -> None:
    """The upper triangle of `base` plus the outer product of each of `count` rows with itself."""
    for top in range(0, size, ROWS):
        for left in range(top, size, COLUMNS):
            sums = _panel(ROWS)
            _add_products(sums, rows, top, 1, pitch, rows, left, pitch, count)
            for r in range(ROWS):
                at = (top + r) * pitch + left
                store(target, at, sums[r] + load_columns(base, at))


@helper
def multiply(left: Array, size: int, pitch: int, right: Array, width: int, target: Array) -> None:
    for top in range(0, size, ROWS):
        for column in range(0, width, COLUMNS):
            sums = _panel(ROWS)
            _add_products(sums, left, top * pitch, pitch, 1, right, column, width, size)
            for r in range(ROWS):
                store(target, (top + r) * width + column, sums[r])


@helper
def factor(matrix: Array, size: int, pitch: int, floors: Array, inverses: Array) -> None:
    """Turn the upper triangle into U, where the matrix is Uᵀ diag(inverses) U.

    That is Cholesky's factor without its roots. No pivot may be less than its floor.
    """
    scaled = size * pitch  # The rows of U times their inverses, negated, are kept from here on.
    for top in range(0, size, ROWS):
        for left in range(top, size, COLUMNS):
            sums = _panel(ROWS)
            for r in range(ROWS):
                sums[r] = load_columns(matrix, (top + r) * pitch + left)
            _add_products(sums, matrix, scaled + top, 1, pitch, matrix, left, pitch, top)
            for r in range(ROWS):
                row = (top + r) * pitch
                for done in range(r):
                    share = matrix[np.uint64(scaled + (top + done) * pitch + top + r)]
                    sums[r] = simd.multiply_add(sums[done], share, sums[r])
                store(matrix, row + left, sums[r])
                at = np.uint64(top + r)
                if left == top:
                    inverses[at] = np.float32(1) / max(floors[at], matrix[np.uint64(row + top + r)])
                store(matrix, scaled + row + left, sums[r] * -inverses[at])


@helper
def solve(matrix: Array, size: int, pitch: int, inverses: Array, sides: Array, width: int) -> None:
    """Replace each column of `sides` by the solution, given what `factor` made."""
    scaled = size * pitch
    for top in range(0, size, ROWS):
        for left in range(0, width, COLUMNS):
            sums = _panel(ROWS)
            for r in range(ROWS):
                sums[r] = load_columns(sides, (top + r) * width + left)
            _add_products(sums, matrix, scaled + top, 1, pitch, sides, left, width, top)
            for r in range(ROWS):
                for done in range(r):
                    share = matrix[np.uint64(scaled + (top + done) * pitch + top + r)]
                    sums[r] = simd.multiply_add(sums[done], share, sums[r])
                store(sides, (top + r) * width + left, sums[r])
    for top in range(size - ROWS, -1, -ROWS):
        below = top + ROWS
        for left in range(0, width, COLUMNS):
            sums = _panel(ROWS)
            for r in range(ROWS):
                at = (top + r) * width + left
                sums[r] = load_columns(sides, at) * inverses[np.uint64(top + r)]
            first, last = scaled + top * pitch + size - 1, (size - 1) * width + left
            _add_products(sums, matrix, first, pitch, -1, sides, last, -width, size - below)
            for r in range(ROWS - 1, -1, -1):
                for done in range(r + 1, ROWS):
                    share = matrix[np.uint64(scaled + (top + r) * pitch + top + done)]
                    sums[r] = simd.multiply_add(sums[done], share, sums[r])
                store(sides, (top + r) * width + left, sums[r])
