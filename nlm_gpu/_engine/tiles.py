"""Cuts planes into overlapping tiles, and puts the tiles' results together."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._arrays.stores import Box
from nlm_gpu._backends.pixels import store
from nlm_gpu._noise.model import as_floats

_LEAST_SIDE = 8
_PROPORTIONS = (1, 1, 2)  # Long rows are the faster to read and to filter.


class Halo(NamedTuple):
    """The pixels around a tile that are read with it."""

    read: int
    faded: int  # Tiles fade into each other over this many pixels each side of their border.


class Span(NamedTuple):
    """A span is a tile's own stretch of one axis."""

    start: int
    stop: int
    length: int  # Of the axis.

    def widened(self, by: int) -> slice:
        return slice(max(self.start - by, 0), min(self.stop + by, self.length))


class Tile(NamedTuple):
    """A tile is a box of an item that is filtered on its own, with a halo around it."""

    spans: tuple[Span, ...]
    halo: Halo

    @property
    def read(self) -> Box:
        return self._box(self.halo.read)

    @property
    def share(self) -> float:
        """Of the image's pixels."""
        own = math.prod(span.stop - span.start for span in self.spans)
        return own / math.prod(span.length for span in self.spans)

    def read_with(self, narrower: Halo) -> Box:
        """Return the part of the box `read` that this halo takes."""
        return slice(None), *_relative(self._box(narrower.read)[1:], self.read[1:])

    def paste(self, result: Array, target: Array, within: "Tile | None" = None) -> None:
        """Write what became of the box `read`. Tiles must be pasted in raster order.

        `target` is the whole item's planes, or only the own box of the tile `within`.
        """
        box = pasted = self._box(self.halo.faded)[1:]
        if within:
            box = tuple(map(_common, box, within._box(0)[1:]))
        place = _relative(box, within._box(0)[1:]) if within else box
        result = result[..., *_relative(box, self.read[1:])]
        leading = (slice(None),) * (len(result.shape) - 3)
        if self.halo.faded:
            opacity = namespace_of(result).asarray(self._opacity()[_relative(box, pasted)])
            result = _mixed(target[*leading, *place], result, opacity)
        target[*leading, *place] = result

    def _box(self, halo: int) -> Box:
        return (slice(None), *(span.widened(halo) for span in self.spans))

    def _opacity(self) -> Array:
        """This tile's weight over that of all so far; in the end, a pixel's weights sum to 1."""
        faded, own, so_far = self.halo.faded, np.float32(1), np.float32(1)
        for trailing_axes, span in enumerate(reversed(self.spans)):
            places = np.r_[span.widened(faded)].reshape(-1, *[1] * trailing_axes)
            rising = (
                _fade_in(places - span.start, faded) if span.start else np.ones_like(places, "f4")
            )
            weight = rising - _fade_in(places - span.stop, faded) * (span.stop < span.length)
            own, so_far = weight * own, 1 - rising + weight * so_far
        return own / so_far


def _common(first: slice, second: slice) -> slice:
    start = max(first.start, second.start)
    return slice(start, max(min(first.stop, second.stop), start))


def _relative(box: Box, outer: Box) -> Box:
    pairs = zip(box, outer, strict=True)
    return tuple(slice(one.start - at.start, one.stop - at.start) for one, at in pairs)


def _fade_in(past_border: Array, faded: int) -> Array:
    return np.clip((past_border + faded + 0.5) / (2 * faded), 0, 1).astype(np.float32)


def _mixed(under: Array, over: Array, opacity: Array) -> Array:
    """Exact where the two agree, and where `over` is opaque `under` may be anything."""
    xp, between = namespace_of(over), namespace_of(over).empty_like(over)
    with np.errstate(invalid="ignore", over="ignore"):
        floats = as_floats(over)
        store(between, floats + (1 - opacity) * (as_floats(under) - floats))
    return xp.where((opacity < 1) & (under != over) & xp.isfinite(over), between, over)


def least_side(halo: Halo) -> int:
    return max(2 * halo.faded, halo.read // 2, _LEAST_SIDE)


def read_pixels(shape: Sequence[int], sides: Sequence[int], halo: Halo) -> int:
    """The most that a tile with these sides reads."""
    return math.prod(min(n, side + 2 * halo.read) for n, side in zip(shape, sides, strict=True))


def cut(
    shape: Sequence[int], halo: Halo, most_pixels: int, grain: Sequence[int] = (1, 1, 1)
) -> list[Tile]:
    """Few tiles that read at most `most_pixels`, unless the smallest ones read more.

    Where they can, borders fall on multiples of `grain`.
    """
    counts, sides, least = [1, 1, 1], list(shape), least_side(halo)
    while read_pixels(shape, sides, halo) > most_pixels:
        axes = [n for n in range(3) if sides[n] > least and shape[n] > least + 2 * halo.read]
        if not axes:
            break
        axis = max(axes, key=lambda n: sides[n] / _PROPORTIONS[n])
        counts[axis] += 1
        sides[axis] = max(math.ceil(shape[axis] / counts[axis]), least)

    spans = []
    for length, side, unit in zip(shape, sides, grain, strict=True):
        if side < length and side // unit * unit >= least:
            side = side // unit * unit
        spans.append([Span(at, min(at + side, length), length) for at in range(0, length, side)])
    return [Tile(three, halo) for three in itertools.product(*spans)]
