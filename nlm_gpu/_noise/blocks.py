"""Takes small blocks from an image, for the photon, Rician and residual estimates, on the host.

These fit the few parameters of a named model of white noise, and use nothing that was learned.

The cosine transform of Gaussian noise has nearly independent coefficients. So blocks can be chosen
for a quiet band, which picks out flat areas, without biasing another band that is then measured.
The idea is Ponomarenko's.
"""

import functools
import math

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.samples import Sample, spaced_positions

LEAST_BLOCKS = 32
_BLOCKS = 2**13
# A larger one wakes the threads of BLAS, which then spin on the cores that the filter needs.
_LARGEST_PRODUCT = 2**18
_MOST_POINTS, _FLATTEST_SHARE = 16, 0.3
_SLOW, _FAST = (0.0, 0.59), (0.59, 1.0)  # Of the highest frequency.
_BLOCK_SIDE = {1: 32, 2: 8, 3: 4}  # By the number of axes longer than one pixel.
_BLANK_SHARE = 0.9  # Of a block's pixels, that equal one of its corners.


def block_positions(shape: tuple[int, ...], block_shape: tuple[int, ...]) -> list[Array]:
    """For each axis, the positions of one block after another."""
    room = [length - side + 1 for length, side in zip(shape, block_shape, strict=True)]
    starts = spaced_positions(tuple(room), _BLOCKS)
    return [np.add.outer(at, range(n)).ravel() for at, n in zip(starts, block_shape, strict=True)]


def sample_blocks(channel: Sample, block_shape: tuple[int, ...]) -> Array:
    """One block a row, without those that have missing pixels."""
    (grid,) = channel.take(block_positions(channel.shape, block_shape))
    depth, height, width = block_shape
    blocks = grid.reshape(-1, depth, grid.shape[1] // height, height, grid.shape[2] // width, width)
    blocks = blocks.transpose(0, 2, 4, 1, 3, 5).reshape(-1, math.prod(block_shape))
    if channel.planes.dtype.kind != "f":
        return blocks
    return blocks[np.isfinite(blocks).all(axis=1)]


def without_blank_or_clipped(blocks: Array) -> Array:
    """Noise is absent or cut short in those. Clipped ones stay if too few others would."""
    if len(blocks) == 0:
        return blocks
    lowest, highest = blocks.min(axis=1), blocks.max(axis=1)
    # A block that straddles the edge of a blank area has many pixels equal to one of its corners.
    like_corners = (blocks == blocks[:, :1]) | (blocks == blocks[:, -1:])
    blank = like_corners.sum(axis=1, dtype=np.uint16) > _BLANK_SHARE * blocks.shape[1]
    varied = highest > lowest
    whole = varied & ~blank & (lowest > lowest.min()) & (highest < highest.max())
    return blocks[whole if int(whole.sum()) >= LEAST_BLOCKS else varied]


def fine_block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    side = _BLOCK_SIDE.get(sum(length > 1 for length in shape), 1)
    return tuple(min(side, length) for length in shape)


def flat_block_moments(channel: Sample) -> tuple[Array, Array]:
    """Return the mean and the variance of the flat blocks at each brightness."""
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
        flattest_first = np.argsort(_band_energy(alike, shape, *_SLOW), kind="stable")
        flat = alike[flattest_first[: max(round(_FLATTEST_SHARE * len(alike)), LEAST_BLOCKS)]]
        means.append(float(flat.mean()))
        variances.append(float(_band_energy(flat, shape, *_FAST).mean()))
    return np.array(means), np.array(variances)


def _band_energy(blocks: Array, block_shape: tuple[int, ...], low: float, high: float) -> Array:
    """Return each block's mean squared coefficient between these frequencies."""
    floats = np.result_type(blocks.dtype, np.float32)
    basis = _band_basis(block_shape, low, high).astype(floats)
    rows = _LARGEST_PRODUCT // max(basis.size, 1)
    parts = (blocks[start : start + rows] for start in range(0, len(blocks), rows))
    coefficients = np.concatenate([(part - part[:, :1].astype(floats)) @ basis for part in parts])
    return (coefficients**2).sum(axis=1) / max(basis.shape[1], 1)


@functools.lru_cache(maxsize=64)
def _band_basis(block_shape: tuple[int, ...], low: float, high: float) -> Array:
    """Orthonormal cosines, as columns; never the constant one."""
    basis, frequency = np.ones((1, 1)), np.zeros(1)
    for side in block_shape:
        cosines = np.cos(np.pi * np.outer(np.arange(side) + 0.5, np.arange(side)) / side)
        basis = np.kron(basis, cosines / np.linalg.norm(cosines, axis=0))
        frequency = np.add.outer(frequency, np.arange(side) / side).ravel()
    top = frequency.max() * (1 + 1e-9)
    return basis[:, (frequency > low * top) & (frequency <= high * top)]
