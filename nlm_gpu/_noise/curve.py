"""Measures the variance of white noise at each brightness, for the photon and Rician fits."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._noise.blocks import LEAST_BLOCKS, band_energy, flattest, sample_blocks

_MOST_POINTS = 16
_FLATTEST_SHARE = 0.3
_SLOW, _FAST = (0.0, 0.59), (0.59, 1.0)
_BLOCK_SIDE = {1: 32, 2: 8, 3: 4}  # By the number of axes longer than one pixel.


def fine_block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    side = _BLOCK_SIDE.get(sum(length > 1 for length in shape), 1)
    return tuple(min(side, length) for length in shape)


def noise_curve(channel: Sample) -> tuple[Array, Array]:
    """Means and variances, from the flat blocks at each brightness."""
    shape = fine_block_shape(channel.shape)
    blocks = sample_blocks(channel, shape)
    if len(blocks):
        highest = blocks.max(axis=1)
        varied = highest > blocks.min(axis=1)
        # Zeros are real counts, so only the top can be taken for clipped.
        unclipped = varied & (highest < highest.max())
        blocks = blocks[unclipped if int(unclipped.sum()) >= LEAST_BLOCKS else varied]
    if len(blocks) == 0:
        return np.zeros(0), np.zeros(0)

    blocks = blocks[np.argsort(blocks.mean(axis=1), kind="stable")]
    count = min(max(len(blocks) // (4 * LEAST_BLOCKS), 1), _MOST_POINTS)
    means, variances = [], []
    for n in range(count):
        alike = blocks[n * len(blocks) // count : (n + 1) * len(blocks) // count]
        flat = flattest(alike, band_energy(alike, shape, *_SLOW), _FLATTEST_SHARE)
        means.append(float(flat.mean()))
        variances.append(float(band_energy(flat, shape, *_FAST).mean()))
    return np.array(means), np.array(variances)
