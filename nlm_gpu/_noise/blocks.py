"""Small blocks from all over an image, in which noise is measured."""

import math

import numpy as np

from nlm_gpu._arrays import namespace_of
from nlm_gpu._backends.interface import Array
from nlm_gpu._sampling import spaced_positions

LEAST_BLOCKS = 32
_BLOCKS = 2**13


def sample_blocks(volume: Array, block_shape: tuple[int, ...]) -> Array:
    """One block a row."""
    xp = namespace_of(volume)
    room = [length - side + 1 for length, side in zip(volume.shape, block_shape, strict=True)]
    z, y, x = (
        xp.asarray(np.add.outer(starts, np.arange(side)))
        for starts, side in zip(spaced_positions(room, _BLOCKS), block_shape, strict=True)
    )
    blocks = volume[z[:, None, None, :, None, None], y[:, None, None, :, None], x[:, None, None, :]]
    return blocks.astype(np.float64).reshape(-1, math.prod(block_shape))


def usable(blocks: Array) -> Array:
    """Drop the blocks in which noise is missing or cut short, as long as enough others remain."""
    xp = namespace_of(blocks)
    blocks = blocks[xp.isfinite(blocks).all(axis=1)]
    if len(blocks) == 0:
        return blocks
    lowest, highest = blocks.min(axis=1), blocks.max(axis=1)
    varied = highest > lowest
    unclipped = varied & (lowest > lowest.min()) & (highest < highest.max())
    return blocks[unclipped if int(unclipped.sum()) >= LEAST_BLOCKS else varied]
