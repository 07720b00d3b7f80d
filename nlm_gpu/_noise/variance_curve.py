"""Fits how the variance of noise follows brightness, for many channels at once.

Every array here has a row for each channel, and most a column for each bin of brightness.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._noise.evidence import left_by_clipping
from nlm_gpu._noise.means import shares_of

KNOTS = 6
_USUAL_BEND = 0.15  # From a straight line at each knot, as a share of the variance.
_USUAL_RISE = 0.5  # Over one sigma of brightness, likewise.
_CHANCE_SPREAD = 0.17  # By about this share, even sure bins of a white noise differ.
_SURE = 0.2  # Of the doubt.
_CLIPPED = (0.25, 0.45)  # Between these shares of clipped pixels, a bin stops counting as typical.
_FAR_FROM_THE_ENDS = (2, 4)  # In deviations.
_CHANCE = 0.45  # How far one block is off by chance alone.

_NUMBERS = np.arange(KNOTS)
_BENDS, _RISES = (np.diff(np.eye(KNOTS), order, axis=0) for order in (2, 1))


def fit_curves(rows: Array, variances: Array, doubts: Array) -> tuple[Array, Array, Array]:
    """From rows of the block table: some levels, the variance at each, and the typical variance."""
    counts, channels = rows[..., table.COUNT], np.arange(len(rows))[:, None]
    # An empty bin takes the figures of the fullest and has no weight.
    bins = np.where(counts > 0, np.arange(counts.shape[1]), counts.argmax(axis=1)[:, None])
    levels, clipped = rows[channels, bins, table.LEVEL], rows[channels, bins, table.CLIPPED]
    has_blocks = counts.any(axis=1)
    counts = counts + ~has_blocks[:, None]
    sureness = np.sqrt(counts / (counts * doubts**2 + _CHANCE**2))  # The inverse of the doubt.
    variances = variances[channels, bins]

    # Far from both ends, clipped pixels belong to a few stray blocks, which are to be left out.
    inside = np.minimum(levels - _least(levels), _most(levels) - levels) / np.sqrt(_most(variances))
    strays = np.minimum(clipped, _CLIPPED[0]) * np.interp(inside, _FAR_FROM_THE_ENDS, (0, 1))
    variances /= left_by_clipping(strays)
    unclipped = np.interp(clipped, _CLIPPED, (1, 0.01))
    weights, left = counts * unclipped, left_by_clipping(clipped) / left_by_clipping(strays)
    knots, curve, on_curve, typical = _fit(levels, variances, sureness, weights)
    # Clipped bins belong in the curve, but must not pull the others down.
    if (some := unclipped.min(axis=1) < unclipped.max(axis=1)).any():
        given = levels, variances, sureness * unclipped, weights
        *_, typical[some] = _fit(*(one[some] for one in given))
    # Noise that only clipping has made uneven is best left as it is.
    spread = np.minimum(_spread(on_curve, weights), _spread(variances / left, counts))
    chance = np.hypot(_CHANCE_SPREAD, 1 / _most(sureness))
    belief = np.maximum(1 - (chance / np.maximum(spread, 1e-9)) ** 4, 0)
    curve = typical * (curve / typical) ** belief
    knots[~has_blocks] = _NUMBERS / (KNOTS - 1)
    return knots, curve * has_blocks[:, None], typical[:, 0] * has_blocks


def _fit(levels: Array, variances: Array, sureness: Array, weights: Array) -> list[Array]:
    """Evenly spaced levels, the variance at each and at each bin, and the typical variance.

    The curve is straight, as for photons, unless sure bins bend it.
    """
    middle = np.exp(_mean(np.log(variances), shares_of(sureness**2, 1)))
    first = _least(levels)
    step = (_most(levels) - first + 1e-3 * np.sqrt(middle)) / (KNOTS - 1)
    knots = first + step * _NUMBERS
    hats = np.maximum(1 - np.abs(((levels - first) / step)[..., None] - _NUMBERS), 0)
    order = np.arange(len(levels))[:, None], levels.argsort(axis=1)
    scales = np.array(list(map(np.interp, knots, levels[order], variances[order])))
    usual_rises = step * ((KNOTS - 1) / KNOTS**0.5 * _USUAL_RISE)
    usual_rises = usual_rises * np.sqrt(np.maximum(scales[:, 1:], scales[:, :-1]))
    parts = (
        hats * (sureness / variances)[..., None],
        _BENDS / (_USUAL_BEND * scales[:, 1:-1, None]),
        _RISES / usual_rises[..., None],
    )
    solution = _least_squares(np.concatenate(parts, axis=1) * scales[:, None], sureness)
    fitted = np.maximum(solution * scales, _least(variances) / 2)

    # A sure bin speaks for itself, and the curve for the others.
    on_curve, squares = (hats @ fitted[..., None])[..., 0], (_SURE * sureness) ** 2
    blended = on_curve * (variances / on_curve) ** (squares / (squares + 1))
    return [knots, fitted, on_curve, _mean(blended, shares_of(weights, 1))]


def _least_squares(equations: Array, wanted: Array) -> Array:
    """The equations that follow those with a wanted value are to give 0."""
    # The equations for the rises alone fix all but one unknown, so squaring loses little.
    products = equations.mT @ equations
    return np.linalg.solve(products, equations[:, : wanted.shape[1]].mT @ wanted[..., None])[..., 0]


def _spread(variances: Array, weights: Array) -> Array:
    """By about what share they differ."""
    logs, shares = np.log(variances), shares_of(np.sqrt(weights), 1)
    return np.sqrt(_mean((logs - _mean(logs, shares)) ** 2, shares))


def _mean(values: Array, shares: Array) -> Array:
    return np.vecdot(values, shares)[:, None]


def _least(values: Array) -> Array:
    return np.minimum.reduce(values, 1, keepdims=True)


def _most(values: Array) -> Array:
    return np.maximum.reduce(values, 1, keepdims=True)
