"""Chooses h as the bandwidth of a Parzen density, by leave-one-out maximum likelihood.

That is the same as the least entropy, by which Awate and Whitaker choose it.
"""

import math

import numpy as np

from nlm_gpu._backends.interface import Guide
from nlm_gpu._filter.descriptors import as_descriptors
from nlm_gpu._filter.part import Problem
from nlm_gpu._filter.search.lists import no_finer

_SAMPLED_PIXELS = 512
_STEPS = 12


def likeliest_h(problem: Problem, guide: Guide) -> tuple[float, float]:
    """Return h, and a distance that hardly any candidate falls below.

    In n dimensions, the likelihood peaks where h² is 2 / n times the weighted mean distance.
    """
    backend, xp, pixels = problem.backend, problem.backend.xp, math.prod(guide.shape)
    is_sampled = np.zeros(pixels, bool)
    is_sampled[np.random.default_rng(problem.seed).choice(pixels, _SAMPLED_PIXELS)] = True
    descriptors = as_descriptors(guide, backend)
    batches = problem.search._lists_of(problem, guide, xp.asarray(is_sampled))
    measured = [backend.list_distances(descriptors, *no_finer(one, guide, xp)) for one in batches]
    width = max(some.shape[1] for some in measured)
    distances = np.concatenate(
        [
            np.pad(some, [(0, 0), (0, width - some.shape[1])], constant_values=np.inf)
            for some in backend.fetch(*measured)
        ],
        dtype=np.float64,
    )
    distances = distances[np.isfinite(distances).any(axis=1)]
    if not distances.size:
        return 0.0, 0.0

    # Unequal taps count as fewer equal ones.
    concentration = np.sum(np.square(guide.taps)) ** 2 * np.sum(np.square(guide.depth_taps))
    dimensions = len(guide.planes) / concentration
    nearest = distances.min(axis=1)
    excess = distances - nearest[:, None]
    finite_excess, expected = np.nan_to_num(excess, posinf=0), nearest
    for _ in range(_STEPS):
        # A patch that is unlike all others, as around a wild pixel, must not decide alone.
        square = 2 * np.minimum(expected, np.quantile(expected, 0.9)).mean() / dimensions
        if square == 0:
            break
        weights = np.exp(-excess / square)
        expected = nearest + (weights * finite_excess).sum(axis=1) / weights.sum(axis=1)
    return math.sqrt(square), float(np.quantile(nearest, 0.05))
