"""Takes weighted means over the bins and channels of every item of a batch at once.

A small image spends more time on calls of NumPy than on its pixels. So the arrays of the estimate
hold a whole batch, and start with the axes (item, channel, bin).
"""

import numpy as np

from nlm_gpu._arrays import Array

CHANNEL, BIN = 1, 2
TINY = 1e-30  # Keeps a divisor or a logarithm's argument from 0.


def shares_of(weights: Array, axis: int | tuple[int, ...]) -> Array:
    """Return weights that sum to 1 over these axes. If all are 0, they become equal."""
    return (weights + TINY) / np.add.reduce(weights + TINY, axis, keepdims=True)


def over_bins(values: Array, weights: Array) -> Array:
    """Return the weighted mean for each item and channel."""
    means = shares_of(weights, BIN)[:, :, None] @ values.reshape(*weights.shape, -1)
    return means.reshape(*weights.shape[:BIN], *values.shape[weights.ndim :])


def over_item(values: Array, weights: Array) -> Array:
    """Return the weighted mean for each item, over all the other axes of the weights."""
    items, others = weights.shape[0], values.shape[weights.ndim :]
    shares = shares_of(weights.reshape(items, 1, -1), -1)
    return (shares @ values.reshape(items, shares.shape[-1], -1)).reshape(items, *others)


def mean(values: Array, axis: int, keepdims: bool = False) -> Array:
    """As NumPy's, without the overhead that outweighs so few values."""
    return values.sum(axis, keepdims=keepdims) / values.shape[axis]


def deviation(values: Array, axis: int, keepdims: bool = False) -> Array:
    return np.sqrt(mean((values - mean(values, axis, True)) ** 2, axis, keepdims))


def side_by_side(shape: tuple[int, ...], *parts: Array) -> Array:
    """Join parts along their last axis, with the others broadcast to this shape."""
    joined, start = np.empty((*shape, sum([part.shape[-1] for part in parts]))), 0
    for part in parts:
        joined[..., start : start + part.shape[-1]] = part
        start += part.shape[-1]
    return joined
