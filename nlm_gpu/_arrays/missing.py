"""Keeps pixels without a value out of every average, while the patches around them stay usable."""

from collections.abc import Callable, Mapping, Sequence

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import namespace_of

FILLED_DEPTH = 4  # Pixels into a hole; further in, no ordinary patch of a present pixel reaches.


def fill_missing(
    planes: Array,
    present: Array,
    correlate: Callable[[Array, Mapping[int, Sequence[float]]], Array],
) -> Array:
    """Grow the present pixels into the holes, each step by the mean of a pixel's neighbours."""
    xp = namespace_of(planes)
    planes = xp.where(present, planes, 0)
    box = {axis: (1.0, 1.0, 1.0) for axis in (1, 2, 3) if planes.shape[axis] > 1}
    for _ in range(FILLED_DEPTH):
        sums = correlate(with_presence(planes, present), box)
        planes = xp.where(present, planes, sums[:-1] / xp.maximum(sums[-1], 1))
        present = sums[-1] > 0
    return planes


def with_presence(planes: Array, present: Array | None) -> Array:
    """The planes with 0 where a pixel is missing, and one more that is 1 where it is present.

    Any weighted average of these leaves the missing pixels out, once `over_presence` has divided.
    """
    xp = namespace_of(planes)
    presence = xp.ones(planes.shape[1:], planes.dtype) if present is None else present
    presence = presence[None].astype(planes.dtype)
    return xp.concatenate([planes * presence, presence])


def over_presence(averaged: Array, values: Array, present: Array | None) -> Array:
    """Finishes an average of what `with_presence` made."""
    xp = namespace_of(averaged)
    # Where missing candidates hold nearly all the weight, the quotient is mostly rounding error.
    reliable = averaged[-1] > 0.01 if present is None else present & (averaged[-1] > 0.01)
    return xp.where(reliable, averaged[:-1] / xp.maximum(averaged[-1], 0.01), values)
