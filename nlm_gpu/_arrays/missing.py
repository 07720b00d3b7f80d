"""Pixels without a value: they stand in no average, yet the patches around them stay usable."""

from collections.abc import Callable

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Backend

FILLED_DEPTH = 4  # Pixels into a hole; further in, no ordinary patch of a present pixel reaches.


def fill_missing(planes: Array, present: Array, backend: Backend) -> Array:
    """Grow the present pixels into the holes, each step by the mean of a pixel's neighbours."""
    xp = backend.xp
    planes = xp.where(present, planes, 0)
    box = {axis: (1.0, 1.0, 1.0) for axis in (1, 2, 3) if planes.shape[axis] > 1}
    for _ in range(FILLED_DEPTH):
        sums = backend.correlate(with_presence(planes, present, backend), box)
        planes = xp.where(present, planes, sums[:-1] / xp.maximum(sums[-1], 1))
        present = sums[-1] > 0
    return planes


def average_present(
    average: Callable[[Array], Array], values: Array, present: Array | None, backend: Backend
) -> Array:
    """Leave missing pixels out of any weighted average, by dividing by the averaged presence."""
    if present is None:
        return average(values)
    return over_presence(average(with_presence(values, present, backend)), values, present, backend)


def over_presence(averaged: Array, values: Array, present: Array, backend: Backend) -> Array:
    """Finishes an average of what `with_presence` made."""
    xp = backend.xp
    # Where missing candidates hold nearly all the weight, the quotient is mostly rounding error.
    reliable = present & (averaged[-1] > 0.01)
    return xp.where(reliable, averaged[:-1] / xp.maximum(averaged[-1], 0.01), values)


def with_presence(planes: Array, present: Array, backend: Backend) -> Array:
    presence = present[None].astype(backend.dtype)
    return backend.xp.concatenate([planes * presence, presence])
