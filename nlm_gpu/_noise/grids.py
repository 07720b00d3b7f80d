"""Chooses where an item is sampled: the blocks of the estimate, and the mosaic of the check.

Blocks lie within a slice, and any axis of a volume may be the one that numbers its slices. Grids
along z, y and x are given after that axis has changed places with z. A flip or a transposition
maps every grid onto itself, and so changes no statistic.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import Geometry, with_z
from nlm_gpu._arrays.samples import spaced_positions

BLOCK_SIDE, _SIDE_IN_A_ROW = 12, 32
COARSE_STRIDE = 3  # At the coarse scale, blocks take one pixel in so many.
_BLOCKS_IN_AN_IMAGE, _BLOCKS_IN_A_VOLUME, _SLICES = 1521, 784, 16
_LEAST_SPACING = 4  # Closer blocks would tell nothing new.
_CODEC_BLOCK, _GOLDEN = 8, 0.618

CELL_SIDE = 8
_TILE_SIDE, _MOSAIC_SIDE, _MOSAIC_DEPTH = 32, 128, 6
_FEW_CHANNELS = 4  # With more, or in a volume, the mosaic is half as wide.


class BlockGrid(NamedTuple):
    """The blocks that lie in the slices along one axis, with positions as (block, pixel)."""

    axis: int
    slices: Array
    next_slices: Array  # For each, its neighbour on the side of the middle.
    fine: tuple[Array, Array]  # Along y and x.
    coarse: tuple[Array, Array]

    @property
    def sides(self) -> Triple:
        return 1, self.fine[0].shape[1], self.fine[1].shape[1]


@functools.lru_cache(maxsize=4)
def block_grids(shape: Triple) -> list[BlockGrid]:
    """Return one for each axis whose slices hold a block, or else one for the shortest axis."""
    axes = [axis for axis in range(3) if min(with_z(shape, axis)[1:]) >= BLOCK_SIDE]
    if shape[0] == 1 or not axes:
        axes = [shape.index(min(shape))]
    return [_block_grid(axis, *with_z(shape, axis)) for axis in axes]


def _block_grid(axis: int, depth: int, *plane: int) -> BlockGrid:
    (slices,) = spaced_positions((depth,), _SLICES)
    if depth > 1:
        slices = slices[2 * slices != depth - 1]
    next_slices = slices + np.sign(depth - 1 - 2 * slices)

    sides = [min(BLOCK_SIDE if min(plane) > 1 else _SIDE_IN_A_ROW, length) for length in plane]
    room = tuple(length - side + 1 for length, side in zip(plane, sides, strict=True))
    distinct = math.prod(math.ceil(places / _LEAST_SPACING) for places in room)
    wanted = _BLOCKS_IN_A_VOLUME // len(slices) if depth > 1 else _BLOCKS_IN_AN_IMAGE
    starts = list(map(_staggered, spaced_positions(room, min(distinct, wanted))))
    fine_y, fine_x = map(np.add.outer, starts, map(np.arange, sides))
    coarse_y, coarse_x = map(_spread_out, starts, sides, plane)
    return BlockGrid(
        axis, slices[:, None], next_slices[:, None], (fine_y, fine_x), (coarse_y, coarse_x)
    )


def _staggered(starts: Array) -> Array:
    """Even steps could fall in with the grid of a codec, and then a crop would change everything.

    Each start moves towards the middle, so a flip still maps them onto themselves.
    """
    numbers, room = np.arange(len(starts)), min(np.ptp(starts) // len(starts) + 1, _CODEC_BLOCK)
    moves = np.minimum(numbers, numbers[::-1]) * _GOLDEN % 1 * room
    return starts + np.sign(numbers[::-1] - numbers) * moves.astype(np.int64)


def _spread_out(starts: Array, side: int, length: int) -> Array:
    """Return blocks with the same middles that skip pixels, if the axis has room for them."""
    stride = COARSE_STRIDE if COARSE_STRIDE * (side - 1) < length else 1
    extent = stride * (side - 1) + 1
    firsts = np.unique((starts - (extent - side) // 2).clip(0, length - extent))
    return np.add.outer(firsts, stride * np.arange(side))


@functools.lru_cache(maxsize=4)
def mosaic_grid(geometry: Geometry, axis: int) -> Sequence[Array]:
    """Return the positions of some tiles in the middle slices. They make whole cells."""
    depth, height, width = with_z(geometry.shape, axis)
    side = _MOSAIC_SIDE // 2 if depth > 1 or geometry.channels > _FEW_CHANNELS else _MOSAIC_SIDE
    slices = min(depth, _MOSAIC_DEPTH - depth % 2)
    return (
        np.arange(slices) + (depth - slices) // 2,
        _tiles(height, side * max(side // width, 1)),
        _tiles(width, side * max(side // height, 1)),
    )


def _tiles(length: int, most: int) -> Array:
    if length < CELL_SIDE:
        return np.arange(length)
    if length <= most:
        half = np.arange(length // CELL_SIDE * CELL_SIDE // 2) + length % CELL_SIDE // 2
    else:
        count = most // _TILE_SIDE
        starts = (2 * np.arange(count // 2) + 1) * length // (2 * count) - _TILE_SIDE // 2
        half = np.add.outer(starts, range(_TILE_SIDE)).ravel()
    return np.concatenate([half, length - 1 - half[::-1]])


def grids_read(geometry: Geometry) -> Iterator[Sequence[Array]]:
    """Yield all that the estimate and its check may read, along the item's own z, y and x."""
    for axis, slices, next_slices, fine, coarse in block_grids(geometry.shape):
        for grid in ((slices, *fine), (next_slices, *coarse), mosaic_grid(geometry, axis)):
            yield with_z([positions.ravel() for positions in grid], axis)
