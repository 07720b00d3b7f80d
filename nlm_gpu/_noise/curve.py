"""Measures how the variance of noise changes with brightness."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._noise.blocks import LEAST_BLOCKS, band_energy, flattest, sample_blocks
from nlm_gpu._noise.gaussian import FAST, SLOW, fine_block_shape

_MOST_POINTS = 16
_FLATTEST_SHARE = 0.3


def noise_curve(channel: Sample) -> tuple[Array, Array]:
    """Means and variances, on the host, from the flat blocks at each brightness."""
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

    blocks = blocks[namespace_of(blocks).argsort(blocks.mean(axis=1))]
    count = min(max(len(blocks) // (4 * LEAST_BLOCKS), 1), _MOST_POINTS)
    means, variances = [], []
    for n in range(count):
        alike = blocks[n * len(blocks) // count : (n + 1) * len(blocks) // count]
        flat = flattest(alike, band_energy(alike, shape, *SLOW), _FLATTEST_SHARE)
        means.append(float(flat.mean()))
        variances.append(float(band_energy(flat, shape, *FAST).mean()))
    return np.array(means), np.array(variances)
