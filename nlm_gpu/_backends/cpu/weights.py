"""Turns distances into weights, for the kernels that go over listed candidates."""

from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._backends.cpu import simd
from nlm_gpu._backends.cpu.exponential import EXPONENT_UNIT, EXPONENT_ZERO, exp2
from nlm_gpu._backends.cpu.jit import helper
from nlm_gpu._backends.interface import Weighting


class Curve(NamedTuple):
    """A `Weighting` in the form that those kernels take."""

    slope: np.float32
    intercept: np.float32
    own_weight: np.float32
    own_follows_best: bool


def as_curve(weighting: Weighting) -> Curve:
    slope, intercept = weighting.exponent_line(1)
    return Curve(
        np.float32(slope * EXPONENT_UNIT),
        np.float32(intercept * EXPONENT_UNIT + EXPONENT_ZERO),
        np.float32(weighting.own_weight),
        weighting.own_follows_best,
    )


@helper
def weigh(distances: Any, curve: Curve) -> Any:
    exponent = simd.multiply_add(distances, curve.slope, curve.intercept)
    return exp2(simd.minimum(exponent, EXPONENT_ZERO))


@helper
def own_weight(best_weight: np.float32, curve: Curve) -> np.float32:
    return max(best_weight, curve.own_weight) if curve.own_follows_best else curve.own_weight
