"""Finds neighbours on the current device and stream, by `nearest.cu` or through FAISS."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import ENTRIES_PER_LAUNCH, WARP, kernel
from nlm_gpu._backends.interface import Descriptors, Faiss, Groups
from nlm_gpu._backends.neighbours import choose_faiss
from nlm_gpu._backends.segments import split_spans
from nlm_gpu._support.warn import one_line

_WARPS = 8  # As in the source.
_OLDEST_FOR_FAISS = (7, 0)  # It has no code for an older GPU, and would abort the process.
_SCRATCH_BYTES = 256 * 2**20  # FAISS would take up to 1.5 GiB, outside CuPy's pool.
_per_thread = threading.local()  # FAISS's resources are not safe to share.


def nearest(descriptors: Descriptors, groups: Groups, count: int) -> Array:
    pool = int((groups.spans[:, 3] - groups.spans[:, 2]).max())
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


def faiss_on_device(engine: str) -> Faiss | None:
    gpu = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    is_too_old = (gpu["major"], gpu["minor"]) < _OLDEST_FOR_FAISS
    why_not = "it needs compute capability 7.0; use a newer GPU" if is_too_old else None
    module = choose_faiss(engine, True, why_not)
    return module and Faiss(module, partial(_new_index, module), partial(_in_use, module))


def _new_index(faiss: Any, length: int, lists: int) -> Any:
    flat, inverted = faiss.GpuIndexFlatConfig(), faiss.GpuIndexIVFFlatConfig()
    for config in (flat, inverted):
        config.device = cupy.cuda.runtime.getDevice()
        config.use_cuvs = False  # cuVS cannot search lists that were assigned beforehand.
    resources = _resources(faiss)
    quantiser = faiss.GpuIndexFlatL2(resources, length, flat)
    quantiser.add(np.zeros((lists, length), np.float32))  # The index then counts as trained.
    return faiss.GpuIndexIVFFlat(resources, quantiser, length, lists, faiss.METRIC_L2, inverted)


@contextmanager
def _in_use(faiss: Any) -> Iterator[None]:
    """Lend FAISS the current stream. On its own it would race with the kernels that feed it."""
    resources, device = _resources(faiss), cupy.cuda.runtime.getDevice()
    stream = faiss.cast_integer_to_cudastream_t(cupy.cuda.get_current_stream().ptr)
    try:
        resources.setDefaultStream(device, stream)
        try:
            yield
        finally:
            resources.revertDefaultStream(device)  # The stream may be gone by the next call.
    except RuntimeError as error:
        if "out of memory" in str(error) or "alloc fail" in str(error):  # A smaller tile may fit.
            raise MemoryError(f"FAISS found no room on the GPU ({one_line(error)})") from error
        raise


def _resources(faiss: Any) -> Any:
    if not hasattr(_per_thread, "resources"):
        resources = faiss.StandardGpuResources()
        resources.setTempMemory(_SCRATCH_BYTES)
        resources.setPinnedMemory(0)  # Only for large host input. A later call aborts.
        _per_thread.resources = resources
    return _per_thread.resources
