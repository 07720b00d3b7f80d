"""Makes room for the result, or checks the room that the caller has made."""

import math
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.aliasing import share_pixels
from nlm_gpu._arrays.kinds import (
    hand_over,
    is_from_jax,
    is_on_device,
    move_to,
    namespace_of,
    pixels_of,
    view_of,
)
from nlm_gpu._arrays.stack import Stack
from nlm_gpu._arrays.stores import is_dask, is_store
from nlm_gpu._engine.settings import Settings
from nlm_gpu._support.memory import check_memory

_MOST_BYTES_MOVED_WHOLE = 2**26
_ALWAYS_FITS = 2**22  # Bytes. Such an image is spared the question of what is free.
_MOST_OF_FREE = 1 / 8


class Room(NamedTuple):
    """This is a stack, with an array that has the caller's axes and lies where its pixels do."""

    stack: Stack
    result: Array
    out: Any

    def hand_back(self) -> Any:
        """Return the filled result as the caller is to have it."""
        if self.out is None:
            return self.stack.hand_back(self.result)
        if is_on_device(self.result) and not is_on_device(self.out):
            view_of(self.out)[...] = move_to(np, self.result)
            return self.out
        return hand_over(self.out, self.result)


def make_room(stack: Stack, out: Any, settings: Settings, is_local: bool = True) -> Room:
    """A small image is best moved to the GPU at once, since one copy then serves every step."""
    view = stack.view
    result = None if out is None else checked_out(out, view)
    if is_local and not is_store(result) and _is_small_upload(view, settings):
        xp = settings.load_backend().xp
        moved = move_to(xp, view)
        return Room(stack.with_pixels(moved), xp.empty_like(moved), out)
    if result is None and is_on_device(view):
        result = namespace_of(view).empty(view.shape, view.dtype)
    elif result is None:
        remedy = "pass a memory map or a Zarr array as out"
        check_memory(math.prod(view.shape) * view.dtype.itemsize, "the result", remedy)
        result = np.empty(view.shape, view.dtype)
    return Room(stack, result, out)


def _is_small_upload(view: Array, settings: Settings) -> bool:
    backend = settings.load_backend(view)
    if backend.xp is np or not isinstance(view, np.ndarray):
        return False
    if settings.memory or settings.device_count > 1:
        return False
    return view.nbytes <= _ALWAYS_FITS or view.nbytes <= min(
        _MOST_BYTES_MOVED_WHOLE, _MOST_OF_FREE * backend.free_bytes()
    )


def checked_out(out: Any, view: Array) -> Array:
    result = pixels_of(out)
    native = (array.dtype.newbyteorder("=") for array in (view, result))
    if result.shape != view.shape or len(set(native)) > 1:
        raise ValueError(
            f"out is {result.dtype} of shape {result.shape}; "
            f"pass one that is {view.dtype} of shape {view.shape}, like the image"
        )
    if is_on_device(result) != is_on_device(view):
        raise ValueError("only one of out and the image is on a GPU; put them in one place")
    if is_on_device(view) and result.device.id != view.device.id:
        raise ValueError(
            f"out is on GPU {result.device.id}, but the image is on GPU {view.device.id}; "
            "put them on one GPU"
        )
    if not _is_writable(out, result):
        raise ValueError(f"cannot write to this {type(out).__name__}; pass a writable array as out")
    if share_pixels(view, result):
        raise ValueError("out shares its pixels with the image; pass a separate array")
    return result


def _is_writable(out: Any, view: Array) -> bool:
    if is_store(view):
        file_mode = getattr(getattr(view, "file", None), "mode", None)  # Of an HDF5 dataset.
        return not getattr(view, "read_only", False) and file_mode != "r"
    if is_from_jax(out):  # Its arrays are immutable.
        return False
    is_view = hasattr(out, "__dlpack__") or is_on_device(out)
    return is_view and not is_dask(out) and (is_on_device(view) or view.flags.writeable)
