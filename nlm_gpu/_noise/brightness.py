"""Fits how the variance of noise follows brightness, and makes the transform that evens it out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._noise.poisson import DARKEST, unbiased_inverse

KNOTS, _STEPS = 6, 128
_USUAL_BEND = 0.15  # From a straight line at each knot, as a share of the variance.
_USUAL_RISE = 0.5  # Over one sigma of brightness, likewise.
_CHANCE_SPREAD = 0.17  # By about this share, even sure bins of a white noise differ.
_SURE = 0.2  # Of the doubt.
_BELOW, _ABOVE = 4, 3  # The curve is carried on for so many sigmas, and so many times its range.


class Table(NamedTuple):
    """This is a function that adds an interpolated shift, which stays the same beyond its ends."""

    places: Array
    shifts: Array

    def __call__(self, values: Array) -> Array:
        xp = namespace_of(values)
        floats = values.astype(np.float64, order="C")
        return floats + xp.interp(floats, xp.asarray(self.places), xp.asarray(self.shifts))


def fit_variances(
    levels: Array, variances: Array, doubts: Array, shares: Array
) -> tuple[Array, Array, float]:
    """From one channel's bins: evenly spaced levels, the variance at each, and the typical one.

    The curve is straight, as for photons, unless sure bins bend it.
    """
    middle = np.exp(np.average(np.log(variances), weights=doubts**-2))
    knots = np.linspace(levels.min(), levels.max() + 1e-3 * np.sqrt(middle), KNOTS)
    hats = np.array([np.interp(levels, knots, row) for row in np.eye(KNOTS)]).T
    scales = np.interp(knots, np.sort(levels), variances[np.argsort(levels)])
    bends = np.diff(np.eye(KNOTS), 2, axis=0) / (_USUAL_BEND * scales[1:-1, None])
    rises = np.diff(np.eye(KNOTS), axis=0) / (np.ptp(knots) / KNOTS**0.5 * _USUAL_RISE)
    rises /= np.sqrt(np.maximum(scales[1:], scales[:-1]))[:, None]
    equations = np.vstack([hats / (variances * doubts)[:, None], bends, rises]) * scales
    wanted = np.append(1 / doubts, np.zeros(2 * KNOTS - 3))
    fitted = np.maximum(np.linalg.lstsq(equations, wanted)[0] * scales, variances.min() / 2)

    # A sure bin speaks for itself, and the curve for the others.
    on_curve, sureness = hats @ fitted, 1 / (1 + (doubts / _SURE) ** 2)
    typical = float(np.average(on_curve * (variances / on_curve) ** sureness, weights=shares))
    return knots, fitted, typical


def belief_in(variances: Array, doubts: Array, shares: Array) -> float:
    """From 0 to 1: how surely these bins differ by more than chance."""
    chance = np.hypot(_CHANCE_SPREAD, doubts.min())
    spread = np.sqrt(np.cov(np.log(variances), aweights=np.sqrt(shares), bias=True))
    return float(max(1 - (chance / max(spread, 1e-9)) ** 4, 0))


def stabilising_tables(levels: Array, deviations: Array, typical: float) -> tuple[Table, Table]:
    """There and back. Stabilised, the noise has the typical deviation at every level."""
    if np.ptp(deviations) == 0:
        return Table(levels, 0 * levels), Table(levels, 0 * levels)
    # In typical deviations from the darkest level, so that no square leaves the range of floats.
    knots, variances = _carried_on((levels - levels[0]) / typical, (deviations / typical) ** 2)
    places = knots[0] + np.ptp(knots) * np.linspace(0, 1, _STEPS) ** 3
    slopes = np.gradient(np.interp(places, knots, variances), places)
    # As in Anscombe's transform, this evens out the lowest counts, where a line would reach 0.
    variances = np.interp(places, knots, variances) + 3 / 8 * max(slopes[0], 0) ** 2
    roots = np.sqrt(variances)
    stabilised = np.append(0, np.cumsum(2 * np.diff(places) / (roots[1:] + roots[:-1])))
    stabilised -= np.interp(0, places, stabilised)
    # An average of bent values is not the bent average. Each level is put right as photon noise
    # of the same variance and slope would be, which is a quarter of the slope unless it is dark.
    anscombe = np.clip(2 * roots / np.maximum(np.abs(slopes), 1e-9), DARKEST, 1e3)
    bias = slopes * (unbiased_inverse(anscombe) - anscombe**2 / 4 + 3 / 8)
    return (
        Table(levels[0] + typical * places, typical * (stabilised - places)),
        Table(levels[0] + typical * stabilised, typical * (places + bias - stabilised)),
    )


def _carried_on(knots: Array, variances: Array) -> tuple[Array, Array]:
    """Single pixels reach further than the means of blocks. Only a rising curve is followed."""
    slopes = np.maximum(np.diff(variances) / np.diff(knots), 1e-12)
    below = min(_BELOW * np.sqrt(variances[0]), variances[0] / slopes[0])
    above, slope = _ABOVE * np.ptp(knots) + _BELOW * np.sqrt(variances[-1]), slopes[-2:].min()
    return (
        np.r_[knots[0] - below, knots, knots[-1] + above],
        np.r_[max(variances[0] - slopes[0] * below, 0), variances, variances[-1] + slope * above],
    )


@dataclass(frozen=True, kw_only=True)
class CurvedNoise(FittedNoise):
    """This noise follows brightness, and has two tables for each channel that even it out."""

    there: tuple[Table, ...]
    back: tuple[Table, ...]

    def stabilise(self, pixels: Array) -> Array:
        xp, floats = namespace_of(pixels), np.result_type(pixels.dtype, np.float32)
        result = xp.empty(pixels.shape, floats)
        for channel, table in enumerate(self.there):
            if pixels.dtype == np.uint8 and xp is np:  # Several times as fast.
                result[channel] = table(np.arange(256)).astype(floats).take(pixels[channel])
            else:
                result[channel] = table(pixels[channel])
        return result

    def restore(self, filtered: Array, sigma_map: Array | None) -> Array:
        for channel, table in enumerate(self.back):
            filtered[channel] = table(filtered[channel])
        return filtered
