"""Estimates the level of white noise.

The cosine transform of white noise has independent coefficients. So blocks can be chosen for their
quiet low frequencies, which picks out flat areas, without biasing the high ones, which are then
measured. The idea is Ponomarenko's.
"""

import functools
import math

import numpy as np

from nlm_gpu._arrays import namespace_of
from nlm_gpu._backends.interface import Array
from nlm_gpu._sampling import spaced_positions

_BLOCK_SIDE = {1: 32, 2: 8, 3: 4}  # By the number of axes longer than one pixel.
_BLOCKS = 2**13
_FLATTEST_SHARE = 0.1
_LEAST_BLOCKS = 32
_MOST_CHANNELS = 16


def estimate_noise(planes: Array) -> float:
    """The standard deviation, as the root mean square over the channels that are not blank."""
    (channels,) = spaced_positions([len(planes)], _MOST_CHANNELS)
    variances = [_noise_variance(planes[int(channel)]) for channel in channels]
    noisy = [variance for variance in variances if variance > 0]
    return math.sqrt(sum(noisy) / len(noisy)) if noisy else 0.0


def _noise_variance(volume: Array) -> float:
    xp = namespace_of(volume)
    side = _BLOCK_SIDE.get(sum(length > 1 for length in volume.shape), 1)
    block_shape = tuple(min(side, length) for length in volume.shape)
    blocks = _usable(_sample_blocks(volume, block_shape))
    if len(blocks) == 0:
        return 0.0

    low, high = (xp.asarray(basis) for basis in _cosine_bases(block_shape))
    blocks = blocks - blocks[:, :1]
    count = max(round(_FLATTEST_SHARE * len(blocks)), _LEAST_BLOCKS)
    flattest = xp.argsort(((blocks @ low) ** 2).sum(axis=1))[:count]
    energies = xp.sort(((blocks[flattest] @ high) ** 2).mean(axis=1))
    # The median resists stray detail; this is its ratio to the mean for a chi-squared variable.
    return float(energies[len(energies) // 2] / (1 - 2 / (9 * high.shape[1])) ** 3)


def _sample_blocks(volume: Array, block_shape: tuple[int, ...]) -> Array:
    """One block a row."""
    xp = namespace_of(volume)
    room = [length - side + 1 for length, side in zip(volume.shape, block_shape, strict=True)]
    z, y, x = (
        xp.asarray(np.add.outer(starts, np.arange(side)))
        for starts, side in zip(spaced_positions(room, _BLOCKS), block_shape, strict=True)
    )
    blocks = volume[z[:, None, None, :, None, None], y[:, None, None, :, None], x[:, None, None, :]]
    return blocks.astype(np.float64).reshape(-1, math.prod(block_shape))


def _usable(blocks: Array) -> Array:
    """Drop the blocks in which noise is missing or cut short, as long as enough others remain."""
    xp = namespace_of(blocks)
    blocks = blocks[xp.isfinite(blocks).all(axis=1)]
    if len(blocks) == 0:
        return blocks
    lowest, highest = blocks.min(axis=1), blocks.max(axis=1)
    varied = highest > lowest
    unclipped = varied & (lowest > lowest.min()) & (highest < highest.max())
    return blocks[unclipped if int(unclipped.sum()) >= _LEAST_BLOCKS else varied]


@functools.cache
def _cosine_bases(block_shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The orthonormal cosines but the constant one, as columns: the slower ones, the faster."""
    basis, frequency = np.ones((1, 1)), np.zeros(1)
    for side in block_shape:
        cosines = np.cos(np.pi * np.outer(np.arange(side) + 0.5, np.arange(side)) / side)
        basis = np.kron(basis, cosines / np.linalg.norm(cosines, axis=0))
        frequency = np.add.outer(frequency, np.arange(side) / side).ravel()
    fast = frequency >= 0.6 * frequency.max()
    return basis[:, ~fast & (frequency > 0)], basis[:, fast]
