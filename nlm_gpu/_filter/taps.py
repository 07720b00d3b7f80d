"""Makes taps, which are the weights of a filter along one axis."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.primitives import Backend


def box_taps(size: int) -> tuple[float, ...]:
    return (1 / size,) * size


@functools.lru_cache(maxsize=64)
def gaussian_taps(size: int, rho: float) -> tuple[float, ...]:
    # The floor keeps the tails clear of float32's denormals, and of 0 * inf.
    taps = np.exp(-0.5 * np.minimum(np.abs(np.arange(size) - size // 2) / rho, 7) ** 2)
    return tuple((taps / taps.sum()).tolist())


def derivative_taps(scale: float, order: int) -> tuple[float, ...]:
    """A sampled derivative of a Gaussian that ignores a constant exactly."""
    radius = math.ceil((3 + order / 2) * scale)
    bell = np.array(gaussian_taps(2 * radius + 1, scale))
    hermite = np.polynomial.HermiteE.basis(order)(np.arange(-radius, radius + 1) / scale)
    taps = bell * hermite / scale**order
    return tuple((taps - bell * taps.sum() if order else taps).tolist())


def smooth(planes: Array, taps: Sequence[float], backend: Backend) -> Array:
    """An axis of one pixel would stay as it is, and is spared the work."""
    return backend.correlate(planes, {axis: taps for axis in (1, 2, 3) if planes.shape[axis] > 1})
