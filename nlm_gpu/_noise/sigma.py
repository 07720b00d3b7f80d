"""The forms that sigma takes: a number, one for each channel, or a map."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import as_pixel_map, pixels_of
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._arrays.samples import Sample, measure_levels
from nlm_gpu._support.checks import check_number

_HINT = "give it in the image's units, or let it be estimated"
_LADDER_RATIO = 1.3
_LADDER_RANGE = 64
_MOST_EXACT_LEVELS = 4
_ALIKE_RATIO = 1.8


class Sigma(NamedTuple):
    """The level at a pixel is that of its channel, times the map if there is one."""

    channels: Array  # On the host.
    map_levels: Array | None = None  # What `summarise_map` makes of the map.


class Pass(NamedTuple):
    """One run of the filter."""

    sigma: float  # In the guide, after the gains.
    channel_gains: Array | None = None
    channels: Array | None = None  # True for those that the run is for; None for all.


def single_pass(sigmas: Array) -> Pass:
    return Pass(_root_mean_square(sigmas))


def channel_passes(sigmas: Array) -> list[Pass]:
    """One for each set of channels with about the same noise; none for those without any.

    Channels share their weights, and weights that suit one level would suit no other. In each pass,
    noisier channels are turned down to the level at hand and cleaner ones guide as they are.
    """
    passes, left = [], sigmas > 0
    while left.any():
        alike = left & (sigmas >= sigmas[left].max() / _ALIKE_RATIO)
        level = _root_mean_square(sigmas[alike])
        gains = np.where(alike | (sigmas > level), level / np.maximum(sigmas, level / 2), 1)
        guide_sigma = _root_mean_square(gains * sigmas)
        passes.append(
            Pass(guide_sigma, gains if np.ptp(gains) else None, alike.reshape(-1, 1, 1, 1))
        )
        left &= ~alike
    return passes


def _root_mean_square(sigmas: Array) -> float:
    largest = float(sigmas.max())  # Keeps the squares in range, and equal values exact.
    return largest and largest * math.sqrt(np.mean((sigmas / largest) ** 2))


def check_sigma(
    sigma: Any, channels: int, spatial_shape: tuple[int, ...]
) -> tuple[Sigma | None, Array | None]:
    """The channels' levels, and the map as planes if there is one. It is not read yet."""
    if sigma is None:
        return None, None
    if not isinstance(sigma, list | tuple) and not getattr(sigma, "shape", ()):
        return Sigma(np.full(channels, check_number("sigma", sigma, _HINT))), None
    levels = pixels_of(sigma)
    if levels.shape == (channels,):
        return Sigma(np.array([check_number("sigma", one, _HINT) for one in levels])), None
    if levels.shape != spatial_shape or levels.dtype.kind not in "uif":
        raise ValueError(
            f"sigma is {levels.dtype} of shape {levels.shape}; pass a number, one for each of the "
            f"{channels} channels, or a map of shape {spatial_shape}"
        )
    return Sigma(np.ones(channels)), as_pixel_map(levels)


def each_channel(estimate: Callable[[Sample], float], image: Sample) -> Array:
    span = measure_levels(image).span if image.planes.dtype.itemsize == 8 else 0
    if span and not 1e-50 < span < 1e50:  # Squares would leave the range of float64.
        scaled = replace(image, convert=lambda values: values / span)
        return span * np.array(list(map(estimate, scaled.channels())))
    return np.array(list(map(estimate, image.channels())))


def summarise_map(levels: Array) -> Array:
    """The few lowest levels and the highest. The summaries of parts summarise to the whole's."""
    lowest, highest = (
        check_number("every sigma in a map", extreme, _HINT)
        for extreme in (levels.min(), levels.max())
    )
    xp, found = namespace_of(levels), [lowest]
    while found[-1] < highest and len(found) < _MOST_EXACT_LEVELS:
        found.append(float(xp.where(levels > found[-1], levels, highest).min()))
    return np.unique([*found, highest])


def map_passes(map_levels: Array) -> list[Pass]:
    """A few sigmas to filter at, in rising order; a pixel mixes the two around its own."""
    rungs = summarise_map(map_levels).tolist()
    if len(rungs) > _MOST_EXACT_LEVELS:
        lowest, highest = max(rungs[0], rungs[-1] / _LADDER_RANGE), rungs[-1]
        count = math.ceil(math.log(highest / lowest) / math.log(_LADDER_RATIO)) + 1
        rungs = sorted({rungs[0], *np.geomspace(lowest, highest, count).tolist()})
    return list(map(Pass, rungs))
