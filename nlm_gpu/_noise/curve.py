"""Fits how the variance of noise follows brightness, for many channels at once.

Every array here has a row for each channel, and most a column for each bin of brightness.
"""

from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import interpolate, ramp
from nlm_gpu._backends import block_table as table
from nlm_gpu._noise.pooling import shares_of

KNOTS = 6
_USUAL_BEND = 0.15  # From a straight line at each knot, as a share of the variance.
_USUAL_RISE = 0.5  # Over one sigma of brightness, likewise.
_CHANCE_SPREAD = 0.17  # By about this share, even sure bins of a white noise differ.
_CHANCE_OF_A_BLOCK = 0.45  # And by this, single blocks.
_CLIPPED = (0.25, 0.45)  # Between these shares of clipped pixels, a bin stops counting as typical.
_INSIDE = (2, 4)  # Deviations from the nearer end, over which a bin comes to be far from both.
_CLIPPED_IF_FLAT = 1.6  # Times the share in plain blocks, since clipping makes a block flatter.
_CLIPPED_WEIGHT = 0.01  # Of a bin that is clipped throughout.
_LEAST_RANGE = 1e-3  # Of the levels, in deviations.
_STRAIGHT = 0.5  # A curve that keeps this much of its first slope has no dip.
_LOST_BY_CLIPPING = 1.3  # Of a Gaussian's variance, times the share of its values that is clipped.

_NUMBERS = np.arange(KNOTS)
_BENDS, _RISES = (np.diff(np.eye(KNOTS), order, axis=0) for order in (2, 1))


class Curves(NamedTuple):
    """The noise curve of each channel."""

    levels: Array  # Evenly spaced.
    variances: Array  # At each of those.
    typical: Array  # The variance over the whole picture.


def fit_curves(rows: Array, variances: Array, uncertainties: Array) -> Curves:
    """Fit curves to the variances that were predicted for these rows of the block table.

    A curve is flat unless its bins differ by more than chance or clipping explains.
    """
    counts, channels = rows[..., table.COUNT], np.arange(len(rows))[:, None]
    # An empty bin takes the figures of the fullest and has no weight.
    bins = channels, np.where(counts > 0, np.arange(counts.shape[1]), counts.argmax(1)[:, None])
    has_blocks = counts.any(axis=1, keepdims=True)
    counts, rows, variances = counts + ~has_blocks, rows[bins], variances[bins]
    precision = np.sqrt(counts / (counts * uncertainties**2 + _CHANCE_OF_A_BLOCK**2))

    # Far from both ends, clipped pixels belong to a few stray blocks, which are to be left out.
    levels, clipped = rows[..., table.LEVEL], rows[..., table.CLIPPED]
    ends = levels.min(axis=1, keepdims=True), levels.max(axis=1, keepdims=True)
    from_ends = np.minimum(levels - ends[0], ends[1] - levels)
    inside = ramp(from_ends / np.sqrt(variances.max(1, keepdims=True)), _INSIDE)
    unclipped = variances / _left_by_clipping(clipped)
    strays = np.minimum(_CLIPPED_IF_FLAT * clipped, _CLIPPED[0]) * inside
    variances = variances / _left_by_clipping(strays)

    levels, curve, on_curve = _smoothed(levels, variances, precision)
    curve = _without_dips(curve, clipped)
    weights = typical_weights(clipped, counts)
    typical = _mean(variances, weights)
    spread = np.minimum(_spread(on_curve, weights), _spread(unclipped, counts))
    chance = np.hypot(_CHANCE_SPREAD, 1 / precision.max(axis=1, keepdims=True))
    curve = typical * (curve / typical) ** (1 - (chance / np.maximum(spread, chance)) ** 4)
    levels = np.where(has_blocks, levels, _NUMBERS / (KNOTS - 1))
    return Curves(levels, curve * has_blocks, (typical * has_blocks)[:, 0])


def typical_weights(clipped: Array, counts: Array) -> Array:
    """Return what each bin counts for in the typical variance, which clipping must not lower."""
    return counts * np.interp(clipped, _CLIPPED, (1, _CLIPPED_WEIGHT))


def hats(places: Array, knots: int) -> Array:
    """Return the weights that interpolate between even knots, for places counted in knots."""
    return np.maximum(1 - np.abs(places.clip(0, knots - 1)[..., None] - np.arange(knots)), 0)


def _smoothed(levels: Array, variances: Array, precision: Array) -> tuple[Array, Array, Array]:
    """Return even levels, and the variance at each of those and at each bin.

    It is a penalised least-squares fit: straight, as for photons, unless sure bins bend it.
    """
    middle = np.exp(_mean(np.log(variances), precision**2))
    first = levels.min(axis=1, keepdims=True)
    step = (np.ptp(levels, axis=1, keepdims=True) + _LEAST_RANGE * np.sqrt(middle)) / (KNOTS - 1)
    knots, design = first + step * _NUMBERS, hats((levels - first) / step, KNOTS)
    order = np.arange(len(levels))[:, None], levels.argsort(axis=1)
    scales = interpolate(knots, levels[order], variances[order])
    usual_rises = step * ((KNOTS - 1) / KNOTS**0.5 * _USUAL_RISE)
    usual_rises = usual_rises * np.sqrt(np.maximum(scales[:, 1:], scales[:, :-1]))
    parts = (
        design * (precision / variances)[..., None],
        _BENDS / (_USUAL_BEND * scales[:, 1:-1, None]),
        _RISES / usual_rises[..., None],
    )
    equations = np.concatenate(parts, axis=1) * scales[:, None]
    # The equations for the rises alone fix all but one unknown, so squaring loses little.
    wanted = equations[:, : levels.shape[1]].mT @ precision[..., None]
    solution = np.linalg.solve(equations.mT @ equations, wanted)[..., 0]
    fitted = np.maximum(solution * scales, variances.min(axis=1, keepdims=True) / 2)
    return knots, fitted, np.vecdot(design, fitted[:, None])


def _without_dips(curve: Array, clipped: Array) -> Array:
    """Lift an end of the curve that clipping or a mask has pulled down.

    Stabilising such a dip would stretch a few values without bound. The zeros of photon counts are
    clipped too, but there the curve goes on straight.
    """
    curve = curve.copy()
    for from_end, at_end in ((curve, clipped[:, 0]), (curve[:, ::-1], clipped[:, -1])):
        end, second, far = from_end[:, [0, 1, -1]].T
        straightness = (far - second) / (
            (KNOTS - 2) * np.maximum(second - end, _CHANCE_SPREAD * second)
        )
        dip = (1 - straightness / _STRAIGHT).clip(0, 1) * np.minimum(at_end / _CLIPPED[0], 1)
        from_end[:, 0] = np.maximum(end, dip * second)
    return curve


def _left_by_clipping(share: Array) -> Array:
    return 1 - _LOST_BY_CLIPPING * np.minimum(share, 0.5)


def _spread(variances: Array, weights: Array) -> Array:
    """Return by about what share they differ."""
    logs, roots = np.log(variances), np.sqrt(weights)
    return np.sqrt(_mean((logs - _mean(logs, roots)) ** 2, roots))


def _mean(values: Array, weights: Array) -> Array:
    return np.vecdot(values, shares_of(weights, 1))[:, None]
