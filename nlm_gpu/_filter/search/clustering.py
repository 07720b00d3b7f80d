"""Clusters patches as Pardo does: by principal components, a spectral count and k-means.

All is fitted to a sample, on the host and in float64. So it is cheap, the backends agree, and a GPU
needs no library for linear algebra.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import move_to
from nlm_gpu._backends.interface import Descriptors
from nlm_gpu._filter.descriptors import centred_sample, principal_axes
from nlm_gpu._filter.part import Problem
from nlm_gpu._support.usage import note_library

_SPECTRAL_SAMPLES = 1000
_EIGENVALUE_THRESHOLD = 0.8
_LLOYD_STEPS = 10


def label_pixels(
    problem: Problem, descriptors: Descriptors, components: int, count: int | None, how: str
) -> Array:
    backend = problem.backend
    points, mean = centred_sample(descriptors, backend, np.random.default_rng(problem.seed))
    if count is None:
        count = count_clusters(points[:_SPECTRAL_SAMPLES], problem.guide_sigma)
    count = min(count, len(points))

    axes = principal_axes(points, components)
    points, centres = points @ axes, None
    kmeans, distinct = backend.library_kmeans(how), np.unique(points[:count], axis=0)
    if kmeans and len(distinct) > 1:
        centres = kmeans(backend.xp.asarray(points), backend.xp.asarray(distinct), _LLOYD_STEPS)
    if how != "builtin":
        note_library("cuML", centres is not None)
    centres = _lloyd(points, count) if centres is None else move_to(np, centres)
    return backend.least_scores(descriptors, mean, -centres @ axes.T, (centres**2).sum(axis=1) / 2)


def count_clusters(points: Array, noise: float) -> int:
    """A random walk on the similarity graph has an eigenvalue near 1 for each cluster."""
    norms = (points * points).sum(axis=1)
    distances = np.maximum(norms[:, None] + norms - 2 * points @ points.T, 0)
    similarity = np.exp(-distances / max(noise, 1e-12) ** 2)
    similarity[np.arange(len(points)), np.arange(len(points))] = 1
    scaling = 1 / np.sqrt(similarity.sum(axis=1))  # Makes the walk's matrix symmetric.
    eigenvalues = np.linalg.eigvalsh(similarity * scaling * scaling[:, None])
    return max(int((eigenvalues > _EIGENVALUE_THRESHOLD).sum()), 1)


def _lloyd(points: Array, count: int) -> Array:
    """Starts from the first points, which are in random order. An empty cluster stays put."""
    centres = points[:count]
    for _ in range(_LLOYD_STEPS):
        belongs = (np.arange(count)[:, None] == _nearest(points, centres)).astype(np.float64)
        sizes = belongs.sum(axis=1)[:, None]
        centres = np.where(sizes > 0, belongs @ points / np.maximum(sizes, 1), centres)
    return centres


def _nearest(points: Array, centres: Array) -> Array:
    return ((centres * centres).sum(axis=1) / 2 - points @ centres.T).argmin(axis=1)
