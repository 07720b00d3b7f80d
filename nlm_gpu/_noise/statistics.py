"""Takes small blocks from all over an image, and has a backend boil them down to a table."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.kinds import move_to
from nlm_gpu._arrays.samples import Sample, levels_of, sorted_values, spaced_positions
from nlm_gpu._backends.interface import Backend
from nlm_gpu._noise.basis import block_basis, block_sides

_PIXELS = 2**19  # In all the blocks of one channel.
_LEAST_SPACING = 4  # Closer blocks would tell nothing new.
_ROUNDING = 1e-6  # Of the span.
_CODEC_BLOCK, _GOLDEN = 8, 0.618


class Statistics(NamedTuple):
    """These are all that is known of an image when its noise is judged. They are on the host."""

    table: Array  # (channel, bin, column), of (pixel - origin) / unit; see `block_table.py`.
    sides: Triple  # Of a block.
    origin: float
    unit: float
    repeats: list[Array]  # For each, the table of the channels and then of their differences.


def block_grid(shape: Triple) -> Sequence[Array]:
    """For each axis, the first position of every block, then the second of each, and so on."""
    sides = block_sides(shape)
    room = tuple(length - side + 1 for length, side in zip(shape, sides, strict=True))
    count = math.prod(math.ceil(places / _LEAST_SPACING) for places in room)
    starts = spaced_positions(room, min(count, _PIXELS // math.prod(sides)))
    pairs = zip(sides, map(_staggered, starts), strict=True)
    return [np.add.outer(range(side), at).ravel() for side, at in pairs]


def _staggered(starts: Array) -> Array:
    """Even steps could fall in with the grid of a codec, and then a crop would change everything.

    Each start moves towards the middle, so a flip still maps them onto themselves.
    """
    numbers, room = np.arange(len(starts)), min(np.ptp(starts) // len(starts) + 1, _CODEC_BLOCK)
    moves = np.minimum(numbers, numbers[::-1]) * _GOLDEN % 1 * room
    return starts + np.sign(numbers[::-1] - numbers) * moves.astype(np.int64)


def blocks_of(image: Sample, origin: float, unit: float, backend: Backend) -> Array:
    """As the primitive takes them: (channel, pixel, block)."""
    sides, grid = block_sides(image.shape), move_to(backend.xp, image.take(block_grid(image.shape)))
    counts = [length // side for length, side in zip(grid.shape[1:], sides, strict=True)]
    grid = grid.reshape(len(grid), *(n for pair in zip(sides, counts, strict=True) for n in pair))
    is_short = grid.dtype.itemsize <= 2  # Such integers are exact in any float.
    blocks = grid.transpose(0, 1, 3, 5, 2, 4, 6).astype(
        backend.dtype if is_short else float, order="C"
    )
    with np.errstate(over="ignore"):  # What overflows is then left out.
        blocks -= origin
        blocks /= unit
        return blocks.astype(backend.dtype, copy=False).reshape(len(grid), math.prod(sides), -1)


def measure_statistics(image: Sample, backend: Backend) -> Statistics:
    """Each channel's partner is the next, and that of the last is the first."""
    values, is_grey = sorted_values(image)
    levels, basis = levels_of(values, is_grey), block_basis(block_sides(image.shape))
    origin, unit = levels.median, levels.span or abs(levels.median) or 1.0
    channels = slice(1 if levels.is_grey else None)  # Copies of a channel are no more evidence.
    blocks = blocks_of(image, origin, unit, backend)[channels]
    lowest, highest = ((float(values[end]) - origin) / unit for end in (0, -1))
    limits = lowest + _ROUNDING, highest - _ROUNDING
    tables = [backend.block_statistics(blocks, basis, 1, limits)]
    for repeat in image.repeats:
        with np.errstate(invalid="ignore", over="ignore"):
            both = backend.xp.concatenate(
                [blocks, blocks - blocks_of(repeat, origin, unit, backend)[channels]]
            )
        tables.append(backend.block_statistics(both, basis, len(blocks), limits))
    table, *repeats = (move_to(np, one).astype(np.float64) for one in tables)
    return Statistics(table, basis.sides, origin, unit, repeats)
