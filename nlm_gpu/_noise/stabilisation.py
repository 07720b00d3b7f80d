"""Tabulates the variance-stabilising transform of a noise curve, and its unbiased inverse."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import Figure, clamped, interpolate
from nlm_gpu._backends.pixels import Transform
from nlm_gpu._noise.poisson import DARKEST, unbiased_inverse

_STEPS = np.linspace(0, 1, 128) ** 3  # They are close in the dark, where the transform is steepest.
_BELOW, _ABOVE = 4, 3  # The curve is carried on for so many sigmas, and so many times its range.
_FULL_STRENGTH = 0.45  # The weakest that is tried.
_FLAT, _LEAST_RISE = 1e-9, 1e-12  # Slopes of the variance, as divisors.
_BRIGHTEST = 1e3  # Of Anscombe's transform. Beyond it the bias stays a quarter of the slope.


def stabilising_transforms(
    levels: Array, deviations: Array, typical: Array
) -> tuple[Transform, Transform]:
    """Return the transform and its inverse for each curve, which lies along the last axis.

    Transformed, all noise has the typical deviation. A flat curve gets shifts of 0.
    """
    tables = np.zeros((4, *typical.shape, len(_STEPS)))
    tables[::2] = levels[..., :1] + (levels[..., -1:] - levels[..., :1]) * _STEPS
    uneven = deviations.min(axis=-1) < deviations.max(axis=-1)
    tables[:, uneven] = _tables(levels[uneven], deviations[uneven], typical[uneven, None])
    return Transform(*tables[:2]), Transform(*tables[2:])


def unbiased(
    transforms: tuple[Transform, Transform], bias: Transform | None, strength: Figure
) -> tuple[Transform, Transform]:
    """Return the transforms with an inverse that first adds the bias which a trial found.

    All that the inverse adds makes up for averaging, and so fades with a weak filter.
    """
    forward, (places, shifts) = transforms
    if bias:
        added = interpolate(places, *bias)
        shifts = added + interpolate(places + added, places, shifts)
    share = np.minimum(strength / _FULL_STRENGTH, 1)[..., None, None] ** 2
    return forward, Transform(places, share * shifts - (1 - share) * forward.shifts)


def _tables(levels: Array, deviations: Array, typical: Array) -> Array:
    # In typical deviations from the darkest level, so that no square leaves the range of floats.
    darkest = levels[:, :1]
    knots, variances = _carried_on((levels - darkest) / typical, (deviations / typical) ** 2)
    places = knots[:, :1] + (knots[:, -1:] - knots[:, :1]) * _STEPS
    variances, steps = interpolate(places, knots, variances), _differences(places)
    slopes = _slopes(variances, steps)
    # As in Anscombe's transform, this stabilises the lowest counts, where a line would reach 0.
    roots = np.sqrt(variances + 3 / 8 * np.maximum(slopes[:, :1], 0) ** 2)
    stabilised = np.zeros(places.shape)
    stabilised[:, 1:] = (2 * steps / (roots[:, 1:] + roots[:, :-1])).cumsum(axis=1)
    stabilised -= interpolate(0 * darkest, places, stabilised)
    # The transform does not commute with averaging. Each level is put right as photon noise
    # of the same variance and slope would be, which is a quarter of the slope unless it is dark.
    anscombe = clamped(2 * roots / np.maximum(np.abs(slopes), _FLAT), DARKEST, _BRIGHTEST)
    bias = slopes * (unbiased_inverse(anscombe) - anscombe**2 / 4 + 3 / 8)
    tables = typical * np.array(
        [places, stabilised - places, stabilised, places + bias - stabilised]
    )
    tables[::2] += darkest
    return tables


def _differences(rows: Array) -> Array:
    return rows[:, 1:] - rows[:, :-1]


def _slopes(values: Array, steps: Array) -> Array:
    """As `np.gradient`, but each row has steps of its own."""
    secants, before, after = _differences(values) / steps, steps[:, :-1], steps[:, 1:]
    inner = (secants[:, :-1] * after + secants[:, 1:] * before) / (after + before)
    return np.concatenate([secants[:, :1], inner, secants[:, -1:]], axis=1)


def _carried_on(knots: Array, variances: Array) -> tuple[Array, Array]:
    """Single pixels reach further than the means of blocks. Only a rising curve is followed."""
    slopes = np.maximum(_differences(variances) / _differences(knots), _LEAST_RISE)
    (first, last), (low, high) = [(one[:, :1], one[:, -1:]) for one in (knots, variances)]
    below = np.minimum(_BELOW * low**0.5, low / slopes[:, :1])
    above = _ABOVE * (last - first) + _BELOW * high**0.5
    darkest = np.maximum(low - slopes[:, :1] * below, 0)
    brightest = high + np.minimum(slopes[:, -2:-1], slopes[:, -1:]) * above
    return (
        np.concatenate([first - below, knots, last + above], axis=1),
        np.concatenate([darkest, variances, brightest], axis=1),
    )
