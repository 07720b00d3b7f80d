"""Rebuilds a smaller copy of an image from its new pixels, a band at a time."""

import itertools
import math

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.stores import Box
from nlm_gpu._files.picture import NoData
from nlm_gpu._files.recoding import is_within, rounded

_VALUES_AT_ONCE = 2**22


def rebuild_level(level: Array, new: Array, old: Array, no_data: NoData | None = None) -> None:
    """Each pixel of the level becomes the mean of those that it covers, unless none has changed.

    So what was left alone stays as it was made, and that includes the places without data.
    """
    span = no_data and no_data.span
    edges = [_edges(long, short) for long, short in zip(new.shape, level.shape, strict=True)]
    for box in _boxes(level.shape, math.prod(new.shape) / math.prod(level.shape)):
        starts = [at[part] for at, part in zip(edges, box, strict=True)]
        covered = tuple(
            slice(int(own[0]), int(max(at[part.stop], own[-1] + 1)))
            for own, at, part in zip(starts, edges, box, strict=True)
        )
        values, before = new[covered], level[box]
        has_data = np.isfinite(values) & ~is_within(values, span)
        changes = _sums(has_data & (values != old[covered]), starts)
        counts = np.maximum(_sums(has_data, starts), 1)
        means = rounded(_sums(np.where(has_data, values, 0), starts) / counts, level.dtype)
        is_kept = (changes == 0) | is_within(before, span) | is_within(means, span)
        level[box] = np.where(is_kept | np.isnan(before), before, means)


def _edges(long: int, short: int) -> Array:
    """A whole factor is taken where one fits, with the last pixel covering what is left."""
    factor = max(round(long / short), 1)
    if short in (long // factor, -(-long // factor)):
        return np.append(np.arange(short) * factor, long)
    return np.arange(short + 1) * long // short


def _boxes(shape: tuple[int, ...], values_each: float) -> list[Box]:
    sides = list(shape)
    while math.prod(sides) * values_each > _VALUES_AT_ONCE and max(sides) > 1:
        longest = sides.index(max(sides))
        sides[longest] = -(-sides[longest] // 2)
    parts = (
        [slice(at, min(at + side, length)) for at in range(0, length, side)]
        for length, side in zip(shape, sides, strict=True)
    )
    return list(itertools.product(*parts))


def _sums(values: Array, starts: list[Array]) -> Array:
    for axis, own in enumerate(starts):
        values = np.add.reduceat(values, own - own[0], axis, np.result_type(values, np.float64))
    return values
