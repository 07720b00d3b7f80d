"""Takes weighted means over the channels and bins of each entry, in few calls of NumPy.

A small image spends more time on those calls than on its pixels. So all that judges noise works on
every entry of a batch at once, and its arrays start with the axes (entry, channel, bin).
"""

import numpy as np

from nlm_gpu._arrays import Array


def shares_of(weights: Array, axis: int | tuple[int, ...]) -> Array:
    """Weights that sum to 1 over these axes, or are all 0."""
    return weights / (np.add.reduce(weights, axis, keepdims=True) + 1e-300)


def over_bins(values: Array, shares: Array) -> Array:
    """The mean for each entry and channel."""
    means = shares[:, :, None] @ values.reshape(*shares.shape, -1)
    return means.reshape(*shares.shape[:2], *values.shape[3:])


def over_entry(values: Array, shares: Array) -> Array:
    """The mean for each entry."""
    shares = shares.reshape(len(shares), 1, -1)
    means = shares @ values.reshape(len(shares), shares.size // len(shares), -1)
    return means.reshape(-1, *values.shape[3:])


def side_by_side(shape: tuple[int, ...], *parts: Array) -> Array:
    """Join parts along their last axis, with the others broadcast to this shape."""
    joined, start = np.empty((*shape, sum(part.shape[-1] for part in parts))), 0
    for part in parts:
        joined[..., start : (start := start + part.shape[-1])] = part
    return joined


def within(values: Array, lowest: Array, highest: Array) -> Array:
    """As `np.clip`, in half its time."""
    return np.minimum(np.maximum(values, lowest), highest)
