"""Chooses how hard to filter for the noise that was found, which also depends on the picture.

A smooth picture bears more than its sigma. One with fine detail everywhere bears less, and its
sigma is also the more likely to be too high. `benchmarks/fit_strength.py` fits the weights.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS
from nlm_gpu._noise.evidence import bands, left_by_clipping
from nlm_gpu._noise.judge import Verdict
from nlm_gpu._noise.means import over_entry, shares_of, side_by_side, within
from nlm_gpu._noise.survey import Statistics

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


def strength_for(statistics: Statistics, verdict: Verdict) -> Array:
    """What the sigma of each entry is multiplied by."""
    found, rows = traits(statistics, verdict), statistics.table
    exponent = np.dot(list(WEIGHTS.values()), [found[name] for name in WEIGHTS])
    blocks = rows[:, 0, :, table.COUNT].sum(axis=1)
    # The presets are tuned for white noise on photographs, where too much is the worse error.
    unclipped = verdict.felt - np.log(left_by_clipping(rows[..., table.CLIPPED]))
    uneven = np.minimum(found["uneven"], _unevenness(unclipped, _block_shares(rows)))
    departure = np.maximum(uneven, found["correlated"])
    departure = np.maximum(departure, _USUAL_DETAIL - found["coarse detail"])
    extra = np.minimum(np.interp(departure, _USUAL, (0, 1)), blocks / _BLOCKS_FOR_TWICE)
    return np.minimum(within(np.exp(exponent), *LIMITS), 1 + extra)


def traits(statistics: Statistics, verdict: Verdict) -> dict[str, Array]:
    """Each has a number for each entry."""
    rows, shares = statistics.table, _block_shares(statistics.table)
    # By how much the plain blocks exceed the noise, in each band.
    excess = np.log(bands(rows, table.PLAIN_ENERGY) + 1e-14) - verdict.felt[..., None]
    excess -= verdict.spectrum
    much_detail = over_entry(within(excess, -1, 7), shares).T / 4
    signs = side_by_side(
        shares.shape,
        within(excess, -1, 5),
        (verdict.spectrum[..., 1:2] - verdict.spectrum[..., 4:]) / 2,
        2 * np.log(np.maximum(rows[..., table.KURTOSIS, None], 1) / 3),
        rows[..., table.SKEWNESS, None],
        verdict.doubt[..., None],
        verdict.unshared.sum(axis=-1, keepdims=True) / (-2 * BANDS),
    )
    *detail, correlated, tails, skewed, doubt, grey = np.tanh(over_entry(signs, shares)).T
    uneven = _unevenness(verdict.felt, shares)
    is_colour, is_volume = rows.shape[1] > 1, min(statistics.sides) > 1
    return {
        "constant": np.ones(len(rows)),
        "coarse detail": detail[0],
        "heavy tails, in colour": tails * is_colour,
        "grey and doubtful": grey * doubt,
        "middling detail, in a volume": much_detail[2] * is_volume,
        "uneven": uneven,
        "uneven, in colour": uneven * is_colour,
        "uneven, in a volume": uneven * is_volume,
        "uneven and skewed": uneven * np.abs(skewed),
        "correlated": correlated,
        "correlated, with coarse detail": correlated * much_detail[0],
        "correlated, with middling detail": correlated * detail[2],
        "correlated, with fine detail": correlated * much_detail[4],
    }


def _block_shares(rows: Array) -> Array:
    return shares_of(rows[..., table.COUNT], (1, 2))


def _unevenness(felt: Array, shares: Array) -> Array:
    return np.tanh(over_entry(np.abs(felt - over_entry(felt, shares)[:, None, None]), shares))
