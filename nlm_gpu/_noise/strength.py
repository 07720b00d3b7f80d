"""Chooses how hard to filter for the noise that was found, which also depends on the picture.

A smooth picture bears more than its sigma. One with fine detail everywhere bears less, and its
sigma is also the more likely to be too high. `benchmarks/fit_strength.py` fits the weights.
"""

import math

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._noise.evidence import bands, left_by_clipping
from nlm_gpu._noise.judge import Verdict
from nlm_gpu._noise.statistics import Statistics

LIMITS = (0.5, 2.0)
_BLOCKS_FOR_TWICE = 200  # A few blocks cannot show that a picture is smooth.
_USUAL, _USUAL_DETAIL = (0.2, 0.5), 0.55  # Over this range of departure, a picture gets unusual.
WEIGHTS = {
    "constant": 0.14,
    "coarse detail": -0.15,
    "heavy tails, in colour": 0.36,
    "grey and doubtful": 1.06,
    "middling detail, in a volume": 0.17,
    "uneven": 0.54,
    "uneven, in colour": -0.41,
    "uneven, in a volume": 0.17,
    "uneven and skewed": -0.55,
    "correlated": 0.1,
    "correlated, with coarse detail": 0.29,
    "correlated, with middling detail": -0.75,
    "correlated, with fine detail": -0.11,
}


def strength_for(statistics: Statistics, verdict: Verdict) -> float:
    """What sigma is multiplied by."""
    found = traits(statistics, verdict)
    strength = np.clip(math.exp(sum(found[name] * WEIGHTS[name] for name in WEIGHTS)), *LIMITS)
    blocks = statistics.table[0, :, table.COUNT].sum()
    # The presets are tuned for white noise on photographs, where too much is the worse error.
    rows = statistics.table
    unclipped = verdict.felt - np.log(left_by_clipping(rows[..., table.CLIPPED]))
    uneven = min(found["uneven"], _unevenness(unclipped, rows))
    departures = uneven, found["correlated"], _USUAL_DETAIL - found["coarse detail"]
    unusual = np.interp(max(departures), _USUAL, (0, 1))
    return float(min(strength, 1 + unusual, 1 + blocks / _BLOCKS_FOR_TWICE))


def traits(statistics: Statistics, verdict: Verdict) -> dict[str, float]:
    rows = statistics.table
    shares = rows[..., table.COUNT] / max(rows[..., table.COUNT].sum(), 1e-9)

    def mean(values: Array) -> Array:
        return np.tensordot(shares, values, 2)

    # By how much the plain blocks exceed the noise, in each band.
    excess = np.log(bands(rows, table.PLAIN_ENERGY) + 1e-14) - verdict.felt[..., None]
    excess = excess - verdict.spectrum
    detail, much_detail = np.tanh(mean(excess.clip(-1, 5))), mean(excess.clip(-1, 7)) / 4
    correlated = np.tanh(mean(verdict.spectrum[..., 1] - verdict.spectrum[..., 4]) / 2)
    tails = np.tanh(2 * mean(np.log(np.maximum(rows[..., table.KURTOSIS], 1) / 3)))
    uneven = _unevenness(verdict.felt, rows)
    skewed, doubt = np.tanh(np.abs(mean(rows[..., table.SKEWNESS]))), np.tanh(mean(verdict.doubt))
    grey = np.tanh(-mean(verdict.unshared).mean() / 2)
    is_colour, is_volume = len(rows) > 1, min(statistics.sides) > 1
    return {
        "constant": 1.0,
        "coarse detail": detail[0],
        "heavy tails, in colour": tails * is_colour,
        "grey and doubtful": grey * doubt,
        "middling detail, in a volume": much_detail[2] * is_volume,
        "uneven": uneven,
        "uneven, in colour": uneven * is_colour,
        "uneven, in a volume": uneven * is_volume,
        "uneven and skewed": uneven * skewed,
        "correlated": correlated,
        "correlated, with coarse detail": correlated * much_detail[0],
        "correlated, with middling detail": correlated * detail[2],
        "correlated, with fine detail": correlated * much_detail[4],
    }


def _unevenness(felt: Array, rows: Array) -> float:
    counts = rows[..., table.COUNT] + 1e-30
    return float(
        np.tanh(np.average(np.abs(felt - np.average(felt, weights=counts)), weights=counts))
    )
