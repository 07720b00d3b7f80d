"""Sorts the channels of an image, or the levels of a sigma map, into groups of one sigma.

The filter works at one sigma at a time, so it goes over the image once for each group.
"""

import math
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import Figure
from nlm_gpu._noise.sigma import MOST_EXACT_LEVELS, root_mean_square, summarise_map

_LADDER_RATIO = 1.3
_LADDER_RANGE = 64
_ALIKE_RATIO = 1.8
_ALIKE_COLOURS = 4.0  # The refinement gains more from having them together than the weights lose.


class SigmaGroup(NamedTuple):
    """A sigma group is the channels, or the stretch of a map, that are filtered at one sigma."""

    sigma: Figure  # In the guide, after the gains.
    channel_gains: Figure | None = None
    channels: tuple[int, ...] | None = None  # Those that belong to it; None for all.
    own_noise: float = 1.0  # Of those, over sigma. Cleaner channels make the guide less noisy.


def one_group(sigmas: Array) -> SigmaGroup:
    return SigmaGroup(float(root_mean_square(sigmas)))


def equalised(sigmas: Array) -> tuple[Array, Array]:
    """Return for each (item, channel) the sigma of one group of all, and the gains to that."""
    level = root_mean_square(sigmas)
    return level, np.divide(level[:, None], sigmas, out=np.ones(sigmas.shape), where=sigmas > 0)


def is_one_group(sigmas: Array, is_refined: bool) -> Array:
    """Return for each row whether `channel_groups` gives one group, of all the channels."""
    least, ratio = sigmas.min(axis=1), _alike_ratio(sigmas.shape[1], is_refined)
    return (least > 0) & (least >= sigmas.max(axis=1) / ratio)


def _alike_ratio(channels: int, is_refined: bool) -> float:
    return _ALIKE_COLOURS if is_refined and channels == 3 else _ALIKE_RATIO


def channel_groups(sigmas: Array, is_refined: bool = False) -> list[SigmaGroup]:
    """One for each set of channels with about the same noise; none for those without any.

    Channels share their weights, and weights that suit one level would suit no other. For each set,
    noisier channels are turned down to the level at hand and cleaner ones guide as they are.
    """
    groups, listed = [], sigmas.tolist()
    if min(listed) == max(listed) > 0:
        return [SigmaGroup(listed[0], None, tuple(range(len(listed))))]
    ratio = _alike_ratio(len(listed), is_refined)
    left = {channel: sigma for channel, sigma in enumerate(listed) if sigma > 0}
    while left:
        least = max(left.values()) / ratio
        alike = tuple(channel for channel, sigma in left.items() if sigma >= least)
        level = float(root_mean_square(np.array(list(map(left.pop, alike)))))
        gains = tuple(level / sigma if sigma >= least else 1.0 for sigma in listed)
        guide_sigma = float(root_mean_square(sigmas * gains))
        unequal = gains if len(set(gains)) > 1 else None
        own_noise = level / guide_sigma if min(listed) < least else 1.0
        groups.append(SigmaGroup(guide_sigma, unequal, alike, own_noise))
    return groups


def map_groups(map_levels: Array) -> list[SigmaGroup]:
    """A few sigmas to filter at, in rising order; a pixel mixes the two around its own."""
    rungs = summarise_map(map_levels).tolist()
    if len(rungs) > MOST_EXACT_LEVELS:
        lowest, highest = max(rungs[0], rungs[-1] / _LADDER_RANGE), rungs[-1]
        count = math.ceil(math.log(highest / lowest) / math.log(_LADDER_RATIO)) + 1
        rungs = sorted({rungs[0], *np.geomspace(lowest, highest, count).tolist()})
    return list(map(SigmaGroup, rungs))
