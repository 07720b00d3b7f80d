"""Finds neighbours on the current device and stream, by `nearest.cu` or through FAISS."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import WARP, kernel
from nlm_gpu._backends.cuda.pacing import ENTRIES_PER_LAUNCH
from nlm_gpu._backends.interface import Backend, Descriptors, Groups
from nlm_gpu._backends.neighbours import (
    FaissProblem,
    choose_faiss,
    largest_pool,
    nearest_of_proposals,
)
from nlm_gpu._backends.segments import split_spans
from nlm_gpu._support.warn import one_line

_WARPS = 8  # As in the source.
_LARGEST_SMALL_POOL = 2**14  # FAISS takes a dozen launches a pool, which only a large one repays.
_OLDEST_FOR_FAISS = (7, 0)  # It has no code for an older GPU, and would abort the process.
_SCRATCH_BYTES = 256 * 2**20  # FAISS would take up to 1.5 GiB, outside CuPy's pool.
# FAISS holds two tiles of distances, each of as many queries as it is given by up to so many
# points.
_FAISS_TILE_QUERIES, _FAISS_TILE_POINTS = 1024, 2**18
_per_thread = threading.local()  # FAISS's resources are not safe to share.


def nearest(
    backend: Backend, descriptors: Descriptors, groups: Groups, count: int, engine: str
) -> Array:
    pool = largest_pool(groups)
    is_large = pool > _LARGEST_SMALL_POOL
    why_not = _why_not_faiss() if is_large or engine == "faiss" else None
    if faiss := choose_faiss(engine, is_large, why_not, for_gpu=True):
        return nearest_of_proposals(partial(_propose, faiss), descriptors, groups, count, backend)

    slots = 1 << ((count - 1) // WARP).bit_length()
    search = kernel("nearest.cu", "nearest", SLOTS=slots, BLOCKS=4 if slots <= 4 else 1)
    spans, length = split_spans(groups.spans, _WARPS), len(descriptors.offsets)
    result = cupy.empty((len(groups.pixels), count), np.int32)
    at_once = max(ENTRIES_PER_LAUNCH // (_WARPS * pool * length), 1)
    for some in np.split(spans, range(at_once, len(spans), at_once)):
        search.launch(
            len(some),
            (WARP, _WARPS),
            *(*descriptors, length, groups.pixels, groups.candidates, some, count, result),
        )
    return result


def _why_not_faiss() -> str | None:
    gpu = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    is_too_old = (gpu["major"], gpu["minor"]) < _OLDEST_FOR_FAISS
    return "it needs compute capability 7.0; use a newer GPU" if is_too_old else None


def _propose(faiss: Any, points: Array, queries: Array, count: int) -> Array:
    """FAISS ignores its scratch limit, so it gets only as many queries as fill half of that."""
    rows = _SCRATCH_BYTES // 2 // (2 * 4 * min(len(points), _FAISS_TILE_POINTS))
    rows = rows if rows < _FAISS_TILE_QUERIES else len(queries)
    parts = (queries[first : first + rows] for first in range(0, len(queries), rows))
    return cupy.concatenate([_search(faiss, points, some, count) for some in parts])


def _search(faiss: Any, points: Array, queries: Array, count: int) -> Array:
    # Without an index: each would be allocated and freed by the driver, which stalls the device.
    problem, parameters = FaissProblem(faiss, points, queries, count), faiss.GpuDistanceParams()
    for name, value in problem.arguments.items():
        setattr(parameters, name, value)
    resources, device = _resources(faiss), cupy.cuda.runtime.getDevice()
    # Left on its own stream, FAISS would race with the kernels that fill its input.
    stream = faiss.cast_integer_to_cudastream_t(cupy.cuda.get_current_stream().ptr)
    with _as_memory_error():
        resources.setDefaultStream(device, stream)
        try:
            faiss.bfKnn(resources, parameters)
        finally:
            resources.revertDefaultStream(
                device
            )  # The caller's stream may be gone by the next call.
    return problem.found


@contextmanager
def _as_memory_error() -> Iterator[None]:
    """So that a smaller tile is tried."""
    try:
        yield
    except RuntimeError as error:
        if "out of memory" in str(error) or "alloc fail" in str(error):
            raise MemoryError(f"FAISS found no room on the GPU ({one_line(error)})") from error
        raise


def _resources(faiss: Any) -> Any:
    if not hasattr(_per_thread, "resources"):
        resources = faiss.StandardGpuResources()
        resources.setTempMemory(_SCRATCH_BYTES)
        resources.setPinnedMemory(0)  # Only for host input. Setting it after first use aborts.
        _per_thread.resources = resources
    return _per_thread.resources
