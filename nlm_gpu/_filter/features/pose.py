"""Finds a scale and an orientation for every pixel, in the manner of SIFT.

SIFT takes the peak of the scale-normalised Laplacian at a keypoint. At just any pixel of a noisy
image that peak jumps about, so the response is pooled over a neighbourhood and the levels are
blended by it instead of one being picked.
"""

import math

from nlm_gpu._arrays import Array
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._filter.taps import derivative_taps, smooth

LEVELS = 4
LEVEL_RATIO = 2**0.5
POSE_HALO = 40  # The coarsest Laplacian and its pooling.

_FINEST_BLOB = 1.6  # The Gaussians' widths at level 0, in pixels.
_BLOB_POOLING = 1.5
# With the usual power of 2 a sharp edge answers at every scale; with less, at the finest.
_NORMALISATION = 1.2
_GRADIENT_SCALE = 1.0
_TENSOR_POOLING = 1.5
_SHARPNESS = 8  # How strongly the level with the largest response prevails.


def find_levels(grey: Array, backend: Backend) -> Array:
    """From 0 to LEVELS - 1, not in whole numbers."""
    xp, responses = backend.xp, []
    for level in range(LEVELS):
        scale = _FINEST_BLOB * LEVEL_RATIO**level
        laplacian = _derive(grey, scale, 2, 0, backend) + _derive(grey, scale, 0, 2, backend)
        pooling = derivative_taps(_BLOB_POOLING * scale, 0)
        responses.append(smooth(xp.abs(laplacian), pooling, backend) * scale**_NORMALISATION)
    votes = xp.concatenate(responses)
    votes /= xp.maximum(votes.max(axis=0), 1e-30)
    votes = votes**_SHARPNESS
    return sum(level * votes[level] for level in range(LEVELS)) / xp.maximum(votes.sum(axis=0), 1)


def find_angles(grey: Array, levels: Array | None, backend: Backend) -> Array:
    """The structure tensor's main axis, turned to point uphill."""
    xp = backend.xp
    fields = 0
    for level in range(1 if levels is None else LEVELS):
        scale = _GRADIENT_SCALE * LEVEL_RATIO**level
        dy, dx = (_derive(grey, scale, n, 1 - n, backend) * scale for n in (1, 0))
        tensor = xp.concatenate([dx * dx - dy * dy, 2 * dx * dy])
        tensor = smooth(tensor, derivative_taps(_TENSOR_POOLING * scale, 0), backend)
        share = 1 if levels is None else xp.maximum(1 - xp.abs(levels - level), 0)
        fields = fields + share * xp.concatenate([tensor, dx, dy])
    return _uphill_axis(fields, backend)


def _uphill_axis(fields: Array, backend: Backend) -> Array:
    xp = backend.xp
    stretch, shear, dx, dy = fields
    angles = xp.arctan2(shear, stretch) / 2
    # Slightly askew, or rounding would decide at a mirrored border, where the slope is exactly 0.
    slope = dx * xp.cos(angles + 0.05) + dy * xp.sin(angles + 0.05)
    return xp.where(slope < 0, angles + math.pi, angles)


def _derive(planes: Array, scale: float, along_y: int, along_x: int, backend: Backend) -> Array:
    taps = {2: derivative_taps(scale, along_y), 3: derivative_taps(scale, along_x)}
    return backend.correlate(planes, taps)
