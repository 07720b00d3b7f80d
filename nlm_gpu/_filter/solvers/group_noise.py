"""Says what noise the collaborative solver assumes in a patch, and in which mix of the channels."""

from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends.refinement import cosines
from nlm_gpu._filter.part import Problem


class Tuning(NamedTuple):
    """Figures that make up for what is wrong with a pilot: it has lost detail and kept noise."""

    noisy_shares: tuple[float, float]  # As in `GroupModel`.
    noise: float  # Times the true covariance.
    locality: float  # As in `Matching`, over sigma squared.
    # The pilot keeps more of the noise of colour, and of noise that neighbours share.
    colour_gain: float = 3.0
    gain_per_correlation: float = 2.5


_TUNINGS = {
    "image": Tuning((0.06, 0.4), 0.77, 3e-4),
    "volume": Tuning((0.0, 0.5), 0.9, 3e-4),
    "video": Tuning((0.0, 0.5), 1.3, 3e-3),
}
_OF_SEVERAL_PASSES = Tuning((0.0, 0.3), 0.75, 3e-4)
_AFTER_REFINEMENT = (
    Tuning((0.1, 0.4), 0.74, 3e-4, 1.5, 1.5),
    Tuning((0.0, 0.3), 0.83, 3e-4, 1.2, 1.5),
)
_WHITE_FLOOR = 0.2  # Of the variance, since the measured spectrum is coarse.


def tuning_for(problem: Problem, passes: int) -> Tuning:
    kind = problem.geometry.kind
    return _OF_SEVERAL_PASSES if passes > 1 and kind == "image" else _TUNINGS[kind]


def tuning_after_refinement(problem: Problem, number: int) -> Tuning:
    """For the pass of this number."""
    kind = problem.geometry.kind
    return _AFTER_REFINEMENT[number > 1] if kind in ("image", "slices") else _TUNINGS[kind]


def channel_mix(problem: Problem) -> Array | None:
    """Evens out the channels' noise, and gathers what they share in the first: RGB's brightness."""
    gains = 1 if problem.channel_gains is None else problem.channel_gains
    return None if problem.subject.is_grey else cosines(len(problem.noisy)) * gains


def assumed_noise(problem: Problem, sides: Triple, tuning: Tuning) -> Array:
    """As `GroupModel` takes it, for the mixed channels and over sigma squared."""
    channels, is_grey = len(problem.noisy), problem.subject.is_grey
    gains = np.full(channels, tuning.noise)
    if channels == 3 and not is_grey:
        gains[1:] *= tuning.colour_gain
    if problem.correlation is None:
        return gains
    by_lag = problem.correlation(sides, cosines(1 if is_grey else channels))
    places = np.indices(sides).reshape(3, -1)
    covariances = by_lag[:, *np.abs(places[:, :, None] - places[:, None])]
    variances, pixels = covariances[:, :1, :1], covariances.shape[1]
    closest = covariances[:, :1, 1:].max(axis=2, keepdims=True, initial=0) / variances
    floored = covariances + _WHITE_FLOOR * closest * variances * np.eye(pixels)
    return gains[:, None, None] * (1 + tuning.gain_per_correlation * closest) * floored
