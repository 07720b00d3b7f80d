"""The forms that sigma takes: a number, one for each channel, or a map."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import namespace_of, view_of
from nlm_gpu._backends.interface import Array
from nlm_gpu._checks import check_number
from nlm_gpu._layout import as_pixel_map
from nlm_gpu._sampling import measure_levels

_HINT = "give it in the image's units, or let it be estimated"
_LADDER_RATIO = 1.3
_LADDER_RANGE = 64
_MOST_EXACT_LEVELS = 4
_ALIKE_RATIO = 1.8


class Sigma(NamedTuple):
    """The level at a pixel is that of its channel, times the map if there is one."""

    channels: Array  # On the host.
    map: Array | None = None  # (1, z, y, x)


class Pass(NamedTuple):
    """One run of the filter."""

    sigma: float  # In the guide, after the gains.
    channel_gains: Array | None = None
    share: Array = 1.0  # Of this run in the result; broadcasts against planes.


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


def check_sigma(sigma: Any, pixels: Array, spatial_shape: tuple[int, ...]) -> Sigma | None:
    if sigma is None:
        return None
    if not isinstance(sigma, list | tuple) and not getattr(sigma, "shape", ()):
        return Sigma(np.full(len(pixels), check_number("sigma", sigma, _HINT)))
    levels = view_of(sigma)
    if levels.shape == (len(pixels),):
        return Sigma(np.array([check_number("sigma", one, _HINT) for one in levels.tolist()]))
    if levels.shape != spatial_shape or levels.dtype.kind not in "uif":
        raise ValueError(
            f"sigma is {levels.dtype} of shape {levels.shape}; pass a number, one for each of the "
            f"{len(pixels)} channels, or a map of shape {spatial_shape}"
        )
    for extreme in (levels.min(), levels.max()):
        check_number("every sigma in a map", extreme, _HINT)
    return Sigma(np.ones(len(pixels)), as_pixel_map(levels, pixels).astype(np.float64, order="C"))


def each_channel(estimate: Callable[[Array], float], pixels: Array) -> Array:
    span = measure_levels(pixels).span if pixels.dtype.itemsize == 8 else 0
    if span and not 1e-50 < span < 1e50:  # Squares would leave the range of float64.
        return span * np.array([estimate(volume / span) for volume in pixels])
    return np.array([estimate(volume) for volume in pixels])


def map_passes(levels: Array) -> Iterator[Pass]:
    """A few sigmas to filter at, each with its share in every pixel of this map."""
    xp = namespace_of(levels)
    rungs = [float(levels.min())]
    highest = float(levels.max())
    while rungs[-1] < highest and len(rungs) < _MOST_EXACT_LEVELS:
        rungs.append(float(xp.where(levels > rungs[-1], levels, highest).min()))
    if rungs[-1] < highest:
        lowest = max(rungs[0], highest / _LADDER_RANGE)
        count = math.ceil(math.log(highest / lowest) / math.log(_LADDER_RATIO)) + 1
        rungs = sorted({rungs[0], *np.geomspace(lowest, highest, count).tolist()})
    for rung, peak in zip(rungs, np.eye(len(rungs)), strict=True):
        yield Pass(rung, share=xp.interp(levels, xp.asarray(np.array(rungs)), xp.asarray(peak)))
