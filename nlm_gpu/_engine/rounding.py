"""Gives a result its dtype, and notices when rounding changes the signal."""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import Figure
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._backends.pixels import store
from nlm_gpu._engine.plan import Plan

_MOST_CHANGE = 0.05
# Rounding moves a mean by under 0.5, and hardly at all while some noise is left to dither it.
_FAINT_MEDIAN, _FAINT_SIGMA = 10, 4


def is_faint(dtype: np.dtype[Any], median: Figure, sigmas: Array) -> Figure:
    """Return whether rounding to this type may change the signal."""
    is_dark = (dtype.kind in "iu") & (np.abs(median) < _FAINT_MEDIAN)
    return is_dark & (np.minimum.reduce(sigmas, axis=-1) < _FAINT_SIGMA)


def unrounded_dtype(plan: Plan) -> np.dtype[Any] | None:
    """Return the floats to filter in, or None if the result can be written as it is made."""
    if plan.result_dtype == plan.dtype and not is_faint(plan.dtype, plan.median, plan.noise.sigmas):
        return None
    return np.result_type(plan.dtype, plan.result_dtype, np.float32)


class Rounding:
    """Stores floats in results of any dtype, and sums the signal before and after."""

    def __init__(self) -> None:
        self._sums: list[Array] = []  # They stay on a GPU until the end, so nothing waits.

    def store(self, target: Array, floats: Array) -> None:
        """This overwrites `floats`. Among integers, a missing pixel becomes 0."""
        if target.dtype.kind not in "iu":
            with np.errstate(over="ignore"):
                target[...] = floats
            return
        xp = namespace_of(floats)
        xp.copyto(floats, 0, where=~xp.isfinite(floats))
        before = xp.abs(floats).sum()
        store(target, floats)
        self._sums.append(xp.stack([before, xp.abs(floats).sum()]))

    def warning(self) -> str | None:
        if not self._sums:
            return None
        before, after = np.sum([pair.tolist() for pair in self._sums], axis=0)
        self._sums.clear()
        if abs(after - before) <= _MOST_CHANGE * before:
            return None
        return (
            f"rounding the result to integers {'adds' if after > before else 'loses'} "
            f"{abs(after / before - 1):.0%} of the signal; pass dtype='float32' (--dtype float32 "
            "in the command) to keep the fractions"
        )
