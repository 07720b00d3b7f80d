"""Splits the nodes of one level of a cluster tree."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import LLOYD_SAMPLES, LLOYD_STEPS, Descriptors


def two_means(descriptors: Descriptors, members: Array, starts: Array, sizes: Array) -> Array:
    centres = np.zeros((len(starts), 3, len(descriptors.offsets)))
    for node in np.flatnonzero(sizes):
        size = sizes[node]
        steps = np.arange(min(size, LLOYD_SAMPLES))
        # Plain even steps could all land in one column of the image.
        jitter = steps * 2654435761 % size if size > LLOYD_SAMPLES else 0
        points = descriptors.of(members[starts[node] + (steps * size + jitter) // len(steps)])
        on_right = 2 * steps >= len(steps)
        for _ in range(LLOYD_STEPS + 1):
            sides = [points[~on_right], points[on_right], points]
            centres[node] = [(side if len(side) else points).mean(axis=0) for side in sides]
            on_right = _distance(points, centres[node, 0]) > _distance(points, centres[node, 1])
    return centres


def compare_with_centres(
    descriptors: Descriptors, members: Array, nodes: Array, centres: Array
) -> tuple[Array, Array]:
    points = descriptors.of(members)
    left, right, mean = (_distance(points, centres[nodes, which]) for which in range(3))
    return left - right, mean


def _distance(points: Array, centres: Array) -> Array:
    return np.sum((points - centres) ** 2, axis=-1)
