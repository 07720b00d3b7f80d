"""Lines masks and sigmas up with the axes of their image, which they may lack some of."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Axes, axis_names
from nlm_gpu._arrays.kinds import namespace_of, pixels_of
from nlm_gpu._arrays.stores import is_dask, read_box, rearranged

# For each axis of a mask or a sigma, the image's axis that it runs along. None has length 1.
Match: TypeAlias = tuple[int | None, ...]


def check_mask(mask: Any, axes: Axes) -> Array | None:
    """The mask as a map; see `as_map`."""
    if mask is None:
        return None
    values = pixels_of(mask)
    matches = [one for one in find_matches(values, axes) if is_alike_in_channels(values, one, axes)]
    if not matches or values.dtype.kind not in "bui":
        raise ValueError(
            f"mask is {values.dtype} of shape {values.shape}; pass booleans or integers of "
            f"{map_shapes(axes)}, true where pixels are to be filtered"
        )
    return as_map(values, matches[0], axes)


def find_matches(values: Array, axes: Axes, others: Sequence[Match] = ()) -> list[Match]:
    """The ways in which the values fit: by their axes' names, or else as `others` or as a map."""
    names, every = axis_names(values), tuple(range(len(axes.shape)))
    if names and all(names) and set(names) <= set(axes.names):
        by_name = tuple(map(axes.names.index, names))
        if values.shape == axes.lengths(by_name):
            return [by_name]

    pixel = tuple(axis for axis in every if axis != axes.channel)
    # As in NumPy, leading axes may be left out; but then the spatial ones must be whole.
    shorter = [pixel[start:] for start in range(1, pixel.index(axes.space[0]) + 1)]
    return [
        *(match for match in others if _fits(values, match, axes)),
        *(m for m in (axes.space, *shorter, axes.space[-2:]) if _fits(values, m, axes, axes.space)),
        *(match for match in (pixel, every) if _fits(values, match, axes)),
    ]


def varying_axes(values: Array, match: Match) -> set[int | None]:
    return {axis for axis, length in zip(match, values.shape, strict=True) if length > 1}


def is_alike_in_channels(values: Array, match: Match, axes: Axes) -> bool:
    return axes.channel not in varying_axes(values, match)


def lined_up(values: Array, match: Match, axes: Axes) -> Array:
    """A view with the axes (*batch, channel, z, y, x), of length 1 where the values have none."""
    order = [match.index(axis) if axis in {*match} - {None} else None for axis in axes.order]
    return rearranged(values, order, {match.index(None): 0} if None in match else None)


def as_map(values: Array, match: Match, axes: Axes) -> Array:
    """As `lined_up`, but with a value for every pixel. Items may still share one map."""
    values = lined_up(values, match, axes)
    shape = (*values.shape[:-3], *axes.lengths(axes.order[-3:]))
    if values.shape == shape:
        return values
    if is_dask(values):
        return np.broadcast_to(values, shape)
    values = read_box(values, (slice(None),))
    return namespace_of(values).broadcast_to(values, shape)


def map_shapes(axes: Axes) -> str:
    """For an error."""
    shared, own = axes.lengths(axes.space), axes.lengths(sorted([*axes.batch, *axes.space]))
    return f"shape {shared}" + (f" for all items or {own} for each" if axes.batch else "")


def _fits(values: Array, match: Match, axes: Axes, whole: Sequence[int] = ()) -> bool:
    return len(values.shape) == len(match) and all(
        length == wanted or (length == 1 and axis not in whole)
        for length, wanted, axis in zip(values.shape, axes.lengths(match), match, strict=True)
    )
