"""Makes the pictures that the checks work on."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Weighting
from nlm_gpu._backends.primitives import Backend

SIGMA = 20.0
WEIGHTING = Weighting(SIGMA, plateau=1.0, own_weight=0.01, own_follows_best=True)


def clean_pattern(shape: tuple[int, ...]) -> Array:
    """Stripes and edges within 0 to 255."""
    phase = np.tensordot(0.5 + 0.2 * np.arange(len(shape)), np.indices(shape), 1)
    return 128 + 40 * np.sin(phase) + 50 * np.sign(np.cos(phase / 5))


def noisy_pattern(shape: tuple[int, ...]) -> Array:
    return clean_pattern(shape) + np.random.default_rng(0).normal(0, SIGMA, shape)


def noisy_planes(shape: tuple[int, ...], backend: Backend) -> Array:
    return backend.xp.asarray(noisy_pattern(shape).astype(backend.dtype))
