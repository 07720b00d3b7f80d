"""Views and reads a *store*: an array that is not in memory, and is read a box at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._support.loaded import if_loaded

Box: TypeAlias = tuple[slice, ...]

_STORE_MEMBERS = ("dtype", "shape", "__getitem__")


def is_dask(array: Any) -> bool:
    return isinstance(array, if_loaded("dask.array", "Array") or ())


def is_store(array: Any) -> bool:
    """An array that is read by slices, such as a Zarr array or an HDF5 dataset."""
    if not hasattr(array, "chunks") or is_dask(array):
        return False
    return all(hasattr(array, name) for name in _STORE_MEMBERS)


def read_box(array: Array, box: Box) -> Array:
    return array[box].compute() if is_dask(array) else array[box]


def rearranged(
    array: Array, axes: Sequence[int | None], fixed: Mapping[int, int | slice] | None = None
) -> Array:
    """A view with these axes of the array, or a new one for each None.

    `fixed` holds an index for each axis that is left out, and may hold a slice for any other.
    """
    if not fixed and not is_store(array):
        return _in_order(array, axes)
    index = tuple((fixed or {}).get(axis, slice(None)) for axis in range(len(array.shape)))
    if isinstance(array, StoreView):
        inner = tuple(None if axis is None else array.axes[axis] for axis in axes)
        return StoreView(array.store, inner, array.index_within(index))
    if is_store(array):
        return StoreView(array, tuple(axes), index)
    return _in_order(array[index], axes)


@dataclass(frozen=True)
class StoreView:
    """Shows a store with its axes rearranged. It is indexed by slices alone."""

    store: Any
    axes: tuple[int | None, ...]
    index: tuple[Any, ...]

    @property
    def dtype(self) -> Any:
        return self.store.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self._range(axis)) for axis in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def chunks(self) -> tuple[int, ...]:
        """The pieces that are written at once."""
        sides = getattr(self.store, "shards", None) or self.store.chunks
        if sides and not isinstance(sides[0], int):  # Chunks of several sizes.
            sides = None
        return tuple(sides[axis] if sides and axis is not None else 1 for axis in self.axes)

    def __getitem__(self, box: Box) -> Array:
        return _in_order(np.asarray(self.store[self.index_within(box)]), self.axes)

    def __setitem__(self, box: Box, values: Array) -> None:
        kept = tuple(0 if axis is None else slice(None) for axis in self.axes)
        order = np.argsort([axis for axis in self.axes if axis is not None])
        self.store[self.index_within(box)] = values[kept].transpose(order)

    def index_within(self, parts: Sequence[int | slice]) -> tuple[Any, ...]:
        """The store's own index for an index of this view."""
        index = list(self.index)
        for axis, part in zip(self.axes, parts, strict=False):
            if axis is not None:
                wanted = self._range(axis)[part]
                index[axis] = (
                    wanted
                    if isinstance(wanted, int)
                    else slice(wanted.start, wanted.stop, wanted.step)
                )
        return tuple(index)

    def _range(self, axis: int) -> range:
        return range(*self.index[axis].indices(self.store.shape[axis]))


def _in_order(array: Array, axes: Sequence[int | None]) -> Array:
    """`array` has just the axes that are listed, in their rising order."""
    listed = [axis for axis in axes if axis is not None]
    array = array.transpose(*map(sorted(listed).index, listed))
    return array[tuple([None if axis is None else slice(None) for axis in axes])]
