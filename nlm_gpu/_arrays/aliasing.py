"""Finds out whether two arrays hold the same pixels, however each of them was opened."""

import contextlib
import math
import os
import re
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays.kinds import is_on_device, namespace_of
from nlm_gpu._arrays.stores import StoreView, is_dask


class _Place(NamedTuple):
    """A place is where pixels are kept: a file, a folder or an object, or some bytes of one."""

    container: Hashable
    start: int = 0
    stop: float = math.inf

    def overlaps(self, other: "_Place") -> bool:
        is_same = self.container == other.container
        return is_same and max(self.start, other.start) < min(self.stop, other.stop)


def share_pixels(first: Any, second: Any) -> bool:
    """Each is a NumPy or CuPy array, or a store."""
    return any(_are_same(one, other) for one in _holders(first) for other in _holders(second))


def _holders(array: Any) -> Iterator[Any]:
    """The arrays that really hold the pixels, under the wrappers of xarray and Dask."""
    if isinstance(array, StoreView):
        yield from _holders(array.store)
    elif is_dask(array):
        sources = [layer for name, layer in array.dask.layers.items() if "original-" in name]
        yield from (one for layer in sources for held in layer.values() for one in _holders(held))
    elif type(array).__module__.startswith("xarray."):
        # Its public `data` would read the whole file.
        variable = getattr(array, "variable", array)
        inner = getattr(variable, "_data", getattr(array, "array", None))
        if inner is None and hasattr(array, "get_array"):
            inner = array.get_array()
        yield from _holders(inner) if inner is not None else [array]
    else:
        yield array


def _are_same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if is_on_device(first) and is_on_device(second):
        return bool(namespace_of(first).may_share_memory(first, second))
    are_in_memory = isinstance(first, np.ndarray) and isinstance(second, np.ndarray)
    if are_in_memory and np.may_share_memory(first, second):
        return True
    return any(one.overlaps(other) for one in _places(first) for other in _places(second))


def _places(array: Any) -> Iterator[_Place]:
    if isinstance(array, np.ndarray):
        yield from _mapped_places(array)
    elif hasattr(array, "store_path"):
        yield _zarr_place(array.store, array.path)
    elif hasattr(array, "virtual_sources"):
        yield from _hdf5_places(array)


def _mapped_places(view: np.ndarray[Any, Any]) -> Iterator[_Place]:
    mapping: Any = view
    while isinstance(mapping.base, np.ndarray):
        mapping = mapping.base
    if isinstance(mapping, np.memmap) and mapping.filename:
        low, high = np.lib.array_utils.byte_bounds(view)
        shift = mapping.offset - mapping.ctypes.data
        yield _Place(_file(mapping.filename), low + shift, high + shift)


def _zarr_place(store: Any, path: str) -> _Place:
    while hasattr(store, "_store"):  # One that logs or caches another.
        store = store._store
    if hasattr(store, "root"):
        return _Place(_file(os.path.join(store.root, path)))
    if hasattr(store, "fs"):
        url = f"{store.path.rstrip('/')}/{path}".rstrip("/")
        return _Place(_file(url) if "file" in store.fs.protocol else (store.fs.protocol, url))
    if hasattr(store, "path"):  # An archive.
        return _Place((_file(store.path), path))
    if prefix := getattr(getattr(store, "store", None), "prefix", None):  # One of obstore's.
        return _Place(_file(os.path.join(prefix, path)))
    return _Place((str(store), path))


def _hdf5_places(dataset: Any) -> Iterator[_Place]:
    """The dataset, its bytes if they can be mapped, and the datasets that a virtual one shows."""
    import h5py

    file, name = dataset.file, dataset.file.filename
    if file.driver == "fileobj" and (quoted := re.search(r"name='(.*)'", name)):
        name = quoted[1]
    # The descriptor is right even if the name is relative and the folder has changed since.
    identity = _file(file.id.get_vfd_handle() if file.driver == "sec2" else name)
    yield _Place((identity, h5py.h5o.get_info(dataset.id).addr))
    if (offset := dataset.id.get_offset()) is not None and dataset.id.get_storage_size():
        yield _Place(identity, offset, offset + dataset.nbytes)
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        with contextlib.suppress(OSError, KeyError), contextlib.ExitStack() as opened:
            other = os.path.join(os.path.dirname(name), source.file_name)
            holder = file if source.file_name == "." else opened.enter_context(h5py.File(other))
            yield from list(_hdf5_places(holder[source.dset_name]))


def _file(path: Any) -> Hashable:
    """The same for every name of a file or folder, through links too."""
    try:
        status = os.stat(path)
    except OSError:
        return str(path)
    return status.st_dev, status.st_ino
