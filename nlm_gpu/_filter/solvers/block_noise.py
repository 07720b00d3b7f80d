"""Projects the noise's autocovariance on the DCT blocks of each level of the refinement."""

import functools
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends.refinement import Pyramid, cosines
from nlm_gpu._filter.default import NOISE_STEPS
from nlm_gpu._filter.part import Correlation

_LAGS = 2  # The autocovariance is known over so many blocks.
_WHITE_FLOOR = 0.01  # Of the mean variance, since the measured spectrum is coarse.
_LARGEST_LOG_RATIO = 3


class BlockNoise(NamedTuple):
    """The noise over sigma, as (level, channel, 1, 1, coefficient)."""

    deviations: Array
    inputs: Array  # What the networks are told of each coefficient, along one more axis.


def block_noise(
    correlation: Correlation | None, noise_class: int, pyramid: Pyramid, channels: int
) -> BlockNoise:
    lags = _lags(pyramid.sides)
    functions = _autocorrelations(pyramid.sides, pyramid.levels)
    covariances = np.eye(1, functions.shape[1]).repeat(channels, axis=0)
    if correlation:
        covariances = correlation(lags, cosines(channels)).reshape(channels, -1)
    variances = (covariances @ functions).clip(0)
    variances += _WHITE_FLOOR * variances.mean(axis=-1, keepdims=True)

    frequencies = np.indices(pyramid.sides).reshape(3, -1) / pyramid.sides[2]
    radii = np.linalg.norm(frequencies, axis=0)
    inputs = np.broadcast_arrays(
        1,
        radii,
        np.sqrt(radii),
        radii - frequencies.max(axis=0),  # How oblique the wave is.
        np.count_nonzero(frequencies, axis=0) == 1,
        (np.log(variances / functions[:, :1]) / 2).clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO),
        (covariances[:, 1:].max(axis=1, keepdims=True) / covariances[:, :1]).clip(0),
        correlation is None,
        *(noise_class > np.arange(len(NOISE_STEPS))),
    )
    return BlockNoise(
        *(one[:, :, None, None] for one in (np.sqrt(variances), np.stack(inputs, -1)))
    )


def _lags(sides: Triple) -> Triple:
    z, y, x = (_LAGS * side if side > 1 else 1 for side in sides)
    return z, y, x


@functools.cache
def _autocorrelations(sides: Triple, levels: int) -> Array:
    """Of each basis function in pixels, as (level, lag, coefficient). Opposite lags are added."""

    def along(side: int, lags: int, level: int) -> Array:
        stretch = 2**level if side > 1 else 1
        waves = np.pad(cosines(side).repeat(stretch, axis=1) / stretch, [(0, 0), (0, lags)])
        return np.array(
            [(waves * np.roll(waves, n, 1)).sum(1) * (1 + bool(n)) for n in range(lags)]
        )

    return np.array(
        [
            functools.reduce(np.kron, map(along, sides, _lags(sides), [level] * 3))
            for level in range(levels)
        ]
    )
