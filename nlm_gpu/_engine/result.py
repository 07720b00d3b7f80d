"""Allocates the result, or checks the array that the caller has given for it."""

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
)
from nlm_gpu._arrays.pil_images import has_alpha, with_alpha
from nlm_gpu._arrays.stack import Stack
from nlm_gpu._arrays.stores import is_dask, is_store
from nlm_gpu._engine.settings import Settings
from nlm_gpu._support.memory import check_memory

_MOST_BYTES_MOVED_WHOLE = 2**26
_ALWAYS_FITS = 2**22  # Bytes. Such an image is spared the question of what is free.
_MOST_OF_FREE = 1 / 8


class Output(NamedTuple):
    """A stack, with an array that has the caller's axes and lies where its pixels do."""

    stack: Stack
    result: Array
    out: Any = None
    out_view: Array | None = None
    keeps_type: bool = True  # No dtype was asked for.

    def hand_back(self) -> Any:
        """Return the filled result as the caller is to have it."""
        if self.out is None or self.out_view is None:
            return self.stack.hand_back(self.result, self.keeps_type)
        if self.result is not self.out_view:
            self.out_view[...] = move_to(np, self.result)
        if has_alpha(self.stack.image):
            self.out[...] = with_alpha(self.out_view, self.stack.image)
        return hand_over(self.out, self.out_view)


def allocate_output(stack: Stack, out: Any, settings: Settings, is_local: bool = True) -> Output:
    """A small image is best moved to the GPU at once, since one copy then serves every step."""
    view, dtype = stack.view, settings.result_dtype(stack.view.dtype)
    colours = out[..., :-1] if out is not None and has_alpha(stack.image) else out
    result = out_view = None if out is None else checked_out(colours, view, dtype)
    if is_local and not is_store(result) and _is_small_upload(view, settings):
        xp = settings.load_backend().xp
        stack, result = stack.with_pixels(move_to(xp, view)), xp.empty(view.shape, dtype.type)
    elif result is None and is_on_device(view):
        result = namespace_of(view).empty(view.shape, dtype)
    elif result is None:
        remedy = "pass a memory map or a Zarr array as out"
        check_memory(math.prod(view.shape) * dtype.itemsize, "the result", remedy)
        result = np.empty(view.shape, dtype)
    return Output(stack, result, out, out_view, settings.dtype is None)


def _is_small_upload(view: Array, settings: Settings) -> bool:
    backend = settings.load_backend(view)
    if backend.xp is np or not isinstance(view, np.ndarray):
        return False
    if settings.memory or settings.device_count > 1:
        return False
    return view.nbytes <= _ALWAYS_FITS or view.nbytes <= min(
        _MOST_BYTES_MOVED_WHOLE, _MOST_OF_FREE * backend.free_bytes()
    )


def checked_out(out: Any, view: Array, dtype: np.dtype[Any]) -> Array:
    result = pixels_of(out)
    if result.shape != view.shape or result.dtype.newbyteorder("=") != dtype.newbyteorder("="):
        raise ValueError(
            f"out is {result.dtype} of shape {result.shape}; pass one that is {dtype} of shape "
            f"{view.shape}, or ask for another type with dtype"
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
