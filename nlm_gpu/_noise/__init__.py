"""Estimates the level of noise."""

import math

from nlm_gpu._backends.interface import Array
from nlm_gpu._noise.residual import residual_variance
from nlm_gpu._noise.white import white_variance
from nlm_gpu._sampling import spaced_positions

ESTIMATORS = {"auto": white_variance, "residual": residual_variance}

_MOST_CHANNELS = 16


def estimate_noise(planes: Array, estimator: str = "auto") -> float:
    """The standard deviation, as the root mean square over the channels that are not blank."""
    (channels,) = spaced_positions([len(planes)], _MOST_CHANNELS)
    variances = [ESTIMATORS[estimator](planes[int(channel)]) for channel in channels]
    noisy = [variance for variance in variances if variance > 0]
    return math.sqrt(sum(noisy) / len(noisy)) if noisy else 0.0
