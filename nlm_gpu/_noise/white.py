"""Estimates the level of white noise.

The cosine transform of white noise has independent coefficients. So blocks can be chosen for their
quiet low frequencies, which picks out flat areas, without biasing the high ones, which are then
measured. The idea is Ponomarenko's.
"""

import functools

import numpy as np

from nlm_gpu._arrays import namespace_of
from nlm_gpu._backends.interface import Array
from nlm_gpu._noise.blocks import LEAST_BLOCKS, sample_blocks, usable

_BLOCK_SIDE = {1: 32, 2: 8, 3: 4}  # By the number of axes longer than one pixel.
_FLATTEST_SHARE = 0.1


def white_variance(volume: Array) -> float:
    xp = namespace_of(volume)
    side = _BLOCK_SIDE.get(sum(length > 1 for length in volume.shape), 1)
    block_shape = tuple(min(side, length) for length in volume.shape)
    blocks = usable(sample_blocks(volume, block_shape))
    if len(blocks) == 0:
        return 0.0

    low, high = (xp.asarray(basis) for basis in _cosine_bases(block_shape))
    blocks = blocks - blocks[:, :1]
    count = max(round(_FLATTEST_SHARE * len(blocks)), LEAST_BLOCKS)
    flattest = xp.argsort(((blocks @ low) ** 2).sum(axis=1))[:count]
    energies = xp.sort(((blocks[flattest] @ high) ** 2).mean(axis=1))
    # The median resists stray detail; this is its ratio to the mean for a chi-squared variable.
    return float(energies[len(energies) // 2] / (1 - 2 / (9 * high.shape[1])) ** 3)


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
