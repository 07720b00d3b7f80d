"""Holds the caller's array in the one form that the rest of the library knows."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import Axes, Geometry
from nlm_gpu._arrays.kinds import same_kind_as
from nlm_gpu._arrays.stores import Box, is_store, read_box, rearranged


class Piece(NamedTuple):
    """A piece is the planes of an item or of a part of it, with the maps that go with them."""

    pixels: Array
    mask: Array | None = None
    sigma_map: Array | None = None
    origin: Triple = (0, 0, 0)  # Where it starts in its item.

    @property
    def maps(self) -> tuple[Array | None, Array | None]:
        return self.mask, self.sigma_map

    @property
    def has_maps(self) -> bool:
        return self.mask is not None or self.sigma_map is not None

    @property
    def arrays(self) -> tuple[Array, Array | None, Array | None]:
        return self.pixels, *self.maps

    def each(self, change: Callable[[Array], Array]) -> "Piece":
        pixels, mask, sigma_map = [None if one is None else change(one) for one in self.arrays]
        return Piece(pixels, mask, sigma_map, self.origin)

    def part(self, box: Box) -> "Piece":
        """What a store holds is read."""
        return self.each(partial(read_box, box=box))._replace(origin=self.origin_of(box))

    def origin_of(self, box: Box) -> Triple:
        starts = [axis.start or 0 for axis in box[1:]] or (0, 0, 0)
        z, y, x = map(sum, zip(self.origin, starts, strict=True))
        return z, y, x

    def at(self, index: tuple[int, ...]) -> "Piece":
        """One item, of planes that still have batch axes in front."""
        return self.each(partial(item_of, index=index)) if index else self


@dataclass(frozen=True)
class Stack:
    """A stack is the caller's array with explicit axes: (*batch, channel, z, y, x).

    Without batch axes it has one item, whose index is the empty tuple.
    """

    image: Any  # As the caller gave it.
    view: Array  # The same, as NumPy, CuPy or Dask array or as a store, in the caller's order.
    axes: Axes
    geometry: Geometry
    whole: Piece  # All the items. A map has length 1 along the batch axes that share it.
    sigmas: Array | None  # Those that were given, as (*batch, channel), on the host.

    def indices(self) -> list[tuple[int, ...]]:
        return list(itertools.product(*map(range, self.axes.lengths(self.axes.batch))))

    def items_of(self, arranged: Array) -> list[Array]:
        """Return a view of each item, of an array that is arranged like the pixels."""
        if not self.axes.batch:
            return [arranged]
        if is_store(arranged):
            return [item_of(arranged, index) for index in self.indices()]
        return [arranged[index] for index in self.indices()]

    def pieces(self) -> list[Piece]:
        if self.whole.has_maps:
            return list(map(self.whole.at, self.indices()))
        return list(map(Piece, self.items_of(self.whole.pixels)))

    def with_pixels(self, array: Array) -> "Stack":
        """The same stack, to be read from a copy of `view`."""
        return replace(self, whole=self.whole._replace(pixels=self.axes.arranged(array)))

    def hand_back(self, result: Array, keeps_type: bool = True) -> Any:
        """A result with the caller's axes, as the caller's kind of array and in its place."""
        return same_kind_as(self.image, self.view, result, keeps_type)

    def hand_back_item(self, planes: Array) -> Any:
        return self.hand_back(self.axes.without_batch().restored(planes))


def item_of(arranged: Array, index: tuple[int, ...]) -> Array:
    """A view of one item's planes."""
    if not index:
        return arranged
    own = shared_index(arranged.shape, index)
    if not is_store(arranged):
        return arranged[own]
    return rearranged(arranged, range(len(index), len(arranged.shape)), dict(enumerate(own)))


def shared_index(shape: tuple[int, ...], index: tuple[int, ...]) -> tuple[int, ...]:
    """Into the batch axes of a map, where an axis of length 1 serves every item."""
    return tuple([at if length > 1 else 0 for at, length in zip(index, shape, strict=False)])
