"""Turns distances into weights, and weights into averages."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Weighting


def weigh(distance: Array, weighting: Weighting) -> Array:
    excess = np.maximum(distance / weighting.h**2 - weighting.plateau, 0)
    return np.exp(-excess) * (excess <= weighting.cutoff)


def own_weight(best_weight: Array, weighting: Weighting) -> Array:
    if weighting.own_follows_best:
        return np.maximum(best_weight, weighting.own_weight)
    return np.full_like(best_weight, weighting.own_weight)
