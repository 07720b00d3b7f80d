"""Chooses how hard to filter for the noise that was found, which also depends on the picture.

A smooth picture bears more than its sigma. One with fine detail everywhere bears less, and its
sigma is also the more likely to be too high. `benchmarks/fit_strength.py` fits the weights.
"""

import math

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._noise.evidence import bands
from nlm_gpu._noise.judge import Verdict
from nlm_gpu._noise.statistics import Statistics

LIMITS = (0.5, 1.6)
WEIGHTS = {
    "constant": 0.09,
    "coarse detail": -0.26,
    "doubtful detail": -0.25,
    "contrast of the noise": -0.14,
    "uneven": 0.09,
    "uneven, in a volume": 0.74,
    "correlated": 0.16,
    "correlated, in a volume": -0.24,
    "correlated and doubtful": -0.84,
    "correlated and uneven": 0.84,
    "correlated, with the finest detail": -0.59,
}


def strength_for(statistics: Statistics, verdict: Verdict) -> float:
    """What sigma is multiplied by."""
    found = traits(statistics, verdict)
    return float(np.clip(math.exp(sum(found[name] * WEIGHTS[name] for name in WEIGHTS)), *LIMITS))


def traits(statistics: Statistics, verdict: Verdict) -> dict[str, float]:
    rows = statistics.table
    shares = rows[..., table.COUNT] / max(rows[..., table.COUNT].sum(), 1e-9)

    def mean(values: Array) -> Array:
        return np.tensordot(shares, values, 2)

    # By how much the plain blocks exceed the noise, in each band.
    excess = np.log(bands(rows, table.PLAIN_ENERGY) + 1e-14) - verdict.felt[..., None]
    _, _, fine, finest, _ = detail = np.tanh(mean(np.clip(excess - verdict.spectrum, -1, 5)))
    correlated = np.tanh(mean(verdict.spectrum[..., 1] - verdict.spectrum[..., 4]) / 2)
    doubt, is_volume = np.tanh(mean(verdict.doubt)), min(statistics.sides) > 1
    uneven = np.tanh(mean(np.abs(verdict.felt - mean(verdict.felt))))
    return {
        "constant": 1.0,
        "coarse detail": detail[0],
        "doubtful detail": fine * doubt,
        "contrast of the noise": np.clip(mean(verdict.felt), -10, -3) / 4,
        "uneven": uneven,
        "uneven, in a volume": uneven * is_volume,
        "correlated": correlated,
        "correlated, in a volume": correlated * is_volume,
        "correlated and doubtful": correlated * doubt,
        "correlated and uneven": correlated * uneven,
        "correlated, with the finest detail": correlated * finest,
    }
