"""Clusters patches as Pardo does: by principal components, a spectral count and k-means.

All is fitted on samples and in float64, so it is cheap and the backends agree.
"""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Descriptors
from nlm_gpu._filter.part import Problem
from nlm_gpu._filter.search.lists import in_batches

_FITTED_SAMPLES = 2**13
_SPECTRAL_SAMPLES = 1000
_EIGENVALUE_THRESHOLD = 0.8
_LLOYD_STEPS = 10


def label_pixels(
    problem: Problem,
    descriptors: Descriptors,
    pixels: Array,
    components: int,
    count: int | None,
    how: str,
) -> Array:
    xp, rng = problem.backend.xp, np.random.default_rng(problem.seed)
    chosen = rng.choice(len(pixels), min(len(pixels), _FITTED_SAMPLES), replace=False)
    points = descriptors.of(xp.asarray(chosen)).astype(np.float64)
    mean = points.mean(axis=0)
    points -= mean
    if count is None:
        count = count_clusters(points[:_SPECTRAL_SAMPLES], problem.guide_sigma, xp)
    count = min(count, len(points))

    _, axes = xp.linalg.eigh(points.T @ points)
    axes = axes[:, -components:]
    points = points @ axes
    centres = None
    if how != "builtin":
        centres = problem.backend.library_centres(points, count, problem.seed, how == "cuml")
    if centres is None:
        centres = _lloyd(points, count, xp)

    batches = in_batches(pixels, count + len(mean))
    return xp.concatenate([_nearest((descriptors.of(b) - mean) @ axes, centres) for b in batches])


def count_clusters(points: Array, noise: float, xp: Any) -> int:
    """A random walk on the similarity graph has an eigenvalue near 1 for each cluster."""
    norms = (points * points).sum(axis=1)
    distances = xp.maximum(norms[:, None] + norms - 2 * points @ points.T, 0)
    similarity = xp.exp(-distances / max(noise, 1e-12) ** 2)
    similarity[xp.arange(len(points)), xp.arange(len(points))] = 1
    scaling = 1 / xp.sqrt(similarity.sum(axis=1))  # Makes the walk's matrix symmetric.
    eigenvalues = xp.linalg.eigvalsh(similarity * scaling * scaling[:, None])
    return max(int((eigenvalues > _EIGENVALUE_THRESHOLD).sum()), 1)


def _lloyd(points: Array, count: int, xp: Any) -> Array:
    """Starts from the first points, which are in random order. An empty cluster stays put."""
    centres = points[:count]
    for _ in range(_LLOYD_STEPS):
        belongs = (xp.arange(count)[:, None] == _nearest(points, centres)).astype(np.float64)
        sizes = belongs.sum(axis=1)[:, None]
        centres = xp.where(sizes > 0, belongs @ points / xp.maximum(sizes, 1), centres)
    return centres


def _nearest(points: Array, centres: Array) -> Array:
    return ((centres * centres).sum(axis=1) / 2 - points @ centres.T).argmin(axis=1)
