"""Tabulates the variance-stabilising transform of a noise curve, and its unbiased inverse."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.pixels import Transform
from nlm_gpu._noise.poisson import DARKEST, unbiased_inverse

_STEPS = np.linspace(0, 1, 128) ** 3  # They are close in the dark, where the transform is steepest.
_BELOW, _ABOVE = 4, 3  # The curve is carried on for so many sigmas, and so many times its range.
_FULL_STRENGTH = 0.45  # The weakest that is tried.


def stabilising_transforms(
    levels: Array, deviations: Array, typical: Array
) -> tuple[Transform, Transform]:
    """Return the transform and its inverse. Transformed, all noise has the typical deviation."""
    tables = np.array(list(map(_tables, levels, deviations, typical))).swapaxes(0, 1)
    return Transform(*tables[:2]), Transform(*tables[2:])


def unbiased(
    transforms: tuple[Transform, Transform], bias: Transform | None, strength: float
) -> tuple[Transform, Transform]:
    """Return the transforms with an inverse that first adds the bias which a trial found.

    All that the inverse adds makes up for averaging, and so fades with a weak filter.
    """
    forward, (places, shifts) = transforms
    if bias:
        added = np.array(list(map(np.interp, places, *bias)))
        shifts = added + list(map(np.interp, places + added, places, shifts))
    share = min(strength / _FULL_STRENGTH, 1) ** 2
    return forward, Transform(places, share * shifts - (1 - share) * forward.shifts)


def _tables(levels: Array, deviations: Array, typical: float) -> Array:
    if deviations.min() == deviations.max():
        return [levels[0] + (levels[-1] - levels[0]) * _STEPS, 0 * _STEPS] * 2
    # In typical deviations from the darkest level, so that no square leaves the range of floats.
    knots, variances = _carried_on((levels - levels[0]) / typical, (deviations / typical) ** 2)
    places = knots[0] + (knots[-1] - knots[0]) * _STEPS
    variances, steps = np.interp(places, knots, variances), places[1:] - places[:-1]
    slopes = _slopes(variances, steps)
    # As in Anscombe's transform, this stabilises the lowest counts, where a line would reach 0.
    roots = np.sqrt(variances + 3 / 8 * max(slopes[0], 0) ** 2)
    stabilised = np.concatenate([[0], (2 * steps / (roots[1:] + roots[:-1])).cumsum()])
    stabilised -= np.interp(0, places, stabilised)
    # The transform does not commute with averaging. Each level is put right as photon noise
    # of the same variance and slope would be, which is a quarter of the slope unless it is dark.
    anscombe = (2 * roots / np.maximum(np.abs(slopes), 1e-9)).clip(DARKEST, 1e3)
    bias = slopes * (unbiased_inverse(anscombe) - anscombe**2 / 4 + 3 / 8)
    tables = typical * np.array(
        [places, stabilised - places, stabilised, places + bias - stabilised]
    )
    tables[::2] += levels[0]
    return tables


def _slopes(values: Array, steps: Array) -> Array:
    """As `np.gradient`, in a fifth of its time."""
    secants = (values[1:] - values[:-1]) / steps
    inner = (secants[:-1] * steps[1:] + secants[1:] * steps[:-1]) / (steps[1:] + steps[:-1])
    return np.concatenate([secants[:1], inner, secants[-1:]])


def _carried_on(knots: Array, variances: Array) -> tuple[Array, Array]:
    """Single pixels reach further than the means of blocks. Only a rising curve is followed."""
    slopes = np.maximum((variances[1:] - variances[:-1]) / (knots[1:] - knots[:-1]), 1e-12)
    below = min(_BELOW * variances[0] ** 0.5, variances[0] / slopes[0])
    above = _ABOVE * (knots[-1] - knots[0]) + _BELOW * variances[-1] ** 0.5
    darkest, brightest = variances[0] - slopes[0] * below, variances[-1] + min(slopes[-2:]) * above
    return [knots[0] - below, *knots, knots[-1] + above], [max(darkest, 0), *variances, brightest]
