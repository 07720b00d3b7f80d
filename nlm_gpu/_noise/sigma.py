"""Checks the forms that sigma takes: a number, one for each channel or item, or a map."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Axes
from nlm_gpu._arrays.broadcast import (
    Match,
    as_map,
    find_matches,
    is_alike_in_channels,
    lined_up,
    map_shapes,
    varying_axes,
)
from nlm_gpu._arrays.complex_parts import is_complex, real_dtype
from nlm_gpu._arrays.kinds import namespace_of, pixels_of
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._arrays.stores import read_box
from nlm_gpu._noise.survey import converted_levels
from nlm_gpu._support.checks import check_number

MOST_EXACT_LEVELS = 4
_HINT = "give it in the image's units, or let it be estimated"
_SAFE_SPANS = (1e-50, 1e50)  # Beyond these, squares would leave the range of float64.


class Sigma(NamedTuple):
    """The sigma given for one item: that of each channel, times the map if it has one."""

    channels: Array  # On the host.
    map_levels: Array | None = None  # What `summarise_map` makes of the map.


def check_sigma(sigma: Any, axes: Axes) -> tuple[Array | None, Array | None]:
    """The levels as (*batch, channel), and the map if there is one. That is not read yet."""
    if sigma is None:
        return None, None
    shape = axes.lengths([*axes.batch, axes.channel])
    if not isinstance(sigma, list | tuple) and not getattr(sigma, "shape", ()):
        return np.full(shape, check_number("sigma", sigma, _HINT)), None
    values = pixels_of(sigma)
    match = _only_match(values, axes)
    if _is_map(values, match, axes):
        return np.ones(shape), as_map(values, match, axes)
    levels = read_box(lined_up(values, match, axes), (slice(None),))
    checked = [check_number("sigma", one, _HINT) for one in levels.ravel().tolist()]
    return np.broadcast_to(np.reshape(checked, levels.shape[:-3]), shape), None


def _is_map(values: Array, match: Match, axes: Axes) -> bool:
    return bool(varying_axes(values, match) & set(axes.space))


def _only_match(values: Array, axes: Axes) -> Match:
    without_space = [(*axes.batch, axes.channel), axes.batch, (axes.channel,)]
    matches = {
        frozenset(varying_axes(values, match)): match
        for match in find_matches(values, axes, without_space)
        if not _is_map(values, match, axes)
        or (is_alike_in_channels(values, match, axes) and values.dtype.kind in "uif")
    }
    if len(matches) == 1:
        return matches.popitem()[1]
    if matches:
        choices = " or ".join(_describe(varying, axes) for varying in matches)
        raise ValueError(f"sigma of shape {values.shape} is ambiguous; reshape it to {choices}")
    (channels,), items = axes.lengths([axes.channel]), axes.lengths(axes.batch)
    for_items = f"one for each item in shape {items} or {(*items, channels)}, "
    raise ValueError(
        f"sigma is {values.dtype} of shape {values.shape}; pass a number, one for each of the "
        f"{channels} channels, {for_items if items else ''}or a map of {map_shapes(axes)}"
    )


def _describe(varying: frozenset[int | None], axes: Axes) -> str:
    """With all the image's axes, a shape has only one meaning."""
    roles = {"item": axes.batch, "channel": [axes.channel], "pixel": axes.space}
    each = " and ".join(role for role, some in roles.items() if varying & {*some})
    shape = tuple(length if axis in varying else 1 for axis, length in enumerate(axes.shape))
    return f"{shape} for each {each}"


def each_channel(estimate: Callable[[Sample], float], image: Sample) -> Array:
    """The two parts of a complex channel get one sigma, so that they share their weights."""
    span = converted_levels(image).span if real_dtype(image.planes.dtype).itemsize == 8 else 0
    unit = 1.0
    if span and not _SAFE_SPANS[0] < span < _SAFE_SPANS[1]:
        image, unit = replace(image, convert=lambda values: values / span), span
    sigmas = unit * np.array(list(map(estimate, image.channels())))
    if is_complex(image.planes):
        return root_mean_square(sigmas.reshape(-1, 2)).repeat(2)
    return sigmas


def root_mean_square(sigmas: Array) -> Array:
    """Along the last axis. Equal sigmas give exactly that."""
    largest = np.maximum.reduce(sigmas, axis=-1, keepdims=True)  # Keeps the squares in range.
    squares = (sigmas / (largest + (largest == 0))) ** 2
    return largest[..., 0] * np.sqrt(np.add.reduce(squares, axis=-1) / squares.shape[-1])


def summarise_map(levels: Array) -> Array:
    """The few lowest levels and the highest. The summaries of parts summarise to the whole's."""
    lowest, highest = (
        check_number("every sigma in a map", extreme, _HINT)
        for extreme in (levels.min(), levels.max())
    )
    xp, found = namespace_of(levels), [lowest]
    while found[-1] < highest and len(found) < MOST_EXACT_LEVELS:
        found.append(float(xp.where(levels > found[-1], levels, highest).min()))
    return np.unique([*found, highest])
