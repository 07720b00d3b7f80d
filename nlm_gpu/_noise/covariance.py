"""Works out from measured noise how any two pixels of a patch, or any two channels, share it."""

import functools
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._noise.basis import BAND_EDGES

_FREQUENCIES = 16  # Along each axis. No more lags are asked for.
_BAND_CENTRES = np.convolve([0, *BAND_EDGES, 0.9], [0.5, 0.5], "valid")
_LEAST_POWER = 1e-3  # Of the mean. It keeps a covariance positive definite.
_FITTING_STEPS = 4
_MOST_CORRELATION = 0.85  # Of neighbours. The fitted spectrum cannot be steeper.


class NoiseShape(NamedTuple):
    """The part of a `Noise` that does not depend on how strong it is."""

    spectrum: tuple[float, ...]  # Over sigma squared.
    correlation: tuple[float, ...]
    band_correlations: tuple[tuple[float, ...], ...]
    slice_axis: int | None = None  # The spectrum is that within the slices along this axis.

    def covariances(self, sides: Triple, mix: Array) -> Array:
        """At so many lags, in each channel after an orthogonal mix, over sigma squared."""
        return _covariances(self, sides, tuple(map(tuple, mix)))


@functools.lru_cache(maxsize=4)  # Every tile and frame asks for the same.
def _covariances(shape: NoiseShape, sides: Triple, rows: tuple[tuple[float, ...], ...]) -> Array:
    mix, steps = np.array(rows), [np.arange(side) for side in sides]
    shared = [
        channel_matrix(np.array(band)) if len(band) == len(mix) else np.eye(len(mix))
        for band in shape.band_correlations
    ]
    powers = np.einsum("b,mc,bcd,md->mb", shape.spectrum, mix, shared, mix)
    frequencies = [
        (np.arange(n) + 0.5) / n for n in (_FREQUENCIES if side > 1 else 1 for side in sides)
    ]
    waves = [
        np.cos(np.pi * np.multiply.outer(*pair)) for pair in zip(steps, frequencies, strict=True)
    ]
    covariances = []
    for bands in np.maximum(powers, _LEAST_POWER * powers.mean()):
        power = _fitted_power(bands, shape, frequencies)
        in_planes = waves[1] @ power @ waves[2].T
        covariances.append(np.tensordot(waves[0], in_planes, 1) / power.size)
    return np.stack(covariances)


def _fitted_power(bands: Array, shape: NoiseShape, frequencies: list[Array]) -> Array:
    """A smooth spectrum with these means in the bands, which falls along the correlated axes."""
    grid = np.meshgrid(*frequencies, indexing="ij")
    long_axes = [axis for axis in range(3) if len(frequencies[axis]) > 1] or [0]
    in_slice = [axis for axis in long_axes if axis != shape.slice_axis] or long_axes
    radii = np.sqrt(np.mean([grid[axis] ** 2 for axis in in_slice], axis=0))
    correlation = (0.0, *shape.correlation)[-3:]
    # The power exp(k cos f) gives neighbours a correlation of about r, for this k.
    bounded = np.clip(correlation, -_MOST_CORRELATION, _MOST_CORRELATION)
    slopes = bounded * (2 - bounded**2) / (1 - bounded**2)
    power = np.exp(sum(slopes[axis] * np.cos(np.pi * grid[axis]) for axis in long_axes))
    numbers = np.digitize(radii, BAND_EDGES).ravel()
    for _ in range(_FITTING_STEPS):
        filled = np.unique(numbers)
        means = np.bincount(numbers, power.ravel())[filled] / np.bincount(numbers)[filled]
        power *= np.exp(np.interp(radii, _BAND_CENTRES[filled], np.log(bands[filled] / means)))
    return power + _LEAST_POWER * power.mean()


def channel_matrix(with_next: Array) -> Array:
    """The correlations of all channels, from that of each with the next along the last axis."""
    count = with_next.shape[-1]
    matrix = np.ones((*with_next.shape, count))
    for channel in range(count - 1):
        chain = np.cumprod(with_next[..., channel:-1], axis=-1)
        matrix[..., channel, channel + 1 :] = matrix[..., channel + 1 :, channel] = chain
    if count == 3:
        matrix[..., 0, 2] = matrix[..., 2, 0] = with_next[..., 2]
    return matrix
