"""Nearest neighbours by comparing everything."""

import numpy as np

from nlm_gpu._backends.interface import Array, Finder


def neighbour_finder(points: Array) -> Finder:
    def find(queries: Array, count: int) -> Array:
        return np.array([np.argsort(np.sum((points - q) ** 2, axis=1))[:count] for q in queries])

    return find
