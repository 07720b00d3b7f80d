"""Makes room for the result, or checks the room that the caller has made."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.aliasing import share_pixels
from nlm_gpu._arrays.kinds import is_on_device, move_to, namespace_of, pixels_of
from nlm_gpu._arrays.stack import Stack
from nlm_gpu._arrays.stores import is_dask, is_store
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.settings import Settings
from nlm_gpu._support.memory import check_memory

_MOST_BYTES_MOVED_WHOLE = 2**26
_TRIFLING_BYTES = 2**22  # Spares small images the question of what is free.
_MOST_OF_FREE = 1 / 8


def make_room(stack: Stack, out: Any, settings: Settings) -> tuple[Stack, Array]:
    """The stack, and an array with the caller's axes that lies where the stack's pixels do.

    A small image is best moved to the GPU at once, which then also measures its noise.
    """
    view = stack.view
    if out is not None:
        return stack, _checked(out, view)
    backend = settings.load_backend(view)
    if settings.memory is None and _is_small_upload(view, backend):
        with suppress(MemoryError):  # Then it goes in tiles.
            moved = move_to(backend.xp, view)
            return stack.with_pixels(moved), backend.xp.empty_like(moved)
    if is_on_device(view):
        return stack, namespace_of(view).empty(view.shape, view.dtype)
    remedy = "pass a memory map or a Zarr array as out"
    check_memory(math.prod(view.shape) * view.dtype.itemsize, "the result", remedy)
    return stack, np.empty(view.shape, view.dtype)


def _is_small_upload(view: Array, backend: Backend) -> bool:
    if backend.xp is np or not isinstance(view, np.ndarray):
        return False
    return view.nbytes <= _TRIFLING_BYTES or view.nbytes <= min(
        _MOST_BYTES_MOVED_WHOLE, _MOST_OF_FREE * backend.free_bytes()
    )


def _checked(out: Any, view: Array) -> Array:
    result = pixels_of(out)
    native = (array.dtype.newbyteorder("=") for array in (view, result))
    if result.shape != view.shape or len(set(native)) > 1:
        raise ValueError(
            f"out is {result.dtype} of shape {result.shape}; "
            f"pass one that is {view.dtype} of shape {view.shape}, like the image"
        )
    if is_on_device(result) != is_on_device(view):
        raise ValueError("only one of out and the image is on a GPU; put them in one place")
    if not _is_writable(out, result):
        raise ValueError(f"cannot write to this {type(out).__name__}; pass a writable array as out")
    if share_pixels(view, result):
        raise ValueError("out shares its pixels with the image; pass a separate array")
    return result


def _is_writable(out: Any, view: Array) -> bool:
    if is_store(view):
        file_mode = getattr(getattr(view, "file", None), "mode", None)  # Of an HDF5 dataset.
        return not getattr(view, "read_only", False) and file_mode != "r"
    is_view = hasattr(out, "__dlpack__") or is_on_device(out)
    return is_view and not is_dask(out) and (is_on_device(view) or view.flags.writeable)
