"""Finds the nearest neighbours within every pool through one FAISS index.

Each pool is an inverted list, and each pixel probes only its own. FAISS scans such lists by direct
differences, so distances do not cancel on bright data as they do in its flat indexes.
"""

import functools
import importlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._backends.interface import BackendError, Descriptors, Faiss, Groups
from nlm_gpu._support.usage import note_library

MOST_NEIGHBOURS = 2040  # FAISS's GPU code takes 2048, among them the pixel itself.
_NUMBERS_PER_CALL = 2**24  # In or out. The results then fit the scratch memory on a GPU.


def neighbours_by_faiss(
    faiss: Faiss, descriptors: Descriptors, pools: Groups, count: int
) -> Iterator[tuple[Array, Array]]:
    """Yield pixels with what `Backend.nearest` gives for them. The pools follow one another."""
    xp, length = namespace_of(pools.pixels), len(descriptors.offsets)

    def pointer(array: Array) -> Any:
        address = int(array.ctypes.data if xp is np else array.data.ptr)
        if array.dtype == np.float32:
            return faiss.module.cast_integer_to_float_ptr(address)
        return faiss.module.cast_integer_to_idx_t_ptr(address)

    def in_parts(pixels: Array, ends: Array, width: int) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some pixels, their vectors, and the number of the pool that each is in."""
        rows, ends = max(_NUMBERS_PER_CALL // width, 1), xp.asarray(ends.copy())
        for start in range(0, len(pixels), rows):
            some = pixels[start : start + rows]
            lists = xp.searchsorted(ends, xp.arange(start + 1, start + 1 + len(some)))
            yield some, xp.ascontiguousarray(descriptors.of(some)), lists.astype(np.int64)

    with faiss.in_use():
        index = faiss.new_index(length, len(pools.spans))
        for pixels, vectors, lists in in_parts(pools.candidates, pools.spans[:, 3], length):
            ids = pixels.astype(np.int64)
            index.add_core(len(ids), *map(pointer, (vectors, ids, lists)))

    for pixels, vectors, lists in in_parts(pools.pixels, pools.spans[:, 1], max(length, count + 1)):
        shape, unused = (len(pixels), count + 1), xp.zeros(len(pixels), np.float32)
        distances, found = xp.empty(shape, np.float32), xp.empty(shape, np.int64)
        others = map(pointer, (lists, unused, distances, found))
        with faiss.in_use():
            index.search_preassigned_c(len(pixels), pointer(vectors), count + 1, *others, False)
        # Among equal patches the pixel itself may come at any place, or not at all.
        found = found.astype(np.int32)
        is_past_itself = xp.cumsum(found[:, :-1] == pixels[:, None], axis=1, dtype=np.int32) > 0
        yield pixels, xp.where(is_past_itself, found[:, 1:], found[:, :-1])


def choose_faiss(engine: str, for_gpu: bool, why_not: str | None = None) -> Any:
    """Return the module, or None if our own kernel is to search. `why_not` rules FAISS out.

    On the host our kernel is several times as fast at every size, so "auto" keeps to it there.
    """
    module = None
    if engine == "faiss" or (engine == "auto" and for_gpu):
        module, why_not = (None, why_not) if why_not else load_faiss(for_gpu)
        if module is None and engine == "faiss":
            raise BackendError(f"engine='faiss' cannot run: {why_not}, or pass engine='builtin'")
    note_library("FAISS", module is not None)
    return module


@functools.cache
def load_faiss(for_gpu: bool) -> tuple[Any, str | None]:
    """Return the module, or None and the reason.

    It is imported only on demand, since its OpenMP can clash with torch's.
    """
    try:
        faiss = importlib.import_module("faiss")
        if not hasattr(faiss, "IndexIVFFlat"):  # Left by uninstalling one of two FAISS packages.
            raise ImportError("the faiss package is empty")
        # With no GPU, some of its GPU functions abort the process instead of raising.
        if for_gpu and not (hasattr(faiss, "GpuIndexIVFFlat") and faiss.get_num_gpus() > 0):
            raise ImportError("this FAISS sees no GPU")
        if for_gpu and not hasattr(faiss.GpuIndexIVFFlat, "add_core"):
            raise ImportError("this FAISS is too old")
    except ImportError as error:
        extra = "faiss-gpu" if for_gpu else "faiss-cpu"
        return None, f"it cannot be used ({error}); install the extra {extra}"
    return faiss, None
